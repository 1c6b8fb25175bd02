"""Compute the returns of a system and a series when the other is in its tail.

The results are exact for normal and Student-t errors, and otherwise come from simulated returns.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from eccc_jax.analysis.risk import measures

_AROUND_THE_MEDIAN = 0.45, 0.55


class Tails(NamedTuple):
    """The fields are returns, not losses, and have the series along their last axis."""

    own: np.ndarray
    """The series' own quantile."""
    distressed: np.ndarray
    """The system's quantile when the series is in distress."""
    baseline: np.ndarray
    """The system's quantile when the series is in its usual state."""
    exposure: np.ndarray
    """The series' mean when the system is beyond its own quantile."""

    def losses(self) -> np.ndarray:
        """Stack the value at risk, CoVaR, delta CoVaR and marginal expected shortfall."""
        return np.stack(
            [-self.own, -self.distressed, self.baseline - self.distressed, -self.exposure]
        )

    def rescaled(self, mean: np.ndarray, deviation: np.ndarray) -> "Tails":
        """Convert from standard units to those of returns. Both arguments end with the system."""
        own, exposure = (mean[..., :-1] + deviation[..., :-1] * z for z in self[::3])
        distressed, baseline = (mean[..., -1:] + deviation[..., -1:] * z for z in self[1:3])
        return Tails(own, distressed, baseline, exposure)


def elliptical(rho: np.ndarray, nu: Any, tail: float) -> Tails:
    """Compute the tails, in standard units, of a series and a system with correlation `rho`.

    The pair is bivariate normal, or Student-t if `nu` is given.
    """
    dist = measures.NormalOrT(nu)
    own, quantile = dist.ppf(tail), measures.NormalOrT(_conditional_nu(nu)).ppf(tail)
    distressed, baseline = (rho * z + _conditional_scale(rho, z, nu) * quantile for z in (own, 0.0))
    exposure = -rho * measures.partial_loss(own, nu) / tail
    values = np.broadcast_arrays(own, distressed, baseline, exposure)
    return Tails(*np.divide(values, dist.std()))


def mixture(mean: np.ndarray, covariance: np.ndarray, nu: Any, tail: float) -> Tails:
    """Compute the tails under an equal mixture of normal or Student-t distributions.

    There is one component for each draw, along the first axis, and the system follows the series. A
    series' return also tells which draws are the likelier, so conditioning on it reweights them.
    """
    dist = measures.NormalOrT(nu)
    deviation = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)).T
    rho = covariance[:, -1, :-1].T / deviation[:-1] / deviation[-1]
    centre, scale = mean.T, deviation / dist.std()

    def standard(probability: float) -> np.ndarray:
        return (measures.mixture_quantile(centre, scale, nu, probability)[:, None] - centre) / scale

    def system_given(z: np.ndarray) -> np.ndarray:
        shares = softmax(dist.logpdf(z) - np.log(scale[:-1]), axis=1)
        location = centre[-1] + scale[-1] * rho * z
        spread = scale[-1] * _conditional_scale(rho, z, nu)
        return measures.mixture_quantile(location, spread, _conditional_nu(nu), tail, shares)

    z = standard(tail)
    beyond = centre[:-1] * dist.cdf(z[-1]) - scale[:-1] * rho * measures.partial_loss(z[-1], nu)
    own = (centre + scale * z)[:-1, 0]
    return Tails(own, system_given(z[:-1]), system_given(standard(0.5)[:-1]), beyond.mean(1) / tail)


def sampled(returns: np.ndarray, tail: float, event: str) -> Tails:
    """Estimate the tails from simulated returns: a row for each series, then the system's."""
    *series, system = returns
    in_tail = system <= np.quantile(system, tail)
    states = _at if event == "at" else _beyond
    rows = []
    for x in series:
        own, *given = states(x, system, tail)
        rows.append([own, *(np.quantile(y, tail) for y in given), x[in_tail].mean()])
    return Tails(*np.transpose(rows))


def _at(x: np.ndarray, system: np.ndarray, tail: float) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the quantile of `x`, and the system's returns with `x` there and at its median.

    No path lies exactly at a quantile, so nearby paths are moved there along the regression line.
    """
    probabilities = [tail / 2, tail, 1.5 * tail, _AROUND_THE_MEDIAN[0], 0.5, _AROUND_THE_MEDIAN[1]]
    ranks = (np.array(probabilities) * len(x)).astype(int)
    ends = np.sort(x)[ranks].reshape(2, 3)
    centred = x - x.mean()
    slope = centred @ system / (centred @ centred)

    def moved(lower: float, point: float, upper: float) -> np.ndarray:
        near = np.flatnonzero((lower <= x) & (x <= upper))
        return system[near] + slope * (point - x[near])

    return ends[0, 1], moved(*ends[0]), moved(*ends[1])


def _beyond(x: np.ndarray, system: np.ndarray, tail: float) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the quantile of `x`, and the system's returns with `x` beyond it and near its mean."""
    own = np.quantile(x, tail)
    return own, system[x <= own], system[np.abs(x - x.mean()) <= x.std()]


def _conditional_nu(nu: Any) -> Any:
    """Return the degrees of freedom of one variable of a pair, given the other."""
    return None if nu is None else nu + 1


def _conditional_scale(rho: np.ndarray, z: Any, nu: Any) -> np.ndarray:
    """Return the scale of one variable of a pair, given that the other equals `z`.

    A floor keeps it positive for a series that is itself the system.
    """
    widening = 1 if nu is None else (nu + z**2) / (nu + 1)
    return np.sqrt(np.maximum(1 - rho**2, 1e-12) * widening)
