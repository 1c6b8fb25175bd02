"""What a posterior and an estimate have in common."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from eccc_jax.analysis import checks
from eccc_jax.analysis.draws import DRAWS, Interval, thin
from eccc_jax.analysis.forecast import Forecast
from eccc_jax.analysis.impulses import ImpulseResponses
from eccc_jax.analysis.new_rows import extend
from eccc_jax.analysis.paths import PATHS, mean_path, path_interval
from eccc_jax.analysis.persistence import persistence, persistence_interval
from eccc_jax.analysis.spillovers import Spillovers
from eccc_jax.exceptions import check_choice, check_count
from eccc_jax.model.target import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOTS = ("volatility", "correlation", "forecast", "spillovers", "responses")


class Result:
    """Parameter values on data: one vector for an estimate, and many for a posterior.

    A posterior answers from `draws` of its draws, evenly spread; a larger number uses more, up to
    all. Paths are posterior means, in the units of the data, and `interval` gives their bands.
    """

    _PLOTS: tuple[str, ...] = PLOTS

    def __init__(self, target: Target, thetas: np.ndarray) -> None:
        """`target` is the model on its data, and `thetas` has a free vector in each row."""
        self.target, self.thetas = target, thetas

    @property
    def model(self) -> Any:
        """The `Model` that was fitted, with its restrictions."""
        return self.target.model

    def volatility(self, *, draws: int = DRAWS) -> pd.DataFrame:
        """The standard deviation of each date's returns, given the dates before it."""
        return self._path("volatility", draws)

    def correlation(self, *, draws: int = DRAWS) -> xr.DataArray:
        """The conditional correlations, (date, series, other)."""
        return self._path("correlation", draws)

    def covariance(self, *, draws: int = DRAWS) -> xr.DataArray:
        """The conditional covariances, (date, series, other)."""
        return self._path("covariance", draws)

    def fitted_means(self, *, draws: int = DRAWS) -> pd.DataFrame:
        """The expected return of each date, given the dates before it."""
        return self._path("fitted_means", draws)

    def residuals(self, *, draws: int = DRAWS) -> pd.DataFrame:
        """The returns less their fitted means."""
        return self._path("residuals", draws)

    def standardised_residuals(self, *, draws: int = DRAWS) -> pd.DataFrame:
        """The residuals over their volatilities. They are still correlated across series."""
        return self._path("standardised_residuals", draws)

    def persistence(self, *, draws: int = DRAWS) -> pd.DataFrame:
        """The median persistence, half-life in rows and long-run variance of each series.

        Where `near_boundary` is true, the last two are poorly determined.
        """
        return persistence(self.target, thin(self.thetas, draws))

    def interval(self, name: str, level: float = 0.9, *, draws: int = DRAWS) -> Interval:
        """The lower and upper credible limits of a path, such as "volatility", or "persistence".

        An estimate is one parameter vector, so both of its limits are the answer itself.
        """
        check_choice("name", name, [*PATHS, "persistence"])
        if name == "persistence":
            return persistence_interval(self.target, thin(self.thetas, draws), level)
        return path_interval(self.target, thin(self.thetas, draws), name, level)

    def filter(self, new_rows: Any) -> Self:
        """A copy that has also seen these later rows. Its parameters and its past are unchanged."""
        carried = copy.copy(self)
        carried.target = extend(self.target, new_rows)
        return carried

    def forecast(
        self,
        horizon: int = 1,
        *,
        regressors: Any = None,
        paths: int | None = None,
        draws: int = DRAWS,
        seed: int | None = None,
    ) -> Forecast:
        """Predict the next `horizon` rows. A model with `regressors` needs their values on them.

        `paths` is the number of simulated paths: 100,000 by default, and fewer for long horizons
        or many series.
        """
        return Forecast(self.target, thin(self.thetas, draws), horizon, regressors, paths, seed)

    def spillovers(
        self, horizon: int = 20, *, shock: float = -2.0, draws: int = DRAWS
    ) -> Spillovers:
        """Shares of variance by source, and responses to a `shock` in standard deviations."""
        return Spillovers(self.target, thin(self.thetas, draws), horizon, shock)

    def impulse_responses(
        self, date: Any = None, shock: Any = None, horizon: int = 20, *, draws: int = DRAWS
    ) -> ImpulseResponses:
        """For BEKK: how the shock of a `date`, by default the last, moves later covariances.

        `shock` has standard deviations by series, in place of the shock that occurred.
        """
        return ImpulseResponses(self.target, thin(self.thetas, draws), date, shock, horizon)

    def ljung_box(self, lags: int = 10, *, draws: int = DRAWS) -> pd.DataFrame:
        """Test the standardised residuals and their squares for autocorrelation."""
        return checks.ljung_box(self.target, thin(self.thetas, draws), lags)

    def engle_sheppard(self, lags: int = 5, *, draws: int = DRAWS) -> pd.Series:
        """Test for constant correlations. A small p-value speaks for DCC or VCC over CCC."""
        return checks.engle_sheppard(self.target, thin(self.thetas, draws), lags)

    def predictive_check(
        self, replications: int = 500, *, level: float = 0.9, seed: int | None = None
    ) -> pd.DataFrame:
        """Compare statistics of the returns with those of samples simulated from the result.

        `p_value` is the share of samples at or above the observed value: near 0 or 1 is a misfit.
        """
        check_count("replications", replications)
        thetas = thin(self.thetas, replications)
        return checks.predictive_check(self.target, thetas, replications, level, seed)

    def plot(
        self, kind: str = "volatility", *, only: Sequence[str] | None = None, level: float = 0.9
    ) -> "Figure":
        """Draw the "volatility", "correlation", "forecast", "spillovers" or "responses".

        `only` picks series, and `level` is that of the bands.
        """
        from eccc_jax.plots.paths import plot_correlation, plot_volatility

        check_choice("kind", kind, self._PLOTS)
        if kind == "forecast":
            return self.forecast(20, seed=0).plot(only=only, level=level)
        if kind in ("spillovers", "responses"):
            return self.spillovers().plot(kind, only=only, level=level)
        draw = plot_volatility if kind == "volatility" else plot_correlation
        return draw(self._path(kind, DRAWS), self.interval(kind, level), level, only)

    def _path(self, name: str, draws: int) -> Any:
        return mean_path(self.target, thin(self.thetas, draws), name)
