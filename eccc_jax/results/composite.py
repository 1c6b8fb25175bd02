"""A composite-likelihood estimate of a DCC model, for up to a thousand series."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, NoReturn, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eccc_jax import limits
from eccc_jax.analysis.draws import labelled
from eccc_jax.analysis.forecasts.forecast import Forecast
from eccc_jax.analysis.paths.append import extend
from eccc_jax.analysis.risk import measures, portfolios
from eccc_jax.analysis.wide.forecast import WideForecast
from eccc_jax.analysis.wide.paths import WidePaths
from eccc_jax.data.labels import positions_of
from eccc_jax.exceptions import ModelError, check_choice
from eccc_jax.inference.ml.composite import CompositeRecord, composite_likelihood
from eccc_jax.messages import Message, Option
from eccc_jax.model.parameters import Restrictions
from eccc_jax.model.simulation import read_regressors
from eccc_jax.model.specification import Specification
from eccc_jax.model.target import Target
from eccc_jax.model.wide import COMPOSITE, WideTarget, bind_wide
from eccc_jax.results.composite_view import CompositeView
from eccc_jax.results.estimate import Estimate
from eccc_jax.results.inference_data import point_tree
from eccc_jax.runtime import lazy_xarray as xr
from eccc_jax.storage import archive, schema
from eccc_jax.storage.files import PathName
from eccc_jax.tables.html import Tabular
from eccc_jax.tables.sheet import Sheet, headed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from eccc_jax.api import Model

Dates = Hashable | Sequence[Hashable] | slice | None
Weights = Mapping[str, float] | ArrayLike | None

_NEED_STANDARD_ERRORS = {
    *("std_errors", "cov_params", "interval", "wald_test", "spillover_tests"),
    *("likelihood_ratio_test", "aic", "bic", "maxima"),
}


class _NoSuchAnswer(ModelError, AttributeError):
    """The command reports this as a refusal, and `hasattr` takes it for a missing attribute."""


class CompositeEstimate(Tabular):
    r"""A DCC model of up to 1,000 series, from `Model.fit` with `method="composite"`.

    No answer holds a matrix for every date unless it is asked to. There are no standard errors.
    `subset` gives every other answer of an `Estimate`, for up to 100 of the series.

    Attributes
    ----------
    target : WideTarget
        The model with its data, which names the `series` and the `dates`.

    Notes
    -----
    Step one fits each series' mean and variance, its margin, by normal quasi-maximum likelihood.
    DCC's target comes from the standardised residuals :math:`u_{i,t}`. Step two chooses `corr_a`,
    `corr_b` and `nu` to maximise the log likelihood of neighbouring columns,

    .. math:: \sum_t \sum_{i=1}^{N-1} \log p(u_{i,t}, u_{i+1,t} \mid u_{t-1}, u_{t-2}, \dots).

    References
    ----------
    Pakel, Shephard, Sheppard and Engle (2021); Engle, Ledoit and Wolf (2019).
    """

    view = property(CompositeView)

    def __init__(
        self,
        target: WideTarget,
        values: np.ndarray,
        record: CompositeRecord,
        matrix: np.ndarray | None = None,
    ) -> None:
        """Hold the `values` of the target's labels, and DCC's target `matrix` if it is known."""
        self.target, self.thetas, self.record, self._matrix = target, values[None], record, matrix

    @property
    def model(self) -> Model:
        """Return the `Model` that was fitted."""
        return cast("Model", self.target.model)

    @property
    def params(self) -> pd.Series:
        """Return the value of every parameter but those in `correlation_target`."""
        names = pd.Index(self.target.labels, name="parameter")
        return pd.Series(self.thetas[0].copy(), names, name="estimate")

    @property
    def margins(self) -> pd.DataFrame:
        """Tabulate each series' parameters and persistence, and whether its fit converged."""
        own, free = self.target.split(self.thetas[0])[0], self.target.single.parameters.free
        columns = [p.name.partition("[")[0] for p in free]
        table = pd.DataFrame(own, pd.Index(self.target.series, name="series"), columns, copy=True)
        persistence = own @ [p.group.weight if p.group.channel else 0.0 for p in free]
        converged = ~table.index.isin(self.record.unconverged)
        return table.assign(persistence=persistence, converged=converged)

    @property
    def correlation_target(self) -> pd.DataFrame:
        """Return the matrix about which the correlations move."""
        series = list(self.target.series)
        return pd.DataFrame(self._paths.correlation.target, series, series, copy=True)

    @property
    def converged(self) -> bool:
        """Tell whether every margin and the pairs reached a maximum. If not, a warning said so."""
        return self.record.converged

    @property
    def boundary(self) -> tuple[str, ...]:
        """Name the parameters, sums and persistences that ended at a limit of their range."""
        return self.record.boundary

    @cached_property
    def log_likelihood(self) -> float:
        """Return the full model's log likelihood. It costs N³ operations a date, on first use."""
        last = self.target.first_predicted
        return float(self._paths.log_densities(last - len(self.target.observations), last).sum())

    def summary(self) -> pd.DataFrame:
        """Tabulate the shared parameters, and how those of the margins spread over the series.

        Returns
        -------
        DataFrame
            A row for each kind of parameter. For the margins, `estimate` is the median over the
            series, beside the `min`, `q05`, `q95` and `max`. `margins` lists every series.
        """
        shares = {"estimate": 0.5, "min": 0.0, "q05": 0.05, "q95": 0.95, "max": 1.0}
        margins = self.margins.drop(columns="converged")
        spread = margins.quantile(list(shares.values())).set_axis(list(shares)).T
        shared = self.params[self.target.shared].to_frame()
        return pd.concat([shared, spread]).rename_axis("parameter")

    def filter(self, new_rows: pd.DataFrame | ArrayLike) -> CompositeEstimate:
        """Append later observations, without fitting again.

        Parameters
        ----------
        new_rows : DataFrame or array
            The returns of all series on the dates that follow the data.

        Returns
        -------
        CompositeEstimate
            A copy with the same parameters, correlation target and earlier paths.
        """
        target, matrix = extend(self.target, new_rows), self._paths.correlation.target
        return CompositeEstimate(target, self.thetas[0], self.record, matrix)

    def volatility(self) -> pd.DataFrame:
        """Return the standard deviation of each date's returns, given the dates before it.

        Returns
        -------
        DataFrame
            By date and series.
        """
        return self._by_series(np.sqrt(self._paths.variance))

    def fitted_means(self) -> pd.DataFrame:
        """Return the expected return of each date, which is constant.

        Returns
        -------
        DataFrame
            By date and series.
        """
        return self._by_series(np.tile(self._paths.mean, (len(self.target.dates), 1)))

    def residuals(self) -> pd.DataFrame:
        """Return the returns less their fitted means.

        Returns
        -------
        DataFrame
            By date and series.
        """
        return self._by_series(self.target.returns - self._paths.mean)

    def standardised_residuals(self) -> pd.DataFrame:
        """Return the residuals over their volatilities. They are still correlated across series.

        Returns
        -------
        DataFrame
            By date and series.
        """
        return self._by_series(self._paths.correlation.u.copy())

    def covariance(self, dates: Dates = None, *, only: Sequence[str] | None = None) -> xr.DataArray:
        """Compute the covariance matrix of the returns on some dates, given the dates before each.

        Parameters
        ----------
        dates : label, list of labels or slice, optional
            The dates, such as "2020-03-16" or slice("2020-03", None). By default all, which is
            refused if the result would pass 2 GB.
        only : list of str, optional
            The series to keep. By default, all.

        Returns
        -------
        DataArray
            With dimensions (date, series, other).
        """
        return self._matrices("covariance", dates, only)

    def correlation(
        self, dates: Dates = None, *, only: Sequence[str] | None = None
    ) -> xr.DataArray:
        """Compute the conditional correlation matrix on some dates.

        Parameters
        ----------
        dates : label, list of labels or slice, optional
            The dates, as in `covariance`. By default, all.
        only : list of str, optional
            The series to keep. By default, all.

        Returns
        -------
        DataArray
            With dimensions (date, series, other).
        """
        return self._matrices("correlation", dates, only)

    def minimum_variance_weights(
        self, dates: Dates = None, *, long_only: bool = False, only: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Compute the weights that sum to 1 and minimise each date's variance.

        Parameters
        ----------
        dates : label, list of labels or slice, optional
            The dates, as in `covariance`. By default all, and each costs N³ operations.
        long_only : bool, default False
            Whether no weight may be negative.
        only : list of str, optional
            The series that the portfolio may hold. By default, all.

        Returns
        -------
        DataFrame
            By date and series. On the estimation sample the parameters have seen the later
            returns; `filter` and `backtest` give weights that have not.
        """
        return self._amounts(
            lambda h: portfolios.minimum_variance_weights(h, long_only), dates, only
        )

    def hedge_ratios(self, hedge: str, dates: Dates = None) -> pd.DataFrame:
        """Compute each date's minimum-variance hedge ratios.

        Parameters
        ----------
        hedge : str
            The series that is sold short.
        dates : label, list of labels or slice, optional
            The dates, as in `covariance`. By default, all.

        Returns
        -------
        DataFrame
            The units of `hedge` to sell for each unit held, by date and series.
        """
        check_choice("hedge", hedge, self.target.series)
        k = self.target.series.index(hedge)
        return self._amounts(lambda h: portfolios.hedge_ratios(h, k), dates, None)

    def hedging(self, *, only: Sequence[str] | None = None, level: float = 0.9) -> pd.DataFrame:
        """Tabulate each pair's hedge and long-only weight, as `Estimate.hedging` does.

        Parameters
        ----------
        only : list of str, optional
            At most 100 series. By default, all.
        level : float, default 0.9
            It has no effect here, as a composite estimate has no intervals.

        Returns
        -------
        DataFrame
            A row for each strategy and ordered pair.
        """
        return self.subset(only).hedging(level=level)

    def value_at_risk(
        self, level: float = 0.99, weights: Weights = None
    ) -> pd.DataFrame | pd.Series:
        """Compute each date's value at risk over one period, given the dates before it.

        Parameters
        ----------
        level : float, default 0.99
            Both 0.99 and 0.01 name the worst 1%.
        weights : dict or array, optional
            A portfolio. Without it, each series is taken by itself.

        Returns
        -------
        DataFrame or Series
            The loss, as a positive number, by date: for each series, or for the portfolio.
        """
        return self._risk("value_at_risk", level, weights)

    def expected_shortfall(
        self, level: float = 0.99, weights: Weights = None
    ) -> pd.DataFrame | pd.Series:
        """Compute each date's mean loss beyond the value at risk.

        Parameters
        ----------
        level : float, default 0.99
            Both 0.99 and 0.01 name the worst 1%.
        weights : dict or array, optional
            A portfolio. Without it, each series is taken by itself.

        Returns
        -------
        DataFrame or Series
            The loss, as a positive number, by date: for each series, or for the portfolio.
        """
        return self._risk("expected_shortfall", level, weights)

    def forecast(
        self,
        horizon: int = 1,
        *,
        regressors: None = None,
        paths: int | None = None,
        seed: int | None = None,
    ) -> Forecast:
        """Predict the periods after the data.

        Parameters
        ----------
        horizon : int, default 1
            The number of periods.
        regressors : None, optional
            A composite fit has none, so leave this out.
        paths : int, optional
            The number of simulated paths, for risks beyond the first period. By default from 10,000
            to 100,000, fewer for more series and periods.
        seed : int, optional
            Makes the simulation repeatable.

        Returns
        -------
        Forecast
            Its means, volatilities, covariances, risks, hedge ratios and minimum-variance weights.
            It refuses `interval`, `systemic_risk` and `plot`.
        """
        read_regressors(self.model, regressors, 0)
        return WideForecast(self._paths, list(self.target.series), horizon, paths, seed)

    def subset(self, only: Sequence[str] | None) -> Estimate:
        """Extract the model of a few of the series, which is an ordinary DCC model.

        Parameters
        ----------
        only : list of str
            At most 100 series.

        Returns
        -------
        Estimate
            At this estimate's values, as `Model.at` gives it. Its volatilities and covariances are
            those of the whole fit.
        """
        target, kept = self.target, portfolios.places(only, self.target.series)
        if len(kept) > limits.SERIES:
            raise ModelError(
                f"This answer takes at most {limits.SERIES} of the series. Choose them with ",
                Option("only"),
                ".",
            )
        series, matrix = target.series, self._paths.correlation.target
        rho = {f"rho[{series[i]},{series[j]}]": matrix[i, j] for j, i in combinations(kept, 2)}
        values = self.params.to_dict() | rho
        model = dataclasses.replace(self.model, restrictions=Restrictions())
        few = Target(model, target.table.iloc[:, kept], target.fitted_rows, target.capacity)
        return Estimate(few, np.array([values[name] for name in few.names]))

    def plot(
        self, kind: str = "volatility", *, only: Sequence[str] | None = None, level: float = 0.9
    ) -> Figure:
        """Draw the volatility of the panel, or any plot of `Estimate.plot` for a few series.

        Parameters
        ----------
        kind : str, default "volatility"
            As in `Estimate.plot`.
        only : list of str, optional
            At most 100 series. Without it, "volatility" shows the median series and the equally
            weighted portfolio.
        level : float, default 0.9
            As in `Estimate.plot`.

        Returns
        -------
        Figure
            A panel for each path.
        """
        from eccc_jax.plots.paths import plot_volatility

        if kind != "volatility" or only is not None:
            return self.subset(only).plot(kind, level=level)
        n, paths = len(self.target.series), self._paths
        columns = {
            "Median of the series": np.median(paths.deviations(None), axis=1),
            "Equally weighted portfolio": paths.deviations(np.full(n, 1 / n))[:, 0],
        }
        frame = pd.DataFrame(columns, self.target.dates)
        return plot_volatility(frame, (frame, frame), level, None)

    def save(self, path: PathName) -> None:
        """Write the estimate, its model and its data to one netCDF file, which `load` reads.

        Parameters
        ----------
        path : str or Path
            The file to write or replace.
        """
        warnings = [Message(text).plain() for text in self.record.warnings]
        state = {
            "composite": self.record._asdict() | {"warnings": warnings},
            "theta": self.thetas[0],
            "correlation_target": self._paths.correlation.target,
        }
        shown = point_tree(self.target.data, self.params)
        archive.write(path, archive.Snapshot(self.target, state, lambda: shown))

    def sheet(self) -> Sheet:
        return headed(self.summary(), self.view.caption(), self.view.notes(), ".4g")

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            if name in _NEED_STANDARD_ERRORS:
                raise _NoSuchAnswer(
                    f"A composite estimate has no `{name}`, because it maximises no full "
                    f"likelihood. Fit at most {limits.SERIES} series with ",
                    Option("method", "two-step"),
                    ".",
                )
            if (
                not name.startswith("_")
                and hasattr(Estimate, name)
                and not hasattr(type(self), name)
            ):
                raise _NoSuchAnswer(
                    f"A composite estimate gives `{name}` for at most {limits.SERIES} of its "
                    f"series, in Python: fit.subset([...]).{name}()."
                )
            return object.__getattribute__(self, name)

    @cached_property
    def _paths(self) -> WidePaths:
        return WidePaths.of(self.target, self.thetas[0], self._matrix)

    def _by_series(self, values: np.ndarray) -> pd.DataFrame:
        return labelled(values, self.target.dates, self.target.series)

    def _chosen(
        self, dates: Dates, only: Sequence[str] | None
    ) -> tuple[np.ndarray, list[int], list[str]]:
        """Return the positions of the dates and of the series, and the names of the series."""
        kept = portfolios.places(only, self.target.series)
        return positions_of(self.target.dates, dates), kept, [self.target.series[k] for k in kept]

    def _matrices(self, name: str, dates: Dates, only: Sequence[str] | None) -> xr.DataArray:
        rows, kept, series = self._chosen(dates, only)
        what = f"The {name} of {len(kept):,} series on {len(rows):,} dates"
        limits.check_size(what, len(rows) * len(kept) ** 2, "Choose with `dates` or `only`.")
        paths, shape = self._paths.of_series(kept), (len(kept), len(kept))
        values = paths.by_date(lambda matrix: matrix, shape, rows, name == "covariance")
        return labelled(values, self.target.dates[rows], series)

    def _amounts(self, rule: Callable, dates: Dates, only: Sequence[str] | None) -> pd.DataFrame:
        rows, kept, series = self._chosen(dates, only)
        values = self._paths.of_series(kept).by_date(rule, (len(kept),), rows)
        return labelled(values, self.target.dates[rows], series)

    def _risk(self, measure: str, level: float, weights: Weights) -> pd.DataFrame | pd.Series:
        tail, paths = measures.tail_probability(level), self._paths
        if weights is None:
            return self._by_series(
                getattr(paths.risk(paths.mean, paths.deviations(None), tail), measure)
            )
        w = measures.portfolios(weights, self.target.series)[:, 0]
        losses = paths.risk(paths.mean @ w, paths.deviations(w)[:, 0], tail)
        return pd.Series(getattr(losses, measure), self.target.dates, name=measure)


def fit_composite(
    model: Specification, data: object, cov: str, start: object, constraints: Sequence
) -> CompositeEstimate:
    """Check, bind and estimate; `Model.fit` describes the arguments."""
    if cov != "oim":
        raise ModelError(COMPOSITE, " gives no standard errors. Leave out ", Option("cov"), ".")
    if start is not None or len(constraints):
        raise ModelError(COMPOSITE, " takes no starting values or constraints. Leave them out.")
    target = bind_wide(model, data)
    return CompositeEstimate(target, *composite_likelihood(target))


def restore_composite(target: WideTarget, saved: archive.Contents) -> CompositeEstimate:
    """Rebuild what `CompositeEstimate.save` wrote."""
    record = schema.build(CompositeRecord, saved["composite"])
    warnings = tuple(map(Message.from_plain, saved["composite"]["warnings"]))
    record = record._replace(warnings=warnings)
    return CompositeEstimate(target, saved["theta"], record, saved["correlation_target"])
