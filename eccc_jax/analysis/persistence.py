"""How slowly variances return to their long-run level."""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path

from eccc_jax.analysis.draws import Interval, check_size, quantiles, tails
from eccc_jax.analysis.filtering import begin, scored
from eccc_jax.analysis.moments import expected_squares, lag_matrices
from eccc_jax.model.admissible import radius
from eccc_jax.model.target import Target

NEAR_BOUNDARY = 0.995
"""A row is flagged when a twentieth of the draws, or more, have a persistence above this."""

_COLUMNS = ["persistence", "half_life", "long_run_variance"]


def persistence(target: Target, thetas: np.ndarray) -> pd.DataFrame:
    """Medians, because the half-life and the long-run variance may have no posterior mean."""
    values, index = _by_draw(target, thetas)
    median, high = quantiles(values, (0.5, 0.95))
    return pd.DataFrame(median, index, _COLUMNS).assign(near_boundary=high[:, 0] > NEAR_BOUNDARY)


def persistence_interval(target: Target, thetas: np.ndarray, level: float) -> Interval:
    ends = tails(level)
    values, index = _by_draw(target, thetas)
    return Interval(*(pd.DataFrame(end, index, _COLUMNS) for end in quantiles(values, ends)))


def _by_draw(target: Target, thetas: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """(draws, rows, columns) of the table. Each series is judged with those that feed into it."""
    p, _ = begin(target, thetas)
    square, negative = expected_squares(target, thetas, p)
    lags = lag_matrices(target.recursion, p, square, negative, np.ones_like(square))
    intercept = _mean_intercept(target, np.asarray(p["omega"]), np.asarray(p["het"]))
    reached = np.isfinite(shortest_path(lags.any((0, 1)).astype(float)))
    values = np.empty((*square.shape, len(_COLUMNS)))
    for group in np.unique(reached, axis=0):
        members = (reached == group).all(1)
        own = lags[:, :, group][:, :, :, group]
        summed = own.sum(1)
        rate = radius(summed)
        stable = (rate < 1)[:, None]
        gap = np.eye(group.sum()) - summed * stable[..., None]
        level = np.linalg.solve(gap, intercept[:, group, None])[:, members[group], 0]
        values[:, members, 0] = rate[:, None]
        values[:, members, 1] = _half_life(radius(_companion(own)))[:, None]
        values[:, members, 2] = np.where(stable, level, np.inf)
    if "corr_a" not in p:
        return values, list(target.series)
    rate = np.asarray(p["corr_a"] + p["corr_b"])
    row = np.column_stack([rate, _half_life(rate), np.full_like(rate, np.nan)])
    return np.concatenate([values, row[:, None]], axis=1), [*target.series, "(correlations)"]


def _mean_intercept(target: Target, omega: np.ndarray, het: np.ndarray) -> np.ndarray:
    """omega exp(het z), averaged over the estimation sample."""
    if not het.size:
        return omega
    z = target.likelihood.sample.rows.het[np.flatnonzero(scored(target))]
    return omega * np.array([np.exp(z @ coefficients.T).mean(0) for coefficients in het])


def _companion(lags: np.ndarray) -> np.ndarray:
    draws, depth, n, _ = lags.shape
    check_size("The variances' dynamics", draws * (depth * n) ** 2, "Ask for fewer draws.")
    matrix = np.tile(np.eye(depth * n, k=-n), (draws, 1, 1))
    matrix[:, :n] = lags.transpose(0, 2, 1, 3).reshape(draws, n, -1)
    return matrix


def _half_life(rate: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.where(rate < 1, np.log(0.5) / np.log(rate), np.inf)
