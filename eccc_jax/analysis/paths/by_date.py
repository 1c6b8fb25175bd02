"""Summarise the volatilities, correlations, means and residuals of each date over the draws."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from eccc_jax.analysis.draws import Interval, labelled, quantiles, tails
from eccc_jax.analysis.paths.filtering import Quantity, Step, sweep
from eccc_jax.limits import check_size
from eccc_jax.model.target import Target
from eccc_jax.runtime.threads import in_parallel


def _volatility(step: Step) -> Array:
    return jnp.sqrt(step.seen.variance)


def _triangle(matrix: Array) -> Array:
    """Keep only the lower triangle of a symmetric matrix, which halves the work."""
    return matrix[np.tril_indices(len(matrix))]


def _covariance(step: Step) -> Array:
    return _triangle(step.correlation * jnp.outer(_volatility(step), _volatility(step)))


def _correlation(step: Step) -> Array:
    return _triangle(step.correlation)


def _mean(step: Step) -> Array:
    return step.seen.mean


def _residual(step: Step) -> Array:
    return step.row.returns - step.seen.mean


def _standardised(step: Step) -> Array:
    return step.seen.standardised


PATHS: dict[str, Quantity] = {  # The cache knows a function by its name, so none is a lambda.
    "volatility": _volatility,
    "correlation": _correlation,
    "covariance": _covariance,
    "fitted_means": _mean,
    "residuals": _residual,
    "standardised_residuals": _standardised,
}


def mean_path(target: Target, thetas: np.ndarray, name: str) -> Any:
    """Average one of `PATHS` over the draws."""
    return _summarise(target, thetas, name, lambda block: block.mean(-1)[None], 1)[0]


def path_interval(target: Target, thetas: np.ndarray, name: str, level: float) -> Interval:
    """Compute the credible interval of one of `PATHS` on each date."""
    ends = tails(level)

    def summary(block: np.ndarray) -> np.ndarray:
        chunks = in_parallel(lambda chunk: quantiles(chunk, ends, -1), np.array_split(block, 4))
        return np.concatenate(chunks, axis=1)

    return Interval(*_summarise(target, thetas, name, summary, len(ends)))


def _summarise(
    target: Target, thetas: np.ndarray, name: str, summary: Callable, count: int
) -> list[Any]:
    """Reduce the draws to `count` statistics, one block of dates at a time to save memory."""
    dates, n = target.dates, len(target.series)
    place = np.arange(n)
    if name in ("correlation", "covariance"):
        place = np.zeros((n, n), dtype=int)
        place[np.tril_indices(n)] = np.arange(n * (n + 1) // 2)
        place = np.maximum(place, place.T)
    remedy = "Use fewer dates or fewer series."
    check_size(f"The {name} on {len(dates):,} dates", count * len(dates) * place.size, remedy)
    values, first = np.empty((count, len(dates), *place.shape)), 0
    for block in sweep(target, thetas, PATHS[name]):
        values[:, first : first + len(block)] = summary(block)[..., place]
        first += len(block)
    return [labelled(statistic, dates, target.series) for statistic in values]
