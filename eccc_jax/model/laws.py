"""The densities that priors are made of."""

import math
from typing import Any, NamedTuple


class Law(NamedTuple):
    """A built-in density before truncation: exp(-(x - mean)² / (2 variance) - rate x).

    It is normal; or, with an infinite variance, exponential or flat.
    """

    mean: float = 0.0
    variance: float = math.inf
    rate: float = 0.0


class LogMass(NamedTuple):
    """The log of an integral, and its standard error."""

    value: float
    se: float = 0.0


def support(law: Any) -> tuple[float, float]:
    """The ends of a distribution's own range."""
    own = getattr(law, "support", None)
    return float(getattr(own, "lower_bound", -math.inf)), float(
        getattr(own, "upper_bound", math.inf)
    )
