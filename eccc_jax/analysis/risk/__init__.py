"""Value at risk, hedges, portfolios and systemic risk."""
