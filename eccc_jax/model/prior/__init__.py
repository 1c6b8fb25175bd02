"""The laws of priors, their kernel, and the constants that normalise them."""
