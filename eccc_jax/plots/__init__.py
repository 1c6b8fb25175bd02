"""Draw figures from labelled arrays."""
