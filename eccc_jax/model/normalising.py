"""The constant that normalises a prior over the admissible set."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from scipy import special

from eccc_jax.exceptions import ModelError
from eccc_jax.model.distributions import LogIntegral, PriorDensity, student_t_log_density, support
from eccc_jax.model.joint_constraints import joint_constraints
from eccc_jax.model.parameters import Parameters
from eccc_jax.runtime.settings import own_settings
from eccc_jax.runtime.threads import in_parallel

BATCH = 16_381
"""The batch size is a prime with primitive root 2, as the lattice's construction needs."""
_BATCHES = (8, 32, 128)
_GOOD_ENOUGH = 3e-3
_WORST_ERROR = 0.2
_DEGREES = 6

Integrand = Callable[[np.ndarray, np.ndarray], np.ndarray]
Weights = Callable[[int], np.ndarray]
"""Such a function maps a seed to `BATCH` weights whose expectation is the wanted integral."""


def log_mean(weights: Weights, what: str) -> LogIntegral:
    """Estimate the log of the mean weight, adding batches until its error is small.

    Raise an error if so few draws hit the admissible set that the error stays large.
    """
    means: list[float] = []
    for batches in _BATCHES:
        means += in_parallel(lambda seed: float(weights(seed).mean()), range(len(means), batches))
        mean, se = np.mean(means), np.std(means, ddof=1) / math.sqrt(batches)
        if se < _GOOD_ENOUGH * mean:
            break
    if not se < _WORST_ERROR * mean:
        raise ModelError(
            f"The prior of {what} has too little mass on the admissible set to be normalised, so "
            "there is no evidence. Choose a prior that lies mostly inside that set."
        )
    return LogIntegral(math.log(mean), float(se / mean))


def adaptive(log_integrand: Integrand, centre: np.ndarray, width: float, cube: int = 0) -> Weights:
    """Build importance weights for the integral of f(x, v) over all x, and v in a unit cube.

    The cube has `cube` dimensions. x has a Student-t proposal, whose moments are fitted in a few
    trials. Each column is one point.
    """
    d, df = len(centre), _DEGREES

    def draw(seed: int, centre: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mixing, normal, uniform = np.split(lattice(1 + d + cube, seed).T, [1, 1 + d])
        t = special.ndtri(normal) * np.sqrt(df / special.chdtri(df, mixing))
        log_t = student_t_log_density((t**2).sum(0), df, df, d) - np.log(np.diag(root)).sum()
        x = centre[:, None] + root @ t
        return x, log_integrand(x, uniform) - log_t

    root = width * np.eye(d)
    for trial in range(8 if d else 0):
        x, log_weights = draw(max(_BATCHES) + trial, centre, root)
        if np.isfinite(log_weights).sum() < 60 * d:
            break
        while 1 / np.sum((weights := special.softmax(log_weights)) ** 2) < 30 * d:
            log_weights = 0.8 * log_weights  # Flatter weights still point the right way.
        centre = x @ weights
        root = 0.9 * np.linalg.cholesky(np.atleast_2d(np.cov(x, aweights=weights)))
    return lambda seed: np.exp(draw(seed, centre, root)[1])


def lattice(dimension: int, seed: int) -> np.ndarray:
    """Return evenly spread uniform points: a lattice, shifted at random and folded.

    SciPy's Sobol points take longer to import than an evidence takes to find.
    """
    points = np.arange(BATCH)[:, None] * _generator(dimension) / BATCH
    points += np.random.default_rng(seed).random(dimension)
    return (2 * np.abs(points - np.rint(points))).clip(2.0**-40, 1 - 2.0**-40)


@functools.cache
def _generator(dimension: int) -> np.ndarray:
    """Choose the lattice's generating vector entry by entry, as in Nuyens and Cools (2006).

    Each entry minimises the worst-case error.
    """
    powers = np.array([pow(2, k, BATCH) for k in range(BATCH // 2)])  # The rest mirror them.
    bernoulli = (powers / BATCH) ** 2 - powers / BATCH + 1 / 6
    product, chosen = np.ones(len(powers)), []
    for _ in range(dimension):
        errors = np.fft.irfft(np.fft.rfft(bernoulli) * np.fft.rfft(product).conj())
        chosen.append(np.argmax(errors < errors.min() + 1e-12))  # Rounding must not break a tie.
        product *= 1 + np.roll(bernoulli, -chosen[-1])
    return powers[chosen]


def sample(prior: Any, seed: int, stream: int = 0) -> np.ndarray:
    try:
        with own_settings():
            key = jax.random.fold_in(jax.random.key(seed), stream)
            return np.asarray(prior.sample(key, (BATCH,)))
    except NotImplementedError:
        raise ModelError(
            f"The prior {type(prior).__name__} is improper or cannot be sampled, so it cannot be "
            "normalised and there is no evidence. Use a proper distribution."
        ) from None


def truncated(
    prior: Any, least: np.ndarray, most: np.ndarray, uniform: np.ndarray, stream: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Draw from a prior between these ends, and return the draws with the prior's mass there.

    A distribution that has no quantile function is drawn whole, and a draw outside has no mass.
    """
    ends = np.array([least, most])
    if isinstance(prior, PriorDensity) and prior.rate:
        share = -np.expm1(prior.rate * (least - most))
        return least - np.log1p(-share * uniform) / prior.rate, share * np.exp(-prior.rate * least)
    if isinstance(prior, PriorDensity):
        above, beyond = special.ndtr((prior.mean - ends) / (sd := math.sqrt(prior.variance)))
        x = prior.mean - sd * special.ndtri(above - (above - beyond) * uniform)
        return np.where(above > beyond, x, least).clip(least, most), above - beyond
    lowest, highest = support(prior)
    with contextlib.suppress(NotImplementedError, ImportError), own_settings():
        inner = prior.cdf(np.where((lowest < ends) & (ends < highest), ends, prior.icdf(0.5)))
        below, up_to = np.where(ends <= lowest, 0.0, np.where(ends >= highest, 1.0, inner))
        x = np.where(up_to > below, prior.icdf(below + (up_to - below) * uniform), least)
        if np.isfinite(x).all():
            return x.clip(least, most), up_to - below
    x = sample(prior, *stream)
    return x.clip(least, most), (least <= x) * (x < most) * 1.0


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
