"""Running JAX code in float64, on every core or on an accelerator, and keeping it compiled."""
