"""Compute the distribution of future returns."""
