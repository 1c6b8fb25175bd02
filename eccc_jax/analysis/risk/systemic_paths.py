"""Compute systemic risk on each date, for each draw.

Where there is no closed form, simulating every date for every draw would take hours. But in
standard units the result departs from that under normal errors by an amount that changes slowly
with the correlations. So that departure is simulated on some dates for all draws together, and on
one date for each draw alone, and the two are added to the exact result under normal errors.
"""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import jax
import numpy as np

from eccc_jax.analysis.draws import OverDraws, thin
from eccc_jax.analysis.paths.filtering import begin
from eccc_jax.analysis.paths.joint import draw_errors, factors
from eccc_jax.analysis.predictor import Predictor, deviations
from eccc_jax.analysis.risk import tail_events
from eccc_jax.analysis.risk.systemic import SystemicRisk, SystemicSpec
from eccc_jax.analysis.risk.tail_events import Tails
from eccc_jax.exceptions import check_count
from eccc_jax.limits import check_size
from eccc_jax.model.target import Target
from eccc_jax.runtime.seeds import resolve_seed
from eccc_jax.runtime.threads import in_parallel, single_threaded_blas

_IN_TAIL = 1_000
_MOST_ERRORS = 4_000_000
_SIMULATED_DRAWS = 100
_SIMULATED_DATES = 100
_NEAR = 0.02
_SHARE_FOR_A_DRAW = 8


def systemic_risk(
    predictor: Predictor,
    spec: SystemicSpec,
    paths: int | None,
    seed: int | None,
    over_draws: OverDraws[SystemicRisk] | None = None,
) -> SystemicRisk:
    target = predictor.target
    if paths is None:
        paths = min(round(_IN_TAIL / spec.tail**2), _MOST_ERRORS // len(target.series))
    paths = check_count("paths", paths)
    seed = resolve_seed(seed)
    if target.model.errors.elliptical and spec.event == "at":
        losses = by_draw = partial(_exact, predictor, spec)
    else:
        source = _Simulated(*predictor.whole(), spec, paths, seed)
        losses, by_draw = source.losses, source.by_draw  # type: ignore[assignment]
    means = np.concatenate([block.mean(2) for block in losses()], axis=1)
    return SystemicRisk(spec, target.dates, means, by_draw, over_draws)


def _exact(predictor: Predictor, spec: SystemicSpec) -> Iterator[np.ndarray]:
    """Yield the closed form over blocks of dates, with axes (measure, date, draw, series)."""
    (n, _), system = spec.weights.shape, spec.weights[:, -1]
    others, degrees = spec.weights[:, :-1].argmax(0), predictor.degrees_of_freedom()
    nu = None if degrees is None else np.asarray(degrees)[:, None]
    for mean, covariance in predictor.moments(
        np.arange(len(predictor.target.dates)), list(range(n))
    ):
        shared = covariance @ system
        own, whole = deviations(covariance)[..., others], np.sqrt(shared @ system)[..., None]
        standard = tail_events.elliptical(shared[..., others] / (own * whole), nu, spec.tail)
        yield standard.rescaled(mean @ spec.weights, np.dstack([own, whole])).losses()


class _Block(NamedTuple):
    """A block holds the conditional moments of each series and, last, of the system.

    Dates and draws are the first two axes of every field.
    """

    mean: np.ndarray
    deviation: np.ndarray
    loadings: np.ndarray
    """Each column holds one portfolio's loadings on the errors, scaled to unit length."""


class _Simulated:
    """A simulated departure is added to the closed form under normal errors."""

    def __init__(
        self, target: Target, thetas: np.ndarray, spec: SystemicSpec, paths: int, seed: int
    ) -> None:
        self.thetas = thetas = thin(thetas, _SIMULATED_DRAWS)
        self.target, self.spec, self.paths, self.seed = target, spec, paths, seed
        self.p, _ = begin(target, thetas)
        n = len(target.series)
        size = n * (n + 1) * len(target.dates)
        check_size(
            "The simulation", max(paths * (n + 1), size), "Use fewer paths, dates or series."
        )
        spec.check_paths(paths)
        loadings = np.concatenate([block.loadings.mean(1) for block in self.blocks()])
        loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
        dates, nearest = _representatives(loadings.reshape(len(loadings), -1))
        errors = draw_errors(target.recursion, self.p, seed, math.ceil(paths / len(thetas)))
        with single_threaded_blas():
            found = in_parallel(lambda t: self._departure(errors, loadings[t]), dates)
        self._date_effects = np.stack(found, axis=1)[:, nearest]
        self._typical = loadings[dates[0]]

    def blocks(self) -> Iterator[_Block]:
        for mean, factor in factors(self.target, self.thetas):
            loadings = np.tensordot(factor, self.spec.weights, (2, 0))
            deviation = np.linalg.norm(loadings, axis=2)
            yield _Block(mean @ self.spec.weights, deviation, loadings / deviation[:, :, None])

    def losses(self, draw_effects: np.ndarray | float = 0.0) -> Iterator[np.ndarray]:
        first = 0
        for mean, deviation, loadings in self.blocks():
            departure = self._date_effects[:, first : first + len(mean), None] + draw_effects
            yield Tails(*self._normal(loadings) + departure).rescaled(mean, deviation).losses()
            first += len(mean)

    def by_draw(self) -> Iterator[np.ndarray]:
        return self.losses(self._draw_effects if len(self.thetas) > 1 else 0.0)

    @cached_property
    def _draw_effects(self) -> np.ndarray:
        """Return each draw's departure from the normal result, less the mean over draws.

        All draws share one seed, which keeps most simulation noise out of their differences.
        """

        def one(k: int) -> np.ndarray:
            p = jax.tree.map(lambda x: x[k : k + 1], self.p)
            count = math.ceil(self.paths / _SHARE_FOR_A_DRAW)
            errors = draw_errors(self.target.recursion, p, self.seed, count)
            return self._departure(errors, self._typical)

        with single_threaded_blas():
            found = np.stack(in_parallel(one, range(len(self.thetas))), axis=1)[:, None]
        return found - found.mean(2, keepdims=True)

    def _departure(self, errors: np.ndarray, loadings: np.ndarray) -> np.ndarray:
        returns = loadings.T @ errors.reshape(-1, len(loadings)).T
        simulated = tail_events.sampled(returns, self.spec.tail, self.spec.event)
        return np.array(simulated) - self._normal(loadings)

    def _normal(self, loadings: np.ndarray) -> np.ndarray:
        return np.array(tail_events.elliptical(_system_correlation(loadings), None, self.spec.tail))


def _system_correlation(loadings: np.ndarray) -> np.ndarray:
    """Return the correlation of each series with the system."""
    return np.einsum("...nk,...n->...k", loadings[..., :-1], loadings[..., -1])


def _representatives(points: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Choose rows of `points` so that every row is near one, starting with the most central.

    Return the chosen rows and, for every row, the position of the nearest among them.
    """
    chosen: list[int] = []
    gaps, nearest = np.full(len(points), np.inf), np.zeros(len(points), int)
    row = np.linalg.norm(points - points.mean(0), axis=1).argmin()
    while gaps[row] > _NEAR and len(chosen) < _SIMULATED_DATES:
        distances = np.linalg.norm(points - points[row], axis=1)
        nearest[distances < gaps] = len(chosen)
        chosen.append(int(row))
        gaps = np.minimum(gaps, distances)
        row = gaps.argmax()
    return chosen, nearest
