"""CoVaR, delta CoVaR and marginal expected shortfall: what is asked, and the answer."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.analysis.draws import Interval, OverDraws, quantiles, tails
from eccc_jax.analysis.risk import measures
from eccc_jax.exceptions import ModelError, check_choice
from eccc_jax.tables.html import Tabular
from eccc_jax.tables.sheet import Sheet, headed, own_columns, with_intervals
from eccc_jax.tables.text import as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEASURES = {
    "value_at_risk": "Value at risk",
    "covar": "CoVaR",
    "delta_covar": "Delta CoVaR",
    "mes": "Marginal expected shortfall",
}
_EVENTS = {
    "at": ("exactly at its own", "at its median"),
    "beyond": ("at or beyond its own", "within one standard deviation of its mean"),
}
_LEVEL = 0.9


class SystemicSpec(NamedTuple):
    series: list[str]
    weights: np.ndarray
    """A column of weights for each of the `series`, and a last one for the system."""
    system: str
    tail: float
    event: str

    @classmethod
    def of(cls, series: Sequence[str], system: Any, level: float, event: str) -> "SystemicSpec":
        check_choice("event", event, _EVENTS)
        if len(series) < 2:
            raise ModelError("Systemic risk needs two series or more. Model the system with them.")
        others = list(series)
        if system is None:
            weights, label = np.full(len(series), 1 / len(series)), "the equally weighted portfolio"
        elif isinstance(system, str):
            check_choice("system", system, series)
            weights, label = np.equal(series, system) * 1.0, system
            others.remove(system)
        else:
            weights = measures.portfolios(system, series)[:, 0]
            terms = (f"{x:g} {name}" for x, name in zip(weights, series, strict=True) if x)
            label = f"the portfolio of {', '.join(terms)}"
        columns = np.column_stack([np.eye(len(series))[:, np.isin(series, others)], weights])
        return cls(others, columns, label, measures.tail_probability(level), event)

    @property
    def moments(self) -> tuple[str, ...]:
        """Name the measures that rest on a mean or a standard deviation, not on quantiles alone."""
        return ("mes",) if self.event == "at" else ("mes", "delta_covar")

    def check_paths(self, paths: int) -> None:
        """Check that enough paths reach CoVaR, which lies in the tail of a tail."""
        measures.warn_of_thin_tail(paths, self.tail**2)


class SystemicRisk(Tabular):
    r"""Measures of systemic risk, as `systemic_risk` of a result or of a forecast gives them.

    Each measure is a loss in the units of the data, by date or horizon, with a column for each
    series other than the system.

    Attributes
    ----------
    event : str
        The system and the conditioning events in words, as every printed table gives them.

    Notes
    -----
    Let :math:`r_{i,t}` be the return of a series, :math:`s_t` that of the system, and
    :math:`\alpha` the probability of the tail. Given the earlier dates,

    .. math::

        \Pr(s_t \le -\mathrm{CoVaR}_{i,t} \mid \text{distress of } i) = \alpha, \qquad
        \mathrm{MES}_{i,t} = -\mathrm{E}[r_{i,t} \mid s_t \le -\mathrm{VaR}_{s,t}].

    Delta CoVaR is CoVaR less the same quantity with the series in its usual state.

    - With `event="at"`, distress is :math:`r_{i,t} = -\mathrm{VaR}_{i,t}`, and the usual state is
      the median. A simulation for the 5% quantile takes the paths between the 2.5% and 7.5%
      quantiles, and moves them to it along the regression line.
    - With `event="beyond"`, distress is :math:`r_{i,t} \le -\mathrm{VaR}_{i,t}`, and the usual
      state is within one standard deviation of the mean.

    References
    ----------
    Adrian and Brunnermeier (2016), for "at". Girardi and Ergün (2013), for "beyond". Acharya,
    Pedersen, Philippon and Richardson (2017), for the marginal expected shortfall (MES).
    """

    def __init__(
        self,
        spec: SystemicSpec,
        index: pd.Index,
        losses: np.ndarray,
        by_draw: Callable[[], Iterator[np.ndarray]] | None = None,
        over_draws: "OverDraws[SystemicRisk] | None" = None,
    ) -> None:
        """Hold `losses`, of shape (measure, date or horizon, series).

        `by_draw` yields blocks of dates that have an axis of draws before that of the series.
        """
        self._spec, self._index, self._by_draw = spec, index, by_draw
        self._over_draws = over_draws
        self._losses = dict(zip(MEASURES, losses, strict=True))

    @property
    def value_at_risk(self) -> pd.DataFrame:
        """Return the series' own value at risk, which marks its distress."""
        return self._label(self._losses["value_at_risk"])

    @property
    def covar(self) -> pd.DataFrame:
        """Return the system's value at risk, given that the series is in distress."""
        return self._label(self._losses["covar"])

    @property
    def delta_covar(self) -> pd.DataFrame:
        """Return `covar`, less the system's value at risk with the series in its usual state."""
        return self._label(self._losses["delta_covar"])

    @property
    def mes(self) -> pd.DataFrame:
        """Return the series' expected loss when the system is at or beyond its value at risk."""
        return self._label(self._losses["mes"])

    @property
    def table(self) -> pd.DataFrame:
        """Return each series' measures: their means over the dates, or a forecast's last step."""
        losses = np.array(list(self._losses.values()))
        return self._tabled(losses.mean(1) if self._by_draw else losses[:, -1])

    @property
    def event(self) -> str:
        """Return the system and the conditioning events, in words."""
        spec = self._spec
        distress, usual = _EVENTS[spec.event]
        return (
            f"The system is {spec.system}. CoVaR is its {100 * (1 - spec.tail):g}% value "
            f"at risk, given that the series is {distress}. Delta CoVaR is the excess of that over "
            f"the same with the series {usual}. MES is the series' expected loss, given that the "
            "system is at or beyond its value at risk. All are losses, in the units of the data."
        )

    def interval(self, name: str, level: float = 0.9) -> Interval[pd.DataFrame]:
        """Return the central interval of a measure by date, or of its mean over the dates.

        Parameters
        ----------
        name : {"value_at_risk", "covar", "delta_covar", "mes", "table"}
            The measure, or the table of means.
        level : float, default 0.9
            The interval's probability.

        Returns
        -------
        Interval
            The `lower` and `upper` limits, each in the form of the answer. They are quantiles over
            a posterior's draws, or over draws from an estimate's asymptotic normal distribution.
        """
        check_choice("name", name, [*MEASURES, "table"])
        ends = tails(level)
        if self._over_draws:
            return self._over_draws.answer.interval(name, level)
        if self._by_draw is None:
            raise ModelError(
                "A forecast's risks have no interval, because they come from one predictive "
                "distribution. The result's own systemic_risk() has intervals by date."
            )
        if name == "table":
            means = np.sum([block.sum(1) for block in self._by_draw()], axis=0) / len(self._index)
            return Interval(*map(self._tabled, quantiles(means, ends, axis=1)))
        k = list(MEASURES).index(name)
        parts = [quantiles(block[k], ends, axis=1) for block in self._by_draw()]
        return Interval(*map(self._label, np.concatenate(parts, axis=1)))

    def plot(
        self, kind: str = "delta_covar", *, only: Sequence[str] | None = None, level: float = 0.9
    ) -> "Figure":
        """Draw one measure for each series, by date or horizon.

        Parameters
        ----------
        kind : {"delta_covar", "covar", "mes", "value_at_risk"}, default "delta_covar"
            The measure.
        only : sequence of str, optional
            The series to show. By default all are shown.
        level : float, default 0.9
            The probability of the credible bands, which only a posterior's measures by date have.

        Returns
        -------
        Figure
            A Matplotlib figure, made without pyplot.
        """
        from eccc_jax.plots.paths import plot_paths

        check_choice("kind", kind, MEASURES)
        path, spec = self._label(self._losses[kind]), self._spec
        ends = self.interval(kind, level) if self._has_bands else (path, path)
        title = f"{MEASURES[kind]} at {100 * (1 - spec.tail):g}%"
        return plot_paths(title, path, ends, level, only, f"System: {spec.system}")

    def summary(self, level: float = _LEVEL) -> pd.DataFrame:
        """Tabulate each series' measures, with a posterior's credible intervals.

        Parameters
        ----------
        level : float, default 0.9
            The probability of the intervals.

        Returns
        -------
        DataFrame
            The `table`. A posterior's measures by date add columns such as `covar_lower` and
            `covar_upper`.
        """
        if not self._has_bands:
            return self.table
        lower, upper = self.interval("table", level)
        if lower.equals(upper):
            return self.table
        return own_columns(
            self.table.join([lower.add_suffix("_lower"), upper.add_suffix("_upper")])
        )

    def sheet(self) -> Sheet:
        return with_intervals(self.summary(), self._caption, self.event, _LEVEL)

    def __repr__(self) -> str:
        return as_text(headed(self.table, self._caption, [self.event]))

    @property
    def _has_bands(self) -> bool:
        """Tell whether intervals are at hand. An estimate makes them only on request."""
        return self._by_draw is not None and self._over_draws is None

    @property
    def _caption(self) -> str:
        n = len(self._index)
        when = f"on average over {n:,} observations" if self._by_draw else f"at a horizon of {n}"
        return f"Systemic risk, {when}"

    def _label(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, self._index, self._spec.series)

    def _tabled(self, values: np.ndarray) -> pd.DataFrame:
        index = pd.Index(self._spec.series, name="series")
        return own_columns(pd.DataFrame(values.T, index, list(MEASURES)))
