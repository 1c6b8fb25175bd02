"""Posterior sampling and estimation of the evidence."""
