"""The models of the conditional variances, and of the whole covariance matrix."""
