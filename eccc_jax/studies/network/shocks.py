"""Turning returns into each equation's data, which depend on no unit and no order of columns."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.studies.network.equation import (
    OWN_SHIFTS,
    PANEL_SHIFTS,
    STRIDE,
    Equation,
    ShiftProcess,
)

_SMOOTHING = 0.94
_NEVER = -1e3


class Periods(NamedTuple):
    """How observations fall into periods. Those before `first` only start the recursion."""

    first: int
    stride: int
    number: int

    @classmethod
    def of(cls, count: int, exact_dates: bool = False) -> "Periods":
        stride = 1 if exact_dates else STRIDE
        return cls((count - 1) % stride + 1, stride, (count - 1) // stride)


class Shocks(NamedTuple):
    """Residuals of the means, each with a mean square of 1."""

    values: np.ndarray
    terms: list[list[tuple[int, int]]]
    """For each mean, the series and the lag of its regressors."""
    earlier: np.ndarray
    """Whether market j closes before market i on the same date, as [i, j]."""

    def equation(
        self, i: int, log_odds: float, shifts: ShiftProcess | None, exact_dates: bool = False
    ) -> Equation:
        """Make series i's equation. `shifts` is the prior of shifts at unknown dates, if any."""
        first, stride, count = Periods.of(len(self.values), exact_dates)
        now, before = self.values[first:], self.values[first - 1 : -1]
        known = np.delete(np.where(self.earlier[i], now, before), i, axis=1)
        last = before[:, i]
        own = np.column_stack([last**2, -last * np.abs(last), now[:, i] ** 2]).astype("f4")
        return Equation(
            own.reshape(count, stride, 3),
            np.ascontiguousarray(known**2, "f4"),
            _opening(before[:, i] ** 2),
            log_odds,
            shifts or ShiftProcess.anywhere_in(count, OWN_SHIFTS),
            searching=shifts is not None,
        )

    def panel(self) -> Equation:
        """Make the equation of one variance that all series share. It has no links and no sign."""
        count, n = self.values.shape
        sizes = np.tile(np.sqrt(common_squares(self.values))[:, None], n)
        shifts = ShiftProcess.anywhere_in(Periods.of(count).number, PANEL_SHIFTS)
        common = self._replace(values=sizes).equation(0, _NEVER, shifts)
        return common._replace(own=common.own * np.array([1, 0, 1], "f4"), dimension=float(n))


def shocks(returns: np.ndarray, lags: int, earlier: np.ndarray) -> Shocks:
    """Each mean takes the lagged returns, and those of earlier markets, that the BIC selects."""
    y, n = (returns - returns.mean(0)) / returns.std(0), returns.shape[1]
    lagged = np.hstack([np.pad(y, ((lag, 0), (0, 0)))[: len(y)] for lag in range(lags + 1)])
    residuals, terms = np.empty_like(y), []
    for i in range(n):
        offered = np.flatnonzero(np.append(earlier[i], np.ones(n * lags, bool)))
        residuals[:, i], chosen = _regress(y[:, i], lagged[:, offered])
        terms.append([(int(k % n), int(k // n)) for k in offered[chosen]])
    return Shocks(residuals / np.sqrt((residuals**2).mean(0)), terms, earlier)


def common_squares(shocks: np.ndarray) -> np.ndarray:
    """Give each date's mean square, once the series have been made uncorrelated."""
    return len(shocks) * (np.linalg.svd(shocks, full_matrices=False)[0] ** 2).mean(1)


def _regress(y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Select regressors forward by an extended BIC, with less weight on volatile days."""
    recent = pd.Series(np.append(_opening(y**2), y**2)).ewm(alpha=1 - _SMOOTHING, adjust=False)
    recent = recent.mean().to_numpy()[1:]
    weights = 1 / np.sqrt(0.05 * np.median(recent) + recent + 1e-12)[:, None]
    design = np.column_stack([np.ones_like(y), x, y])
    weighted = design * weights
    gram = weighted.T @ weighted
    penalty, chosen, k = np.log(len(y) * max(x.shape[1], 1)), [], 0
    while True:
        chosen.append(k)
        gram = gram - np.outer(gram[k], gram[k] / gram[k, k])
        gains = gram[-1, :-1] ** 2 / np.maximum(np.diagonal(gram)[:-1], 1e-6)
        k = int(gains.argmax())
        if len(y) * gains[k] < penalty * gram[-1, -1] or len(chosen) > len(y) // 20:
            break
    coefficients = np.linalg.lstsq(weighted[:, chosen], weighted[:, -1])[0]
    return y - design[:, chosen] @ coefficients, [k - 1 for k in chosen[1:]]


def _opening(squares: np.ndarray) -> float:
    """Estimate the variance with which a series begins."""
    early = squares[:75]
    return float(np.average(early, weights=_SMOOTHING ** np.arange(len(early))) + 1e-4)
