"""The forecast of a composite estimate."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from eccc_jax.analysis.draws import horizons
from eccc_jax.analysis.forecasts.forecast import Forecast
from eccc_jax.analysis.risk import measures
from eccc_jax.analysis.wide import simulation
from eccc_jax.analysis.wide.paths import WidePaths, with_variances
from eccc_jax.exceptions import ModelError, check_count
from eccc_jax.limits import check_size
from eccc_jax.runtime import lazy_xarray as xr
from eccc_jax.runtime.seeds import resolve_seed
from eccc_jax.tables.sheet import Sheet, sheet_of

_SHORTER = "Ask for a shorter horizon."


class WideForecast(Forecast):
    """Returns of many series over the next `horizon` periods.

    Means and volatilities are exact, and so is all of the first period. Later risks are simulated.
    Later covariances use Engle and Sheppard's (2001) approximation, in which Q decays to its target
    at the rate a + b.
    """

    def __init__(
        self, past: WidePaths, series: list[str], horizon: int, paths: int | None, seed: int | None
    ) -> None:
        horizon = check_count("horizon", horizon)
        check_size("The forecast", horizon * max(len(series), horizon), _SHORTER)
        if paths is None:
            paths = min(max(4_000_000 // (horizon * len(series)), 10_000), 100_000)
        paths = check_count("paths", paths)
        self.horizon, self.seed = horizon, resolve_seed(seed)
        self._series, self._wide, self._count = series, past, paths
        self._variance = simulation.expected_variances(past, self.horizon)
        self._risks: dict[tuple, np.ndarray] = {}

    @property
    def mean(self) -> pd.DataFrame:
        """Return the expected return of each period, (horizon, N)."""
        return self._label(np.tile(self._wide.mean, (self.horizon, 1)))

    @property
    def volatility(self) -> pd.DataFrame:
        """Return the standard deviation of each period's returns, (horizon, N)."""
        return self._label(np.sqrt(self._variance))

    @property
    def exact(self) -> xr.DataArray:
        """Tell which entries of `covariance` have a closed form. The rest are approximate."""
        self._check_matrices(len(self._series))
        first = np.arange(self.horizon)[:, None, None] == 0
        return self._label(first | np.eye(len(self._series), dtype=bool))

    def interval(self, *_: Any, **__: Any) -> NoReturn:
        """Refuse: a composite estimate has no measure of its uncertainty."""
        raise ModelError("A composite estimate has no standard errors, and so no intervals.")

    def systemic_risk(self, *_: Any, **__: Any) -> NoReturn:
        """Refuse: this needs the forecast of a `subset`."""
        raise ModelError("Choose the series first: fit.subset([...]).forecast().systemic_risk().")

    def plot(self, *_: Any, **__: Any) -> NoReturn:
        """Refuse: this needs the forecast of a `subset`."""
        raise ModelError("Choose the series first: fit.subset([...]).forecast(20).plot().")

    def sheet(self) -> Sheet:
        spread = self.volatility.agg(["min", "median", "max"], axis=1)
        return sheet_of(spread, f"Forecast of each period's volatility, over {self._size}")

    def __repr__(self) -> str:
        return f"<Forecast: {self.horizon} steps of {self._size}>"

    @property
    def _size(self) -> str:
        return f"{len(self._series):,} series"

    @cached_property
    def _returns(self) -> np.ndarray:
        size = self._count * self.horizon * len(self._series)
        check_size("The simulated paths", size, "Ask for fewer paths or a shorter horizon.")
        return simulation.simulate_jointly(self._wide, *self._design, lambda returns: returns)

    @property
    def _design(self) -> tuple[int, int, int]:
        return self.horizon, self._count, self.seed

    def _check_matrices(self, series: int) -> None:
        size = 3 * self.horizon * series**2
        check_size("The covariances of all periods, with their working copies,", size, _SHORTER)

    def _covariance(self, cumulative: bool) -> np.ndarray:
        return self._covariance_of(list(range(len(self._series))), cumulative)

    def _covariance_of(self, chosen: list[int], cumulative: bool) -> np.ndarray:
        self._check_matrices(len(chosen))
        dcc = self._wide.correlation.of_series(chosen)
        departure = dcc.at(len(dcc.u)) - dcc.target
        values = np.empty((self.horizon, *departure.shape))
        for k, variances in enumerate(self._variance[:, chosen]):
            values[k] = with_variances(dcc.target + (dcc.a + dcc.b) ** k * departure, variances)
        return np.cumsum(values, axis=0, out=values) if cumulative else values

    def _risk(self, measure: str, level: float, weights: Any, cumulative: bool) -> Any:
        tail = measures.tail_probability(level)
        w = None if weights is None else measures.portfolios(weights, self._series)[:, 0]
        key = tail, None if w is None else w.tobytes(), cumulative
        if key not in self._risks:  # Both measures come from one simulation.
            self._risks[key] = self._losses(tail, w, cumulative)
        values = self._risks[key][measures.Risk._fields.index(measure)].copy()
        if w is None:
            return self._label(values)
        return pd.Series(values[:, 0], horizons(self.horizon), name=measure)

    def _losses(self, tail: float, w: np.ndarray | None, cumulative: bool) -> np.ndarray:
        """Return both measures of risk, as (measure, horizon, portfolio)."""
        wide, variance = self._wide, self._variance[0]
        if w is None:
            first = wide.risk(wide.mean, np.sqrt(variance), tail)
        else:
            held = np.flatnonzero(w)
            wide, variance, w = wide.of_series(held), variance[held], w[held]
            covariance = with_variances(wide.correlation.at(len(wide.variance)), variance)
            first = wide.risk(wide.mean @ w, np.sqrt(w @ covariance @ w), tail)
        if self.horizon == 1:
            return np.array(first)[:, None]
        count = measures.count_in_tail(self._count, tail)

        def sampled(returns: np.ndarray) -> np.ndarray:
            later = (returns.cumsum(1) if cumulative else returns)[:, 1:]
            return np.array(measures.risk_of_worst(later, count))

        if w is None:
            later = simulation.simulate_each(wide, *self._design, sampled)
        else:
            check_size(
                "The portfolio's paths", 4 * self._count * self.horizon, "Ask for fewer paths."
            )
            later = sampled(
                simulation.simulate_jointly(wide, *self._design, lambda x: x @ w[:, None])
            )
        return np.concatenate([np.array(first)[:, None], later], axis=1)
