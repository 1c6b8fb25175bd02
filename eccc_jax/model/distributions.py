"""The densities that priors are made of, and Student's t."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln


class PriorDensity(NamedTuple):
    """A built-in density is exp(-(x - mean)² / (2 variance) - rate x), before truncation.

    It is normal; or, with an infinite variance, exponential or flat.
    """

    mean: float = 0.0
    variance: float = math.inf
    rate: float = 0.0

    @property
    def log_constant(self) -> float:
        """Return the log integral of the kernel: over all x if normal, from 0 if exponential."""
        return -math.log(self.rate) if self.rate else math.log(2 * math.pi * self.variance) / 2

    def log_density(self, x: Any) -> Any:
        return -((x - self.mean) ** 2) / (2 * self.variance) - self.rate * x - self.log_constant


class LogIntegral(NamedTuple):
    """The log of an integral, and its standard error."""

    value: float
    se: float = 0.0


def support(prior: Any) -> tuple[float, float]:
    """Return the lower and the upper end of a distribution's support."""
    own = getattr(prior, "support", None)
    lower, upper = getattr(own, "lower_bound", -math.inf), getattr(own, "upper_bound", math.inf)
    return float(lower), float(upper)


def student_t_log_density(squares: Any, nu: Any, spread: Any, d: int = 1) -> Any:
    """Evaluate a spherical Student-t in `d` dimensions, at these squared distances from its centre.

    `spread` is nu times the squared scale, which is nu - 2 times the variance.
    """
    constant = math.lgamma(d / 2) - betaln(nu / 2, d / 2) - d / 2 * math.log(math.pi) if d else 0.0
    return constant - d / 2 * np.log(spread) - (nu + d) / 2 * np.log1p(squares / spread)
