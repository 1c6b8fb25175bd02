"""Sampling, evidence and maximum likelihood. They see a `Target`, never a model part."""
