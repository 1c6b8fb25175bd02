"""The predictive distribution of the periods to come, and the decisions that follow from it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eccc_jax.analysis.draws import Interval, OverDraws, horizons, labelled, quantiles, tails, thin
from eccc_jax.analysis.forecasts import prediction
from eccc_jax.analysis.forecasts.scenarios import Scenarios
from eccc_jax.analysis.paths.filtering import finish, warn_if_absurd
from eccc_jax.analysis.risk import measures, portfolios, tail_events
from eccc_jax.analysis.risk.measures import Weights
from eccc_jax.analysis.risk.systemic import MEASURES, SystemicRisk, SystemicSpec
from eccc_jax.data.check import Data
from eccc_jax.data.labels import label_text
from eccc_jax.data.plausibility import Predicted, absurd_forecast
from eccc_jax.exceptions import DataWarning, ModelError, check_choice, check_count, check_flag, warn
from eccc_jax.limits import LENGTH, check_size
from eccc_jax.model.simulation import Given, read_regressors
from eccc_jax.model.target import Target
from eccc_jax.runtime import lazy_xarray as xr
from eccc_jax.runtime.seeds import resolve_seed
from eccc_jax.tables.html import Tabular
from eccc_jax.tables.sheet import Sheet, sheet_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PATHS_PER_DRAW = 20
"""The fewest paths from which a draw's own correlations are estimated."""
_JUDGED_PATHS = 5_000
_NORMAL_99 = 2.576
"""A normal return exceeds this many volatilities, up or down, once in a hundred."""


