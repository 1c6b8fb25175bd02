"""The models of the conditional correlations."""
