"""The distribution of returns that are still to come."""
