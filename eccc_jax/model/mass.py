"""The constant that normalises a prior over the admissible set."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from eccc_jax.exceptions import ModelError
from eccc_jax.model.admissible import correlations
from eccc_jax.model.monte_carlo import BATCH, LogMass, log_mean, sample, sobol
from eccc_jax.model.parameters import Parameters
from eccc_jax.model.prior import Law, Prior, support
from eccc_jax.model.stationary_mass import stationary_masses


def prior_mass(prior: Prior, parameters: Parameters) -> LogMass:
    """The log integral of `PriorKernel`, from the factors into which it falls.

    Equal factors come from one simulation, so their errors add up in full.
    """
    factors = list(_factors(prior, parameters))
    return LogMass(math.fsum(f.value for f in factors), math.fsum(f.se for f in factors))


def _factors(prior: Prior, parameters: Parameters) -> Iterator[LogMass]:
    laws = [prior.law(p) for p in parameters.free]
    for k, p in enumerate(parameters.free):
        if p.cell is None and p.group != "rho":
            yield _interval(laws[k], p.lower, p.upper, p.group)
    if rho := [k for k, p in enumerate(parameters.free) if p.group == "rho"]:
        yield _correlations(laws[rho[0]], parameters, rho)
    yield from stationary_masses(laws, parameters, prior.max_persistence)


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
        if inside > 1e-9 and np.isfinite(sample(law, 0)).all():
            return LogMass(math.log(inside))

    def hits(seed: int) -> np.ndarray:
        x = sample(law, seed)
        return (lower <= x) & (x < upper)

    return log_mean(hits, group)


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
        flat, theta = isinstance(law, Law), np.zeros((BATCH, len(parameters.free)))
        if flat:
            theta[:, positions] = 2 * sobol(len(positions), seed) - 1
        else:
            theta[:, positions] = np.transpose([sample(law, seed, k) for k in positions])
        inside = np.linalg.eigvalsh(correlations(parameters, theta))[:, 0] > 0
        return inside * (2.0 ** len(positions) if flat else 1.0)

    return log_mean(hits, "rho")
