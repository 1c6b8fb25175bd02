"""Compute value at risk, hedges, portfolios and systemic risk."""
