"""GARCH, with spillovers, asymmetry and regressors."""
