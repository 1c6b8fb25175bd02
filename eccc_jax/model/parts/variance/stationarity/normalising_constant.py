"""Integrate the prior's kernel over the stationary values of A, G, B and DCC's weights."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from eccc_jax.model import normalising
from eccc_jax.model.distributions import LogIntegral, PriorDensity
from eccc_jax.model.normalising import BATCH, Weights, lattice, log_mean
from eccc_jax.model.parameters import Parameters
from eccc_jax.model.parts.variance.stationarity.matrix import Dynamics, intercepts, radius
from eccc_jax.runtime.settings import own_settings

_RARE = 0.01
"""If the prior's own draws are stationary less often than this, they miss much of the integral."""


class _Cluster(NamedTuple):
    """One cluster of `Dynamics`, held in tuples so that its integral can be cached."""

    priors: tuple[Any, ...]
    lower: tuple[float, ...]
    sum_with: tuple[int, ...]
    flat_loadings: tuple[float, ...]

    @property
    def loadings(self) -> np.ndarray:
        size = math.isqrt(len(self.flat_loadings) // len(self.priors))
        return np.reshape(self.flat_loadings, (-1, size, size))

    @property
    def conical(self) -> bool:
        """Say whether the prior is built in and lies on a cone, so that rays integrate exactly."""
        return all(isinstance(prior, PriorDensity) for prior in self.priors) and not any(self.lower)

    @property
    def exponential(self) -> bool:
        return all(isinstance(prior, PriorDensity) and prior.rate for prior in self.priors)

    def standardised(self, scales: np.ndarray, units: np.ndarray) -> "_Cluster":
        """Rescale exponential priors to parameters of scale 1 and series of variance 1."""
        rates = (round(x.rate * s, 10) for x, s in zip(self.priors, scales, strict=True))
        priors = tuple(PriorDensity(rate=rate) for rate in rates)
        loadings = self.loadings * scales[:, None, None] * units / units[:, None]
        flat = tuple(loadings.round(10).ravel())
        return _Cluster(priors, tuple(self.lower / scales), self.sum_with, flat)

    def log_ray(self, excess: np.ndarray) -> np.ndarray:
        """Return the log integral of density times t^(d-1), from 0 to these points of a cone."""
        d, theta = len(self.priors), self.theta(excess)
        power = 1 if self.exponential else 2
        constant = sum(prior.log_constant for prior in self.priors)
        reach = sum(
            x**2 / (2 * prior.variance) + prior.rate * x
            for prior, x in zip(self.priors, theta, strict=True)
        )
        log_gamma = special.gammaln(d / power) + np.log(special.gammainc(d / power, reach) + 1e-300)
        return log_gamma - np.log(power) - d / power * np.log(reach) - constant

    def theta(self, excess: np.ndarray) -> np.ndarray:
        """Return the parameters, given their excesses with one row for each parameter."""
        summed, sum_with = excess + np.array(self.lower)[:, None], np.array(self.sum_with)
        return summed - np.where(sum_with[:, None] >= 0, summed[sum_with], 0.0)


def stationary_integrals(
    priors: Sequence[Any], parameters: Parameters, cap: float
) -> Iterator[LogIntegral]:
    """Yield one factor for each cluster. `priors` has an entry for each free parameter."""
    dynamics = Dynamics.of(parameters, cap)
    loadings = dynamics.relative_loadings(cap)
    units = np.ones(parameters.n + 1)
    for k in intercepts(parameters.all):
        units[parameters.all[k].entry] = parameters.all[k].scale
    for members, bounded in zip(dynamics.clusters, dynamics.bounded, strict=True):
        positions = list(dynamics.positions[members])
        cells = np.flatnonzero(loadings[members].any((0, 1)))
        own = loadings[np.ix_(members, cells, cells)] if bounded else np.zeros(len(members))
        others = parameters.nonneg_sum_with[positions]
        sum_with = (positions.index(k) if k >= 0 else -1 for k in others)
        own_priors, lower = tuple(priors[k] for k in positions), tuple(parameters.lower[positions])
        cluster = _Cluster(own_priors, lower, tuple(sum_with), tuple(own.ravel()))
        if not cluster.exponential:
            yield _log_integral(cluster)
            continue
        leaders = np.where(others < 0, positions, others)
        scales = np.array([parameters.free[k].scale for k in leaders])
        standardised = cluster.standardised(scales, units[cells] if bounded else np.ones(1))
        value, se = _log_integral(standardised)
        yield LogIntegral(value + np.log(scales).sum(), se)


@functools.lru_cache(maxsize=256)
def _log_integral(cluster: _Cluster) -> LogIntegral:
    weights: Weights = functools.partial(_from_prior, cluster)
    untied = ((cluster.loadings > 0).sum((1, 2)) == 1).all()
    built_in = [prior for prior in cluster.priors if isinstance(prior, PriorDensity)]
    if len(built_in) < len(cluster.priors):
        first = (weights := functools.partial(_in_turn, cluster))(0)
        if not first.mean() ** 2 > _RARE * (first**2).mean():
            weights = _from_fitted_t(cluster)
    elif weights(0).mean() < _RARE * 0.5 ** sum(not prior.rate for prior in built_in):
        weights = _from_shares(cluster) if cluster.conical and untied else _from_fitted_t(cluster)
    value, se = log_mean(weights, "the parameters under the stationarity constraint")
    return LogIntegral(value + np.sum([prior.log_constant for prior in built_in]), se)


def _from_prior(cluster: _Cluster, seed: int) -> np.ndarray:
    """Draw from built-in priors, and weight each draw by its chance of being admissible."""
    d = len(cluster.priors)
    uniform, theta, excess, weight = lattice(d, seed).T, *np.empty((2, d, BATCH)), np.ones(BATCH)
    for k, (prior, other) in enumerate(zip(cluster.priors, cluster.sum_with, strict=True)):
        least = cluster.lower[k] - (theta[other] if other >= 0 else 0.0)
        if prior.rate:
            rate = prior.rate / (1 + (k in cluster.sum_with))  # A large A allows a negative G.
            theta[k] = least - np.log(uniform[k]) / rate
            weight *= np.exp(prior.log_density(theta[k]) + rate * (theta[k] - least)) / rate
        else:
            above = special.ndtr(-least / math.sqrt(prior.variance))
            theta[k] = -math.sqrt(prior.variance) * special.ndtri(above * (1 - uniform[k]))
            weight *= above
        excess[k] = np.maximum(theta[k] - least, 0)
    gauge = _radii(np.tensordot(cluster.loadings, excess, (0, 0)))
    if cluster.exponential or not cluster.conical:
        return weight * (gauge < 1)
    # The radius grows in proportion along a ray, so the length, a chi variate, integrates out.
    reach = (theta**2).sum(0) / cluster.priors[0].variance / np.maximum(gauge**2, 1e-200)
    return weight * special.gammainc(d / 2, reach / 2)


def _in_turn(cluster: _Cluster, seed: int) -> np.ndarray:
    """Draw each parameter from the range that the earlier ones leave it, and weight by its mass.

    That keeps each series' own persistence below 1, which few draws of many series would be.
    """
    (d, n), loadings = cluster.loadings.shape[:2], cluster.loadings
    uniform, theta, weight = lattice(d, seed).T, np.empty((d, BATCH)), np.ones(BATCH)
    gap = np.repeat(np.eye(n)[..., None], BATCH, axis=2)
    for k, (prior, other) in enumerate(zip(cluster.priors, cluster.sum_with, strict=True)):
        least = cluster.lower[k] - (theta[other] if other >= 0 else np.zeros(BATCH))
        cells, room = list(zip(*np.nonzero(loadings[k]), strict=True)), np.inf
        for i in (i for i, j in cells if i == j):
            room = np.minimum(room, np.maximum(gap[i, i], 0) / loadings[k, i, i])
        theta[k], mass = normalising.truncated(prior, least, least + room, uniform[k], (seed, k))
        weight *= mass
        for cell in cells:
            gap[cell] -= loadings[k][cell] * (theta[k] - least)
    for k in range(n):  # The radius is below 1 exactly if I - P has positive pivots.
        weight *= (positive := gap[k, k] > 0)
        factors = gap[k + 1 :, k] / np.where(positive, gap[k, k], np.inf)
        gap[k + 1 :, k + 1 :] -= factors[:, None] * gap[k, k + 1 :]
    return weight


def _from_shares(cluster: _Cluster) -> Weights:
    """Build importance weights on the boundary, for a prior whose draws seldom fall inside.

    A matrix of radius 1 is W[i, j] s[i] / s[j], with rows of W that sum to 1. The rows are drawn
    uniformly, log s adaptively, and each ray is integrated exactly.
    """
    d, n = cluster.loadings.shape[:2]
    _, row, column = np.nonzero(cluster.loadings)
    in_row, cells = (row == np.arange(n)[:, None]) * 1.0, (cluster.loadings > 0) * 1.0
    unit = 1 / cluster.loadings.sum((1, 2))

    def log_integrand(scales: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        shares = -np.log(uniform)
        shares /= (in_row @ shares)[row]
        log_s = np.vstack([np.zeros(BATCH), scales])
        log_slopes = np.log(unit)[:, None] + np.clip(log_s[row] - log_s[column], -100, 100)
        log_ray = cluster.log_ray(shares * np.exp(log_slopes))
        # The Jacobian has the product of the nonzero eigenvalues of I - W.
        trees = np.linalg.det(np.eye(n) - np.tensordot(shares, cells, (0, 0)) + 1 / n)
        log_ray += np.log(np.abs(trees) + 1e-300)
        return log_ray + log_slopes.sum(0) - special.gammaln(in_row.sum(1)).sum()

    return normalising.adaptive(log_integrand, np.zeros(n - 1), width=0.5, cube=d)


def _from_fitted_t(cluster: _Cluster) -> Weights:
    """Build adaptive importance weights in log x, where the excess is x / (1 + radius(x)).

    It serves any prior and any restrictions, but loses precision as the cluster grows.
    """

    def log_integrand(log_x: np.ndarray, _: np.ndarray) -> np.ndarray:
        log_x = np.clip(log_x, -100, 100)
        log_shrink = np.log1p(_radii(np.tensordot(cluster.loadings, np.exp(log_x), (0, 0))))
        thetas = cluster.theta(np.exp(log_x - log_shrink))
        log_prior = sum(map(_log_density, cluster.priors, thetas))
        return log_prior + log_x.sum(0) - (len(log_x) + 1) * log_shrink

    return normalising.adaptive(log_integrand, np.zeros(len(cluster.priors)), width=2.0)


def _log_density(prior: Any, x: np.ndarray) -> np.ndarray:
    if isinstance(prior, PriorDensity):
        return prior.log_density(x)
    with own_settings():
        value = np.asarray(prior.log_prob(x))
        return np.where(np.asarray(prior.support(x)) & np.isfinite(value), value, -np.inf)


def _radii(matrices: np.ndarray) -> np.ndarray:
    """Compute spectral radii of nonnegative (n, n, batch) matrices, for which `eigvals` is slow.

    It is the power method, by squaring, with a shift that stops a cycle from oscillating.
    """
    if len(matrices) <= 2:
        return radius(np.moveaxis(matrices, 2, 0))
    power = matrices + np.eye(len(matrices))[..., None] * matrices.mean((0, 1)) / 4
    for _ in range(8):
        power = np.einsum("ijb,jkb->ikb", power, power)
        power /= power.sum((0, 1))
    return (matrices.sum(0) * power.sum(1)).sum(0)
