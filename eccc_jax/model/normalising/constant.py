"""The constant that normalises a prior over the admissible set."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from eccc_jax.exceptions import ModelError
from eccc_jax.model.distributions import Law, LogMass, support
from eccc_jax.model.joint_constraints import conditions
from eccc_jax.model.normalising.monte_carlo import log_mean, sample
from eccc_jax.model.parameters import Parameters


def prior_mass(laws: Sequence[Any], cap: float, parameters: Parameters) -> LogMass:
    """The log integral of `PriorKernel`, from the factors into which it falls.

    Equal factors come from one simulation, so their errors add up in full.
    """
    for p, value in zip(parameters.all, parameters.fixed, strict=True):
        if p.family.elastic and value:
            raise ModelError(
                f"With {p.name} fixed above 0 the prior cannot be normalised, so there is no "
                "evidence. Leave it free, or hold it at 0."
            )
    joint = conditions(parameters)
    bound = {k for condition in joint for k in condition.bound}
    factors = [
        interval_mass(laws[k], parameters.lower[k], parameters.upper[k], p.group)
        for k, p in enumerate(parameters.free)
        if k not in bound
    ]
    factors += [factor for condition in joint for factor in condition.log_masses(laws, cap)]
    return LogMass(math.fsum(f.value for f in factors), math.fsum(f.se for f in factors))


def interval_mass(law: Any, lower: float, upper: float, group: str) -> LogMass:
    """The integral of one parameter's kernel over its range."""
    if isinstance(law, Law):
        return LogMass(_built_in(law, lower, upper))
    least, most = support(law)
    with contextlib.suppress(NotImplementedError, ImportError):  # Not every one has a cdf.
        below = 0.0 if lower <= least else float(law.cdf(min(lower, most)))
        inside = (1.0 if upper >= most else float(law.cdf(max(upper, least)))) - below
        if inside > 1e-9 and np.isfinite(sample(law, 0)).all():
            return LogMass(math.log(inside))

    def hits(seed: int) -> np.ndarray:
        x = sample(law, seed)
        return (lower <= x) & (x < upper)

    return log_mean(hits, group)


def _built_in(law: Law, lower: float, upper: float) -> float:
    if law.rate:
        return -law.rate * lower + math.log(-math.expm1(law.rate * (lower - upper)) / law.rate)
    if law.variance == math.inf:
        return math.log(upper - lower)
    above, beyond = special.log_ndtr((law.mean - np.array([lower, upper])) / law.variance**0.5)
    return math.log(2 * math.pi * law.variance) / 2 + above + math.log1p(-math.exp(beyond - above))
