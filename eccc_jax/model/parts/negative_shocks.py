"""The moments of n = min(e, 0), on which asymmetric correlations and covariances are centred."""

import math
from typing import Any


def negative_moments(covariance: Any) -> Any:
    """Return E n n' for elliptical shocks of this covariance, (..., N, N), in NumPy or in JAX."""
    xp = covariance.__array_namespace__()
    own = xp.eye(covariance.shape[-1], dtype=bool)
    deviations = xp.sqrt(xp.linalg.diagonal(covariance))
    scale = deviations[..., :, None] * deviations[..., None, :]
    rho = xp.where(own, 0.0, covariance / scale)  # At 1 the formula has no derivative.
    return scale * xp.where(own, 0.5, (rho * xp.acos(-rho) + xp.sqrt(1 - rho**2)) / (2 * math.pi))
