"""The dates at which a level of volatility shifts, told apart from what GARCH explains.

A series is a Student-t GARCH(1,1) times a step function. A step must raise the log likelihood by
log(rows), the BIC's price of a date and a size, and by at least 8. One series says little, so the
panel's common variance is searched first, and a series can then take those dates for less.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy  # Its `optimize` is slow to import, and loads on first use.
from scipy import special
from scipy.linalg.blas import dtbsv

from eccc_jax.api import Model
from eccc_jax.data.check import as_table, check_returns
from eccc_jax.data.labels import label_text, row_of
from eccc_jax.exceptions import DataError, ModelError, suggest
from eccc_jax.runtime.threads import single_threaded_blas
from eccc_jax.studies.network.equation import CORE_MEAN, CORE_SD
from eccc_jax.studies.network.shocks import common_squares

_SHORTEST = 20
"""Rows between two breaks, or a break and an end."""
_MOST = 10
_LEAST_PRICE, _PRICE_OF_A_KNOWN_DATE = 8.0, 3.0
_SYMMETRIC = [0, 1, 2, 4]
"""The coordinates of the network's prior, less the asymmetry."""


class Breaks(dict):
    """For each series, the labels of the first rows at a new level."""

    def add_to(self, model: Model, data: Any) -> tuple[Model, pd.DataFrame]:
        """The model with a shift of omega at each date, and the data with the dummies for them."""
        table, variance = as_table(data), model.variance
        if "het" not in {field.name for field in dataclasses.fields(variance)}:  # type: ignore[arg-type]
            raise ModelError(f"{type(variance).__name__} takes no regressors, and so no breaks.")
        het = {name: list(variance.het.of(name)) for name in table if name not in model.regressors}
        for name, dates in self.items():
            if name not in het:
                raise DataError(f"The data has no series {name!r}. {suggest(name, het)}")
            for row in (row_of(table.index, date) for date in dates):
                het[name].append(dummy := f"from {label_text(table.index[row])}")
                table[dummy] = 1.0 * (np.arange(len(table)) >= row)
        if not any(self.values()):
            return model, table
        shifting = dataclasses.replace(variance, het=het)  # type: ignore[type-var]
        return dataclasses.replace(model, variance=shifting), table


def variance_breaks(data: Any) -> Breaks:
    """The dates at which each series' level of volatility shifts, beyond what GARCH explains.

    `model, data = variance_breaks(data).add_to(model, data)` puts them into a model.
    """
    table = as_table(data)
    check_returns(table, least_rows=2 * _SHORTEST)
    return Breaks({name: list(table.index[rows]) for name, rows in break_rows(table).items()})


def break_rows(table: pd.DataFrame) -> dict[str, list[int]]:
    """`variance_breaks` of a checked table, as positions."""
    shocks = ((table - table.mean()) / table.std(ddof=0)).to_numpy()
    n = shocks.shape[1]
    with single_threaded_blas():
        common = _Series(common_squares(shocks), n).search(()) if n > 1 else []
        return {
            name: _Series(x**2, 1).search(common) for name, x in zip(table, shocks.T, strict=True)
        }


class _Fit(NamedTuple):
    rows: list[int]
    x: np.ndarray
    """The four coordinates of the GARCH model, then the log size of each step."""
    value: float


