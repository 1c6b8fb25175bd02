"""The dates at which a level of volatility shifts, told apart from what GARCH explains.

A series is a Student-t GARCH(1,1) times a step function. A step must raise the log likelihood by
max(log T, 8), where log T is the BIC's penalty for a date and a size. One series says little, so
breaks are first sought in the variance common to all series. A series then accepts one of those
dates if it raises its log likelihood by 3.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
import scipy  # Its `optimize` is slow to import, and loads on first use.
from scipy import special
from scipy.linalg.blas import dtbsv

from eccc_jax.data.halts import without_halts
from eccc_jax.data.labels import label_text
from eccc_jax.data.panel_moments import panel_squares
from eccc_jax.messages import listed
from eccc_jax.model.distributions import student_t_log_density
from eccc_jax.model.specification import Specification
from eccc_jax.model.target import Target
from eccc_jax.runtime.threads import single_threaded_blas

SHORTEST = 20
"""At least this many observations lie between two breaks, or between a break and an end."""
SAME_BREAK = 0.02
"""Breaks that are closer than this share of the sample count as one."""
_MOST = 10
_LEAST_PENALTY, _PENALTY_OF_A_KNOWN_DATE = 8.0, 3.0
_NAMES = "logit_persistence", "logit_arch_share", "log_level", "log_excess_nu"
_MEAN = np.array([3.0, -2.3, 0.0, math.log(6)])
_SD = np.array([1.5, 1.0, 1.0, 1.0])
"""The GARCH parameters have normal priors like the network's, without its asymmetry."""

_Model = TypeVar("_Model", bound=Specification)


def breaks_of(target: Target) -> dict[str, list[int]]:
    """Find the positions of each series' breaks, except those that its regressors already model."""
    table, het = target.data.sample, target.model.variance.het

    def modelled(name: str, t: int) -> bool:
        near = table.iloc[max(t - (reach := int(SAME_BREAK * len(table)) + 1), 0) : t + reach]
        return any(table[z].nunique() == 2 == near[z].nunique() for z in het.of(name))

    found = break_positions(table[list(target.series)])
    return {
        name: [t for t in positions if not modelled(name, t)] for name, positions in found.items()
    }


def breaks_in_words(target: Target) -> str:
    """Name the series and dates of the breaks that the model lacks, or return "" if it has all."""
    dated = [
        f"{name} at {label_text(target.table.index[t])}"
        for name, positions in breaks_of(target).items()
        for t in positions
    ]
    return listed(dated, 4)


def pooled_breaks(target: Target) -> dict[str, list[int]]:
    """Give each series the breaks of all, since one missed in a receiver causes a spurious link."""
    kept: list[int] = []
    for t in sorted({t for own in breaks_of(target).values() for t in own}):
        if not kept or t - kept[-1] > SAME_BREAK * target.fitted_rows:
            kept.append(t)
    return dict.fromkeys(target.series, kept)


def takes_dummies(model: Specification) -> bool:
    """Tell whether the model's variances can have regressors."""
    return "het" in {field.name for field in dataclasses.fields(model.variance)}  # type: ignore[arg-type]


def with_dummies(
    model: _Model, table: pd.DataFrame, positions: Mapping[str, Sequence[int]]
) -> tuple[_Model, pd.DataFrame]:
    """Return the model with a shift of each variance at its positions, and the table for it."""
    if not any(positions.values()):
        return model, table
    table, variance = table.copy(), model.variance
    het = {name: list(variance.het.of(name)) for name in table if name not in model.regressors}
    for name, own in positions.items():
        for t in own:
            table[dummy := f"from {label_text(table.index[t])}"] = 1.0 * (
                np.arange(len(table)) >= t
            )
            if dummy not in het[name]:
                het[name].append(dummy)
    shifting = dataclasses.replace(variance, het=het)  # type: ignore[type-var]
    return dataclasses.replace(model, variance=shifting), table


def break_positions(table: pd.DataFrame) -> dict[str, list[int]]:
    """Find the breaks in a checked table, as positions. Halts are left out of each series."""
    traded = without_halts(table)
    shocks = ((traded - traded.mean()) / traded.std(ddof=0)).to_numpy()
    seen, found = ~np.isnan(shocks), {}
    with single_threaded_blas():
        common = np.zeros(0, int)
        if shocks.shape[1] > 1:
            dates = np.flatnonzero(seen.any(1))
            common = dates[_Series(panel_squares(shocks[dates]), shocks.shape[1]).search([])]
        for name, x, traded_on in zip(table, shocks.T, seen.T, strict=True):
            dates = np.flatnonzero(traded_on)
            known = np.unique(np.searchsorted(dates, common))
            known = known[(known >= SHORTEST) & (known <= len(dates) - SHORTEST)]
            own = _Series(x[dates] ** 2, 1).search(known.tolist()) if len(dates) else []
            found[name] = dates[own].tolist()
    return found


