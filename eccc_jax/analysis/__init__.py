"""Compute what given parameter values imply: paths, forecasts, risk, spillovers and checks."""