class Forecast(Tabular):
    """The predictive distribution of the coming returns, as a result's `forecast` gives it.

    A posterior's forecast mixes over its draws, so it includes parameter uncertainty. Paths are
    simulated only when an answer needs them.

    Attributes
    ----------
    horizon : int
        The number of periods ahead.
    seed : int
        The seed of the simulation, with which it can be repeated.

    Notes
    -----
    The means are exact, and so is the first period's covariance matrix. `exact` tells which later
    entries are. With `GARCH`, later covariances between series are simulated, since the expected
    product of two volatilities has no closed form. Its later variances are exact, except:

    - for skewed errors with asymmetry;
    - for skewed Student-t errors with DCC or VCC;
    - for a VAR of several series, from the third step.

    Where the shocks' variances are exact, only their correlations come from the simulation. A
    symmetric BEKK's covariances are all exact. EGARCH's later ones are simulated where they exist.
    """

    def __init__(
        self,
        target: Target,
        thetas: np.ndarray,
        horizon: int,
        regressors: Data | None,
        paths: int | None,
        seed: int | None,
        over_draws: OverDraws[Forecast] | None = None,
    ) -> None:
        horizon = check_count("horizon", horizon)
        self._over_draws = over_draws
        n = len(target.series)
        if paths is None:
            usual = min(max(4_000_000 // (horizon * n), 2_000), 100_000)
            paths = max(usual, _PATHS_PER_DRAW * len(thetas))
        paths = check_count("paths", paths)
        thetas = thin(thetas, max(paths // _PATHS_PER_DRAW, 1))
        remedy = "Ask for a shorter horizon, or fewer draws or paths."
        check_size("The forecast", max(len(thetas) * horizon * n * n, paths), remedy)
        check_count("horizon", horizon, most=LENGTH)
        given = Given.of(target.model, read_regressors(target.model, regressors, horizon))
        self.horizon, self.seed = horizon, resolve_seed(seed)
        self._series, self._recursion = list(target.series), target.recursion
        self._p, origin, self._past = finish(target, thetas)
        self._observed, self._found_absurd = target.table[self._series], False
        self._scenarios = Scenarios(self._recursion, self._p, origin, given, paths, self.seed)
        self._expected = prediction.expect(self._recursion, self._p, origin, given)
        if not all(np.isfinite(x).all() for x in self._expected):
            warn_if_absurd(target, self._past)
            raise ModelError(
                f"The forecast from {label_text(target.table.index[-1])} overflows within "
                f"{horizon} steps: the model is explosive, an EGARCH has met a jump, or the "
                "regressors are far from those it was fitted to. Check the last observations, or "
                "ask for a shorter horizon."
            )
        variance = self._expected.variance.mean(0)
        self._warn_if_absurd(np.sqrt(variance) if variance.ndim == 2 else _deviations(variance))

    @property
    def mean(self) -> pd.DataFrame:
        """Return the expected return by horizon and series. It is exact."""
        return self._label(self._expected.mean.mean(0))

    @property
    def covariance(self) -> xr.DataArray:
        """Return the covariance of each period's returns, by `horizon`, `series` and `other`.

        It includes what a VAR carries on from earlier shocks, and the spread of the draws' means.
        """
        return self._label(self._covariance(cumulative=False))

    @property
    def volatility(self) -> pd.DataFrame:
        """Return the standard deviation of each period's returns, by horizon and series."""
        if not prediction.gives_variances(self._recursion):
            return self._label(_deviations(self._covariance(cumulative=False)))
        mean, variance, _ = self._expected
        return self._label(np.sqrt(variance.mean(0) + mean.var(0)))

    @property
    def exact(self) -> xr.DataArray:
        """Tell which entries of `covariance` have a closed form. The rest are simulated."""
        return self._label(prediction.exact_entries(self._recursion, self.horizon))

    @cached_property
    def paths(self) -> xr.DataArray:
        """Return the simulated returns, with the dimensions `path`, `horizon` and `series`."""
        coords = {"horizon": horizons(self.horizon), "series": self._series}
        return xr.DataArray(self._returns, coords, ("path", "horizon", "series"))

    def interval(self, name: str, level: float = 0.9) -> Interval[pd.DataFrame | xr.DataArray]:
        """Return the central interval of a forecast moment.

        It shows parameter uncertainty only. For the range of the returns, take quantiles of
        `paths`. The limits of a simulated moment also hold some noise, which more paths reduce.

        Parameters
        ----------
        name : {"mean", "volatility", "covariance"}
            The moment.
        level : float, default 0.9
            The interval's probability.

        Returns
        -------
        Interval
            The `lower` and `upper` limits, each in the form of the moment. They are quantiles over
            a posterior's draws, or over draws from an estimate's asymptotic normal distribution.
        """
        check_choice("name", name, ("mean", "volatility", "covariance"))
        ends = tails(level)
        if self._over_draws:
            return self._over_draws.answer.interval(name, level)
        return self._quantiles(name, ends)

    def _quantiles(self, name: str, ends: tuple[float, float]) -> Interval:
        values = self._expected.mean if name == "mean" else self._by_draw[0]
        values = _deviations(values) if name == "volatility" else values
        return Interval(*map(self._label, quantiles(values, ends)))

    def value_at_risk(
        self, level: float = 0.99, weights: Weights | None = None, *, cumulative: bool = True
    ) -> pd.DataFrame | pd.Series:
        r"""Compute the value at risk: the loss that is exceeded only with a small probability.

        Parameters
        ----------
        level : float, default 0.99
            The confidence level. Both 0.99 and 0.01 name the worst 1% of outcomes.
        weights : dict, Series or sequence of float, optional
            A portfolio's weights, in the order of the series or by name, where a series that is
            left out has none and one that is named again has the sum. They are not rescaled, and
            negative ones are short positions. By default each series is taken alone.
        cumulative : bool, default True
            Whether horizon h stands for the sum of the next h returns, or for the h-th alone.

        Returns
        -------
        DataFrame or Series
            The loss, in the units of the data: 1.5 means a return of -1.5. It is a DataFrame by
            horizon and series or, with `weights`, a Series by horizon.

        Notes
        -----
        For data that end at :math:`T`, the weights :math:`w` and a tail of :math:`\alpha`,

        .. math::

            \mathrm{P}_T[w' (r_{T+1} + \dots + r_{T+h}) \le -\mathrm{VaR}_h] = \alpha.

        The first step is exact for symmetric normal and Student-t errors. The rest is simulated,
        with a warning if fewer than 20 paths fall in the tail.
        """
        cumulative = check_flag("cumulative", cumulative)
        return self._risk("value_at_risk", level, weights, cumulative)

    def expected_shortfall(
        self, level: float = 0.99, weights: Weights | None = None, *, cumulative: bool = True
    ) -> pd.DataFrame | pd.Series:
        r"""Compute the expected shortfall: the mean loss beyond the value at risk.

        Parameters
        ----------
        level : float, default 0.99
            The confidence level. Both 0.99 and 0.01 name the worst 1% of outcomes.
        weights : dict, Series or sequence of float, optional
            A portfolio's weights, in the order of the series or by name, where a series that is
            left out has none and one that is named again has the sum. They are not rescaled, and
            negative ones are short positions. By default each series is taken alone.
        cumulative : bool, default True
            Whether horizon h stands for the sum of the next h returns, or for the h-th alone.

        Returns
        -------
        DataFrame or Series
            The loss, in the units of the data: 1.5 means a return of -1.5. It is a DataFrame by
            horizon and series or, with `weights`, a Series by horizon.

        Notes
        -----
        For data that end at :math:`T` and the loss :math:`L_h = -w' (r_{T+1} + \dots + r_{T+h})`,

        .. math:: \mathrm{ES}_h = \mathrm{E}_T[L_h \mid L_h \ge \mathrm{VaR}_h].

        It is exact where `value_at_risk` is. For EGARCH with fat-tailed errors it can be infinite
        past the first step, and is then NaN, with a warning.
        """
        cumulative = check_flag("cumulative", cumulative)
        return self._risk("expected_shortfall", level, weights, cumulative)

    def minimum_variance_weights(
        self, *, long_only: bool = False, only: Sequence[str] | None = None, cumulative: bool = True
    ) -> pd.DataFrame:
        """Compute the weights of the minimum-variance portfolio for each horizon.

        Parameters
        ----------
        long_only : bool, default False
            Whether to forbid negative weights, which are short positions.
        only : sequence of str, optional
            The series in the portfolio. By default it holds all.
        cumulative : bool, default True
            Whether horizon h stands for the sum of the next h returns, or for the h-th alone.

        Returns
        -------
        DataFrame
            The weights by horizon and series. Each horizon's sum to 1.
        """
        cumulative = check_flag("cumulative", cumulative)
        chosen = portfolios.places(only, self._series)
        covariance = self._covariance_of(chosen, cumulative)
        weights = portfolios.minimum_variance_weights(covariance, long_only)
        return labelled(weights, horizons(self.horizon), [self._series[k] for k in chosen])

    def hedge_ratios(self, hedge: str, *, cumulative: bool = True) -> pd.DataFrame:
        """Compute minimum-variance hedge ratios for each horizon.

        Parameters
        ----------
        hedge : str
            The series that is sold short.
        cumulative : bool, default True
            Whether horizon h stands for the sum of the next h returns, or for the h-th alone.

        Returns
        -------
        DataFrame
            The units of `hedge` to sell for each unit held, by horizon and series.

        References
        ----------
        Kroner and Sultan (1993).
        """
        cumulative = check_flag("cumulative", cumulative)
        check_choice("hedge", hedge, self._series)
        covariance, k = self._covariance(cumulative), self._series.index(hedge)
        return self._label(portfolios.hedge_ratios(covariance, k))

    def systemic_risk(
        self,
        system: str | Weights | None = None,
        level: float = 0.95,
        *,
        event: str = "at",
        cumulative: bool = True,
    ) -> SystemicRisk:
        """Compute CoVaR, delta CoVaR and marginal expected shortfall by horizon and series.

        Parameters
        ----------
        system : str, dict or sequence of float, optional
            One of the series, such as an index, or a portfolio's weights, by name or in the order
            of the series. By default it is the equally weighted portfolio.
        level : float, default 0.95
            The confidence level of each value at risk. Both 0.95 and 0.05 name the worst 5%.
        event : {"at", "beyond"}, default "at"
            Whether a series in distress is exactly at its value at risk, or at or beyond it.
        cumulative : bool, default True
            Whether horizon h stands for the sum of the next h returns, or for the h-th alone.

        Returns
        -------
        SystemicRisk
            The measures, as losses, for each series other than the system. They come from one
            predictive distribution, and so have no intervals.

        Notes
        -----
        The first step is exact for symmetric normal or Student-t errors with `event="at"`, and the
        rest comes from `paths`. Where the returns have no finite moments, as for EGARCH with
        Student-t errors, `mes` is NaN past the first step, and so is `delta_covar` with "beyond".
        """
        cumulative = check_flag("cumulative", cumulative)
        spec = SystemicSpec.of(self._series, system, level, event)
        w, errors, steps = spec.weights, self._recursion.errors, []
        if errors.elliptical and event == "at":
            mean, _, covariance = self._expected
            first = mean[:, 0] @ w, w.T @ covariance @ w
            steps.append(tail_events.mixture(*first, errors.degrees_of_freedom(self._p), spec.tail))
        if self.horizon > len(steps):
            spec.check_paths(self._scenarios.paths)
            returns = self._returns.cumsum(1) if cumulative else self._returns
            later = (w.T @ returns[:, h].T for h in range(len(steps), self.horizon))
            steps += [tail_events.sampled(x, spec.tail, event) for x in later]
        losses = np.stack([step.losses() for step in steps], axis=1)
        if self._lacks_moments():
            losses[[name in spec.moments for name in MEASURES], 1:] = np.nan
        return SystemicRisk(spec, horizons(self.horizon), losses)

    def plot(self, *, only: Sequence[str] | None = None, level: float = 0.9) -> Figure:
        """Draw a fan chart of each series' summed returns, beside its volatility.

        Parameters
        ----------
        only : sequence of str, optional
            The series to show. By default all are shown.
        level : float, default 0.9
            The probability of a posterior's band around the volatility. The fan always shows the
            central 50%, 90% and 99% of the simulated paths.

        Returns
        -------
        Figure
            A Matplotlib figure, made without pyplot.
        """
        from eccc_jax.plots.risk import plot_forecast

        band = self._quantiles("volatility", tails(level))
        return plot_forecast(self.paths, self.volatility, band, level, only)

    def sheet(self) -> Sheet:
        columns = {"mean": self.mean, "volatility": self.volatility}
        frame = pd.concat(columns, axis=1).swaplevel(axis=1)[self._series]
        return sheet_of(frame, "Forecast of each period's returns")

    def __repr__(self) -> str:
        return f"<Forecast: {self.horizon} steps of {', '.join(self._series)}>"

    @cached_property
    def _returns(self) -> np.ndarray:
        size = self._scenarios.paths * self.horizon * len(self._series)
        check_size("The simulated paths", size, "Ask for fewer paths or a shorter horizon.")
        returns = self._scenarios.returns()
        # A quantile is judged, because a few paths of a sound model are always extreme.
        far = quantiles(np.abs(thin(returns, _JUDGED_PATHS)), [0.99])[0]
        self._warn_if_absurd(far / _NORMAL_99)
        return returns

    @cached_property
    def _by_draw(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each draw's covariances of the returns and of their running sum."""
        shocks = prediction.shock_covariances(self._scenarios, self._expected)
        if lacking := self._lacks_moments():
            shocks[:, 1:] = np.nan
        each, summed = prediction.propagate(self._recursion, self._p, shocks)
        if not lacking:
            self._warn_if_absurd(_deviations(each.mean(0)))
        return each, summed

    def _warn_if_absurd(self, volatility: np.ndarray) -> None:
        """Warn, once, if the means or these volatilities of the periods ahead are absurd."""
        ahead = Predicted(self._expected.mean.mean(0), volatility)
        if not self._found_absurd and (text := absurd_forecast(self._observed, self._past, ahead)):
            self._found_absurd = True
            warn(text, DataWarning)

    def _lacks_moments(self) -> bool:
        """Tell whether returns past the first step have no finite moments, and warn if so."""
        variance, errors = self._recursion.variance, self._recursion.errors
        if lacking := self.horizon > 1 and variance.exponential and not errors.light_tails(self._p):
            warn(
                f"With {variance.describe()} and {errors.describe()}, variances and mean losses "
                "past the first step are infinite, so they are given as NaN. Value at risk and "
                "`paths` hold; for moments, use normal errors or GARCH.",
                UserWarning,
            )
        return lacking

    def _covariance(self, cumulative: bool) -> np.ndarray:
        """Return the mean of the draws' covariances, plus the covariance of their means."""
        means = self._expected.mean.cumsum(1) if cumulative else self._expected.mean
        apart = (means - means.mean(0)).transpose(1, 2, 0)
        return self._by_draw[cumulative].mean(0) + apart @ apart.mT / len(means)

    def _covariance_of(self, chosen: list[int], cumulative: bool) -> np.ndarray:
        return self._covariance(cumulative)[:, chosen][..., chosen]

    def _risk(self, measure: str, level: float, weights: Any, cumulative: bool) -> Any:
        tail, w = measures.tail_probability(level), measures.portfolios(weights, self._series)
        values = np.empty((self.horizon, w.shape[1]))
        exact = int(self._recursion.errors.elliptical)
        if exact:
            mean, _, covariance = self._expected
            deviation = _deviations(w.T @ covariance @ w)
            degrees = self._recursion.errors.degrees_of_freedom(self._p)
            first = measures.mixture_risk((mean[:, 0] @ w).T, deviation.T, degrees, tail)
            values[0] = getattr(first, measure)
        if self.horizon > exact:
            returns = self._returns @ w
            returns = returns.cumsum(1) if cumulative else returns
            values[exact:] = getattr(measures.sampled_risk(returns[:, exact:], tail), measure)
        if measure == "expected_shortfall" and self._lacks_moments():
            values[1:] = np.nan
        if weights is None:
            return self._label(values)
        return pd.Series(values[:, 0], horizons(self.horizon), name=measure)

    def _label(self, values: np.ndarray) -> Any:
        return labelled(values, horizons(self.horizon), self._series)


def portfolio_volatility(forecast: Forecast, weights: Sequence[float]) -> np.ndarray:
    """Return a portfolio's sd in each period, from the covariances of the series that it holds."""
    held = np.flatnonzero(weights)
    w = np.asarray(weights)[held]
    covariance = forecast._covariance_of(held.tolist(), cumulative=False)  # noqa: SLF001
    return np.sqrt(w @ covariance @ w)


def _deviations(covariance: np.ndarray) -> np.ndarray:
    return np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