def shared_shifts(squares: np.ndarray, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Find the positions and log sizes of the breaks in a mean of `dimension` squared shocks."""
    best = _Series(squares, dimension).best([])
    return np.array(best.rows, int), best.x[len(_NAMES) :]


def garch_filter(terms: np.ndarray, b: float, before: float = 0.0) -> np.ndarray:
    """Solve h[t] = terms[t] + b h[t-1] as a banded system, since scipy.signal is slow to import."""
    h = terms.copy()
    h[0] += b * before
    return dtbsv(1, np.full((2, len(h)), -b, order="F"), h, lower=1, diag=1, overwrite_x=1)


class _Fit(NamedTuple):
    rows: list[int]
    x: np.ndarray
    """The unconstrained GARCH parameters in the order of `_NAMES`, then each step's log size."""
    value: float


class _Series(NamedTuple):
    """Squared shocks, each a mean over `dimension` uncorrelated series."""

    squares: np.ndarray
    dimension: int

    def search(self, known: Sequence[int]) -> list[int]:
        return sorted(self.best(known).rows)

    def best(self, known: Sequence[int]) -> _Fit:
        """Find the breaks by forward selection and backward elimination.

        A `known` date that belongs to another series can lead the search astray, so it starts
        both from those dates and from none.
        """

        def penalised(fit: _Fit) -> float:
            penalty = max(math.log(len(self.squares)), _LEAST_PENALTY)
            return fit.value - sum(
                _PENALTY_OF_A_KNOWN_DATE if r in known else penalty for r in fit.rows
            )

        starts = [list(known), []] if known else [[]]
        return max((self._from(x, penalised) for x in starts), key=penalised)

    def _from(self, start: list[int], penalised: Callable[[_Fit], float]) -> _Fit:
        """Search from these breaks. Look two ahead, because a crisis needs one at each end."""
        best = fit = self._fit(start, np.append(_MEAN, np.zeros(len(start))))
        while len(fit.rows) < min(len(best.rows) + 2, _MOST) and (more := self._one_more(fit)):
            best = max(best, fit := more, key=penalised)
        while best.rows:
            fewer = max((self._without(best, k) for k in range(len(best.rows))), key=penalised)
            if penalised(fewer) < penalised(best):
                break
            best = fewer
        return best

    def _one_more(self, fit: _Fit) -> _Fit | None:
        """Add the break that is best for independent data, then move each as GARCH prefers."""
        rows = self._open_rows(fit.rows)
        if not len(rows):
            return None
        edges = np.array([0, *sorted(fit.rows), len(self.squares)])
        after = np.searchsorted(edges, rows)
        sums = np.append(0, np.cumsum(np.sqrt(self.squares) + 1e-3))

        def cost(first: np.ndarray, last: np.ndarray) -> np.ndarray:
            return (last - first) * np.log((sums[last] - sums[first]) / (last - first))

        first, last = edges[after - 1], edges[after]
        row = rows[np.argmax(cost(first, last) - cost(first, rows) - cost(rows, last))]
        cuts, x, _ = self._fit([*fit.rows, int(row)], np.append(fit.x, 0.0))
        for k in reversed(range(len(cuts))):
            cuts = self._moved(cuts, k, x)
        return self._fit(cuts, x)

    def _moved(self, cuts: list[int], k: int, x: np.ndarray) -> list[int]:
        """Move break k to the best date nearby, by a coarse and then a fine grid search."""
        rows, coarse = self._open_rows(cuts[:k] + cuts[k + 1 :]), max(len(self.squares) // 200, 1)
        for step, reach in (coarse, 20 * coarse), (1 + coarse // 20, coarse):
            near = rows[(np.abs(rows - cuts[k]) <= reach) & ((rows - cuts[k]) % step == 0)]
            tried = ([*cuts[:k], int(row), *cuts[k + 1 :]] for row in near)
            cuts = max(tried, key=lambda cuts: self._log_posterior(cuts, x))
        return cuts

    def _open_rows(self, cuts: list[int]) -> np.ndarray:
        rows = np.arange(SHORTEST, len(self.squares) - SHORTEST + 1)
        return rows[(np.abs(rows[:, None] - cuts) >= SHORTEST).all(1)]

    def _without(self, fit: _Fit, k: int) -> _Fit:
        return self._fit(fit.rows[:k] + fit.rows[k + 1 :], np.delete(fit.x, len(_NAMES) + k))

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
        """The network's prior keeps the GARCH parameters in bounds; the steps have no prior."""
        *logits, log_mean_level, log_excess_nu = garch_params = x[: len(_NAMES)]
        persistence, share = special.expit(logits)
        nu, d = 2 + math.exp(log_excess_nu), self.dimension
        steps = np.zeros(len(self.squares))
        steps[rows] = x[len(_NAMES) :]
        log_level = steps.cumsum()
        z = self.squares * np.exp(log_level.mean() - log_level)
        arch, opening = persistence * share, z[:SHORTEST].mean()
        terms = math.exp(log_mean_level) * (1 - persistence) + arch * np.append(opening, z[:-1])
        h = garch_filter(terms, persistence - arch, opening)
        # The optimiser's tolerance is relative to this value, which leaves out the constant in pi.
        log_likelihood = student_t_log_density(d * z, nu, (nu - 2) * h, d).sum()
        log_likelihood += len(z) * d / 2 * math.log(math.pi)
        return log_likelihood - (((garch_params - _MEAN) / _SD) ** 2).sum() / 2
