"""Sampling and maximum likelihood, which see only a `Target`, never a model's parts."""
