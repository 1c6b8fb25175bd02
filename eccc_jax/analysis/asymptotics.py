"""Signs that an estimate of the variances is far from its asymptotic normal distribution.

docs/calibration.md has the tests' sizes on each side of these limits.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from eccc_jax.analysis.paths.filtering import Step, sweep
from eccc_jax.inference.ml.hypotheses import Point
from eccc_jax.messages import listed
from eccc_jax.model.target import Target

_OBSERVATIONS_PER_PARAMETER = 300
"""Spillovers in variance need this many observations for each parameter of the variances."""
_MOST_KURTOSIS = 3.5
"""At this kurtosis, variances of estimates from a normal likelihood are a fifth too small."""


def doubts(fit: Point) -> dict[str, str]:
    """Return a clause that explains each sign, under a brief name for it."""
    found = {
        "short sample": _short_sample(fit.target),
        "estimate on a boundary": _on_boundary(fit),
        "fat tails": _fat_tails(fit),
    }
    return {name: clause for name, clause in found.items() if clause}


def fitted_errors(target: Target, theta: np.ndarray) -> np.ndarray:
    """Return the estimation sample's residuals, with their variances and correlations taken out."""
    blocks = list(sweep(target, theta[None], _whitened))
    return np.concatenate(blocks)[target.in_likelihood, :, 0]


def _short_sample(target: Target) -> str | None:
    parameters, count = target.parameters, len(target.observations)
    own = _variance_parameters(target)
    needed = _OBSERVATIONS_PER_PARAMETER * sum(p.name in own for p in parameters.free)
    if count >= needed or all(p.link != "variance" for p in parameters.free):
        return None
    return f"the sample has {count:,} observations, where these variances need about {needed:,}"


def _on_boundary(fit: Point) -> str | None:
    """Name the active bounds, but not those of other parts, which leave the variances regular."""
    others = set(fit.target.names) - _variance_parameters(fit.target)
    if not (labels := [label for label in fit.record.boundary if label not in others]):
        return None
    return f"the estimate is on the boundary ({listed(labels)})"


def _fat_tails(fit: Point) -> str | None:
    """Detect residuals too fat-tailed for normal errors, unless the sandwich allows for them."""
    if fit.record.cov == "robust" or not fit.target.recursion.errors.gaussian:
        return None
    z = fitted_errors(fit.target, fit.theta)
    kurtosis = ((z**4).mean(0) / (z**2).mean(0) ** 2).max()
    if kurtosis < max(_MOST_KURTOSIS, 3 + 3 * np.sqrt(24 / len(z))):
        return None
    return (
        f"the residuals have a kurtosis of {kurtosis:.1f}, where standard errors that are not "
        "robust assume the normal's 3"
    )


def _variance_parameters(target: Target) -> set[str]:
    return {p.name for block in target.parameters.by_part["variance"] for p in block.parameters}


def _whitened(step: Step) -> Array:
    return jnp.asarray(step.seen.whitened)
