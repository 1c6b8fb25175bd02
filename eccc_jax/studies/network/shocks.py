"""Turning returns into shocks, which depend on no unit, each on its own series' dates."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.model.distributions import student_t_log_density

_SMOOTHING = 0.94
_SPAN_POWERS = np.linspace(0, 1, 21)


class Shocks(NamedTuple):
    """The residuals of the means, each with a mean square of 1, and NaN where a series has none."""

    values: np.ndarray
    terms: list[list[tuple[int, int]]]
    """For each mean, the series and the lag of its regressors."""
    earlier: np.ndarray
    """Whether market j closes before market i on the same date, as [i, j]."""
    fitted: int
    """Everything is estimated from this many first dates. Later ones are held out."""

    def dates(self, i: int) -> np.ndarray:
        """Give the positions of series i's observations."""
        return np.flatnonzero(~np.isnan(self.values[:, i]))


def shocks(
    returns: np.ndarray, lags: int, earlier: np.ndarray, fitted: int | None = None
) -> Shocks:
    """Each mean takes the lagged returns, and those of earlier markets, that the BIC selects."""
    fitted, n = fitted or len(returns), returns.shape[1]
    y = (returns - np.nanmean(returns[:fitted], 0)) / np.nanstd(returns[:fitted], 0)
    residuals, terms = np.full_like(y, np.nan), []
    for i in range(n):
        dates = np.flatnonzero(~np.isnan(y[:, i]))
        x, count = sums_between(y, dates), int(np.searchsorted(dates, fitted))
        lagged = np.hstack([np.pad(x, ((lag, 0), (0, 0)))[: len(x)] for lag in range(lags + 1)])
        offered = np.flatnonzero(np.append(earlier[i], np.ones(n * lags, bool)))
        own, chosen = _regress(x[:, i], lagged[:, offered], count)
        spans = np.diff(dates, prepend=dates[0] - 1)
        own /= spans ** (_span_power(own[:count], spans[:count]) / 2)
        residuals[dates, i] = own / np.sqrt(np.mean(own[:count] ** 2))
        terms.append([(int(k % n), int(k // n)) for k in offered[chosen]])
    return Shocks(residuals, terms, earlier, fitted)


def sums_between(values: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """Sum each column over the time from one of these dates to the next, skipping NaN."""
    starts = np.append(dates[0], dates[:-1] + 1)
    return np.add.reduceat(np.nan_to_num(values[: dates[-1] + 1]), starts)


def opening_variance(squares: np.ndarray) -> float:
    """Estimate the variance with which a series begins."""
    early = squares[:75]
    return float(np.average(early, weights=_SMOOTHING ** np.arange(len(early))) + 1e-4)


def _regress(y: np.ndarray, x: np.ndarray, count: int) -> tuple[np.ndarray, list[int]]:
    """Select regressors forward by an extended BIC on the first `count` observations.

    Volatile days get less weight, so that a few of them cannot decide.
    """
    recent = _smoothed(y[:count] ** 2)[1:]
    weights = 1 / np.sqrt(0.05 * np.median(recent) + recent + 1e-12)[:, None]
    design = np.column_stack([np.ones_like(y), x, y])
    weighted = design[:count] * weights
    gram = weighted.T @ weighted
    penalty, chosen, k = np.log(count * max(x.shape[1], 1)), [], 0
    while True:
        chosen.append(k)
        gram = gram - np.outer(gram[k], gram[k] / gram[k, k])
        gains = gram[-1, :-1] ** 2 / np.maximum(np.diagonal(gram)[:-1], 1e-6)
        k = int(gains.argmax())
        if count * gains[k] < penalty * gram[-1, -1] or len(chosen) > count // 20:
            break
    coefficients = np.linalg.lstsq(weighted[:, chosen], weighted[:, -1])[0]
    return y - design[:, chosen] @ coefficients, [k - 1 for k in chosen[1:]]


def _span_power(residuals: np.ndarray, spans: np.ndarray) -> float:
    """Estimate k, where a return that spans s dates of the panel has s**k times the variance.

    It maximises a Student-t likelihood with 6 degrees of freedom, times a weak prior about 1/2.
    """
    longer = spans > 1
    squares = (residuals**2 / (_smoothed(residuals**2)[:-1] + 1e-12))[longer, None]
    factors = spans[longer, None] ** _SPAN_POWERS
    loss = -student_t_log_density(squares, 6, 4 * factors).sum(0)
    return float(_SPAN_POWERS[np.argmin(loss + 4 * (_SPAN_POWERS - 0.5) ** 2)])


def _smoothed(squares: np.ndarray) -> np.ndarray:
    """Give the exponentially weighted variance before the first square, and after each."""
    whole = pd.Series(np.append(opening_variance(squares), squares))
    return whole.ewm(alpha=1 - _SMOOTHING, adjust=False).mean().to_numpy()
