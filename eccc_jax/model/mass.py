"""The constant that normalises a prior over the admissible set."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import special

from eccc_jax.exceptions import ModelError
from eccc_jax.model.admissible import correlations, radius
from eccc_jax.model.dynamics import Dynamics
from eccc_jax.model.parameters import Parameters
from eccc_jax.model.prior import Law, Prior
from eccc_jax.runtime import in_parallel

_BATCH = 2**14
_BATCHES = (8, 32, 128)
_GOOD_ENOUGH = 5e-4
_WORST_ERROR = 0.5

Weights = Callable[[int], np.ndarray]
"""From a seed, `_BATCH` weights whose expectation is the wanted mass."""


class LogMass(NamedTuple):
    value: float
    se: float = 0.0


def prior_mass(prior: Prior, parameters: Parameters) -> LogMass:
    """The log integral of `PriorKernel`, from the factors into which it falls.

    Equal factors come from one simulation, so their errors add up in full.
    """
    factors = list(_factors(prior, parameters))
    return LogMass(sum(f.value for f in factors), sum(f.se for f in factors))


def _factors(prior: Prior, parameters: Parameters) -> Iterator[LogMass]:
    laws = [prior.law(p) for p in parameters.free]
    for k, p in enumerate(parameters.free):
        if p.cell is None and p.group != "rho":
            yield _interval(laws[k], p.lower, p.upper, p.group)
    if rho := [k for k, p in enumerate(parameters.free) if p.group == "rho"]:
        yield _correlations(laws[rho[0]], parameters, rho)
    dynamics = Dynamics.of(parameters, prior.max_persistence)
    loadings = dynamics.relative_loadings(prior.max_persistence)
    for cluster in dynamics.clusters:
        positions = dynamics.positions[cluster]
        cells = np.flatnonzero(loadings[cluster].any((0, 1)))
        partners = [
            list(positions).index(k) if k >= 0 else -1 for k in parameters.partner[positions]
        ]
        yield _stationary(
            tuple(laws[k] for k in positions),
            tuple(parameters.lower[positions]),
            tuple(partners),
            tuple(loadings[np.ix_(cluster, cells, cells)].ravel()),
        )


def _interval(law: Any, lower: float, upper: float, group: str) -> LogMass:
    if isinstance(law, Law) and law.rate:
        return LogMass(-law.rate * lower - math.log(law.rate))
    if isinstance(law, Law):
        above = special.log_ndtr((law.mean - lower) / math.sqrt(law.variance))
        return LogMass(math.log(2 * math.pi * law.variance) / 2 + above)
    least, most = support(law)
    with contextlib.suppress(NotImplementedError, ImportError):  # Not every one has a cdf.
        below = 0.0 if lower <= least else float(law.cdf(min(lower, most)))
        inside = (1.0 if upper >= most else float(law.cdf(max(upper, least)))) - below
        if inside > 1e-9 and np.isfinite(_sample(law, 0)).all():
            return LogMass(math.log(inside))

    def hits(seed: int) -> np.ndarray:
        x = _sample(law, seed)
        return (lower <= x) & (x < upper)

    return _simulate(hits, group)


def support(law: Any) -> tuple[float, float]:
    """The ends of a distribution's own range."""
    own = getattr(law, "support", None)
    return float(getattr(own, "lower_bound", -math.inf)), float(
        getattr(own, "upper_bound", math.inf)
    )


def _correlations(law: Any, parameters: Parameters, positions: list[int]) -> LogMass:
    n = parameters.blocks[0].shape[0]
    unrestricted = len(positions) == n * (n - 1) // 2
    if isinstance(law, Law) and unrestricted:
        # Lewandowski, Kurowicka and Joe (2009): each partial correlation has a beta integral.
        k = np.arange(1, n)
        return LogMass(float(k @ (k * math.log(2) + special.betaln((k + 1) / 2, (k + 1) / 2))))
    if getattr(law, "event_shape", ()):
        if not unrestricted:
            raise ModelError(
                "An LKJ prior cannot be normalised when rho is restricted, so there is no "
                "evidence. Use the default prior or a scalar distribution for rho."
            )
        return LogMass(0.0)
    if n == 2:
        return _interval(law, -1, 1, "rho")

    def hits(seed: int) -> np.ndarray:
        flat, theta = isinstance(law, Law), np.zeros((_BATCH, len(parameters.free)))
        if flat:
            theta[:, positions] = 2 * _sobol(len(positions), seed) - 1
        else:
            theta[:, positions] = np.transpose([_sample(law, seed, k) for k in positions])
        inside = np.linalg.eigvalsh(correlations(parameters, theta))[:, 0] > 0
        return inside * (2.0 ** len(positions) if flat else 1.0)

    return _simulate(hits, "rho")


@functools.lru_cache(maxsize=256)
def _stationary(laws: tuple, lower: tuple, partners: tuple, flat_loadings: tuple) -> LogMass:
    """The mass of one cluster of `Dynamics`. Arguments are tuples, so that it is remembered."""
    d = len(laws)
    loadings = np.reshape(flat_loadings, (d, -1))
    size = math.isqrt(loadings.shape[1])
    normal = [isinstance(law, Law) for law in laws]
    conical = all(normal) and not any(lower)

    def weights(seed: int) -> np.ndarray:
        uniform = _sobol(d, seed)
        theta, excess, weight = np.empty((_BATCH, d)), np.empty((_BATCH, d)), np.ones(_BATCH)
        for k, law in enumerate(laws):
            least = lower[k] - (theta[:, partners[k]] if partners[k] >= 0 else 0.0)
            if normal[k]:
                sd = math.sqrt(law.variance)
                above = special.ndtr(-least / sd)
                theta[:, k] = -sd * special.ndtri(above * (1 - uniform[:, k]))
                weight *= above
            else:
                theta[:, k] = _sample(law, seed, k)
                weight *= theta[:, k] >= least
            excess[:, k] = np.maximum(theta[:, k] - least, 0)
        gauge = radius((excess @ loadings).reshape(-1, size, size))
        if not conical:
            return weight * (gauge < 1)
        # The radius grows in proportion along a ray, so the length, a chi variate, integrates out.
        reach = (theta**2).sum(1) / laws[0].variance / np.maximum(gauge**2, 1e-200)
        return weight * special.gammainc(d / 2, reach / 2)

    mass = _simulate(weights, "the parameters under the stationarity condition")
    constant = sum(math.log(2 * math.pi * law.variance) for law in laws if isinstance(law, Law))
    return LogMass(mass.value + constant / 2, mass.se)


def _simulate(weights: Weights, what: str) -> LogMass:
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
    return LogMass(math.log(mean), float(se / mean))


def _sobol(dimension: int, seed: int) -> np.ndarray:
    from scipy.stats import qmc  # Slow to import, and only evidence needs it.

    return qmc.Sobol(dimension, rng=seed).random(_BATCH) + 2.0**-31


def _sample(law: Any, seed: int, stream: int = 0) -> np.ndarray:
    try:
        with jax.enable_x64(True):
            key = jax.random.fold_in(jax.random.key(seed), stream)
            return np.asarray(law.sample(key, (_BATCH,)))
    except NotImplementedError:
        raise ModelError(
            f"The prior {type(law).__name__} is improper or cannot be sampled, so it cannot be "
            "normalised and there is no evidence. Use a proper distribution."
        ) from None
