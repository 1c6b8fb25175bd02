"""The constant that normalises a prior over the admissible set."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from eccc_jax.exceptions import ModelError
from eccc_jax.model.distributions import LogIntegral, PriorDensity, support
from eccc_jax.model.joint_constraints import joint_constraints
from eccc_jax.model.normalising.monte_carlo import log_mean, sample
from eccc_jax.model.parameters import Parameters


def prior_constant(priors: Sequence[Any], cap: float, parameters: Parameters) -> LogIntegral:
    """Return the log integral of `PriorKernel` over the admissible set, factor by factor.

    Equal factors come from one simulation, so their standard errors are added, not their variances.
    """
    for p, value in zip(parameters.all, parameters.fixed, strict=True):
        if p.group.scaled_by_delta and value:
            raise ModelError(
                f"With {p.name} fixed above 0 the prior cannot be normalised, so there is no "
                "evidence. Leave it free, or hold it at 0."
            )
    joint = joint_constraints(parameters)
    constrained = {k for constraint in joint for k in constraint.constrained}
    factors = [
        interval_integral(priors[k], parameters.lower[k], parameters.upper[k], p.group_name)
        for k, p in enumerate(parameters.free)
        if k not in constrained
    ]
    factors += [factor for constraint in joint for factor in constraint.log_integrals(priors, cap)]
    return LogIntegral(math.fsum(f.value for f in factors), math.fsum(f.se for f in factors))


def interval_integral(prior: Any, lower: float, upper: float, group: str) -> LogIntegral:
    """Integrate one parameter's prior kernel over its range."""
    if isinstance(prior, PriorDensity):
        return LogIntegral(_built_in(prior, lower, upper))
    least, most = support(prior)
    with contextlib.suppress(NotImplementedError, ImportError):  # Not every one has a cdf.
        below = 0.0 if lower <= least else float(prior.cdf(min(lower, most)))
        inside = (1.0 if upper >= most else float(prior.cdf(max(upper, least)))) - below
        if inside > 1e-9 and np.isfinite(sample(prior, 0)).all():
            return LogIntegral(math.log(inside))

    def hits(seed: int) -> np.ndarray:
        x = sample(prior, seed)
        return (lower <= x) & (x < upper)

    return log_mean(hits, group)


def _built_in(prior: PriorDensity, lower: float, upper: float) -> float:
    if prior.rate:
        return -prior.rate * lower + math.log(
            -math.expm1(prior.rate * (lower - upper)) / prior.rate
        )
    if prior.variance == math.inf:
        return math.log(upper - lower)
    above, beyond = special.log_ndtr((prior.mean - np.array([lower, upper])) / prior.variance**0.5)
    return (
        math.log(2 * math.pi * prior.variance) / 2 + above + math.log1p(-math.exp(beyond - above))
    )