class _Series(NamedTuple):
    """Squared shocks, each a mean over `dimension` uncorrelated series."""

    squares: np.ndarray
    dimension: int

    def search(self, known: Sequence[int]) -> list[int]:
        """Add steps while one of the next two pays, as a crisis needs both; then drop the idle."""

        def net(fit: _Fit) -> float:
            price = max(math.log(len(self.squares)), _LEAST_PRICE)
            return fit.value - sum(
                _PRICE_OF_A_KNOWN_DATE if r in known else price for r in fit.rows
            )

        best = fit = self._fit(list(known), np.append(CORE_MEAN[_SYMMETRIC], np.zeros(len(known))))
        while len(fit.rows) < min(len(best.rows) + 2, _MOST) and (more := self._one_more(fit)):
            best = max(best, fit := more, key=net)
        while best.rows:
            fewer = max((self._without(best, k) for k in range(len(best.rows))), key=net)
            if net(fewer) < net(best):
                break
            best = fewer
        return sorted(best.rows)

    def _one_more(self, fit: _Fit) -> _Fit | None:
        """Cut where independent rows would be cut, then move every cut as GARCH prefers."""
        rows = self._open_rows(fit.rows)
        if not len(rows):
            return None
        edges = np.array([0, *sorted(fit.rows), len(self.squares)])
        after = np.searchsorted(edges, rows)
        sums = np.append(0, np.cumsum(np.sqrt(self.squares) + 1e-3))

        def spent(first: np.ndarray, last: np.ndarray) -> np.ndarray:
            return (last - first) * np.log((sums[last] - sums[first]) / (last - first))

        first, last = edges[after - 1], edges[after]
        row = rows[np.argmax(spent(first, last) - spent(first, rows) - spent(rows, last))]
        cuts, x, _ = self._fit([*fit.rows, int(row)], np.append(fit.x, 0.0))
        for k in reversed(range(len(cuts))):
            cuts = self._moved(cuts, k, x)
        return self._fit(cuts, x)

    def _moved(self, cuts: list[int], k: int, x: np.ndarray) -> list[int]:
        """With one cut at the best row nearby, by a coarse and then a fine scan."""
        rows, coarse = self._open_rows(cuts[:k] + cuts[k + 1 :]), max(len(self.squares) // 200, 1)
        for step, reach in (coarse, 20 * coarse), (1 + coarse // 20, coarse):
            near = rows[(np.abs(rows - cuts[k]) <= reach) & ((rows - cuts[k]) % step == 0)]
            tried = ([*cuts[:k], int(row), *cuts[k + 1 :]] for row in near)
            cuts = max(tried, key=lambda cuts: self._log_posterior(cuts, x))
        return cuts

    def _open_rows(self, cuts: list[int]) -> np.ndarray:
        rows = np.arange(_SHORTEST, len(self.squares) - _SHORTEST + 1)
        return rows[(np.abs(rows[:, None] - cuts) >= _SHORTEST).all(1)]

    def _without(self, fit: _Fit, k: int) -> _Fit:
        return self._fit(fit.rows[:k] + fit.rows[k + 1 :], np.delete(fit.x, 4 + k))

    def _fit(self, rows: list[int], start: np.ndarray) -> _Fit:
        found = scipy.optimize.minimize(
            lambda x: -self._log_posterior(rows, x),
            start,
            method="L-BFGS-B",
            bounds=[(-12, 12)] * len(start),
            options={"ftol": 1e-6},
        )
        return _Fit(rows, found.x, -found.fun)

    def _log_posterior(self, rows: list[int], x: np.ndarray) -> float:
        """The network's prior keeps the GARCH part in bounds; the steps have none."""
        (persistence, share), nu, d = special.expit(x[:2]), 2 + math.exp(x[3]), self.dimension
        steps = np.zeros(len(self.squares))
        steps[rows] = x[4:]
        log_level = steps.cumsum()
        z = self.squares * np.exp(log_level.mean() - log_level)
        news, opening = persistence * share, z[:_SHORTEST].mean()
        inflow = math.exp(x[2]) * (1 - persistence) + news * np.append(opening, z[:-1])
        inflow[0] += (persistence - news) * opening
        # h[t] = inflow[t] + b h[t-1], as a banded system. scipy.signal is slow to import.
        h = dtbsv(1, np.full((2, len(z)), news - persistence, order="F"), inflow, lower=1, diag=1)
        constant = math.lgamma((nu + d) / 2) - math.lgamma(nu / 2) - d / 2 * math.log(nu - 2)
        kernel = d * np.log(h).sum() + (nu + d) * np.log1p(d * z / (h * (nu - 2))).sum()
        prior = (((x[:4] - CORE_MEAN[_SYMMETRIC]) / CORE_SD[_SYMMETRIC]) ** 2).sum()
        return len(z) * constant - (kernel + prior) / 2
