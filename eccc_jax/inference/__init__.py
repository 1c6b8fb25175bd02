"""Sampling and maximum likelihood. They see a `Target`, never a part or a parameter's name."""
