"""Compute what a model implies for each date of its data."""
