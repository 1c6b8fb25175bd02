"""The result of `connectedness`: its table, the sums of it, and its bands of frequencies."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.analysis.draws import labelled
from eccc_jax.exceptions import ModelError, check_choice, check_flag
from eccc_jax.messages import Message, Option
from eccc_jax.runtime import lazy_xarray as xr
from eccc_jax.tables.html import Tabular
from eccc_jax.tables.sheet import Cell, Sheet, cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from eccc_jax.studies.connectedness.view import ConnectednessView

_PLOTS = ("table", "total", "to", "from", "net", "pairwise", "network", "bands")


class Estimation(NamedTuple):
    """What a result and its bands have in common."""

    series: list[str]
    dates: pd.Index | None
    """The date of each VAR, or None if there is one for the whole sample."""
    explosive: np.ndarray
    note: str
    """The model and the sample, in words."""
    warnings: list[Message]
    failure_reasons: list[str]
    """Why the fit that gave the volatilities cannot be trusted, if so."""


class Shares(NamedTuple):
    """The tables of all frequencies, or of one band."""

    by_date: np.ndarray
    noise: np.ndarray
    """The mean table of independent series, of which only the total has a meaning."""


def total_of(table: np.ndarray) -> float:
    """Return the mean share from other series in one table."""
    return float((table.sum() - np.trace(table)) / len(table))


class Connectedness(Tabular):
    """Shares of forecast-error variance, in percent. Rows receive, and columns send.

    Make one with `connectedness`. With a window or forgetting factors, every answer gains a first
    axis, the last date that it is estimated from: `total` becomes a Series, the sums DataFrames,
    and `table` and `pairwise` DataArrays with dimensions (date, series, source).
    """

    def __init__(
        self,
        shares: Shares,
        estimation: Estimation,
        bands: Mapping[str, Shares],
        scope: str = "",
    ) -> None:
        self._values, self._noise = shares
        self._between = self._values * (1 - np.eye(len(self._noise)))
        self._estimation = estimation
        self._bands = bands
        self._scope = scope

    @property
    def view(self) -> "ConnectednessView":
        """Return the internal presentation for the command and the report."""
        # Views load the whole engine, which connectedness does not otherwise need.
        from eccc_jax.studies.connectedness.view import ConnectednessView

        return ConnectednessView(self, self._estimation, list(self._bands), self._scope)

    @property
    def table(self) -> "pd.DataFrame | xr.DataArray":
        """Return the share of each column's shocks in each row's forecast errors.

        Rows sum to 100, over all frequencies.
        """
        return self._label(self._values)

    @property
    def total(self) -> float | pd.Series:
        """Return the spillover index: the mean share that comes from other series."""
        return self._label(self._between.sum(2).mean(1), "total")

    @property
    def noise_total(self) -> float:
        """Return the `total` to be expected from estimation error alone.

        It is the mean total of simulated independent series, with the same own dynamics, length
        and settings. By date it is one number too, to compare with the mean of `total`.
        """
        return total_of(self._noise)

    @property
    def corrected_total(self) -> float | pd.Series:
        """Return `total` times N / (N - 1), which can reach 100 with any number of series."""
        n = len(self._estimation.series)
        return self.total * n / (n - 1)

    @property
    def to_others(self) -> pd.Series | pd.DataFrame:
        """Return the sum of a series' shares in the others. It is not divided by N."""
        return self._label(self._between.sum(1), "to")

    @property
    def from_others(self) -> pd.Series | pd.DataFrame:
        """Return the sum of the others' shares in a series."""
        return self._label(self._between.sum(2), "from")

    @property
    def net(self) -> pd.Series | pd.DataFrame:
        """Return `to_others` less `from_others`, which is positive for a net sender."""
        return self._label(self._between.sum(1) - self._between.sum(2), "net")

    @property
    def pairwise(self) -> "pd.DataFrame | xr.DataArray":
        """Return what the column sends to the row, less what it receives from it."""
        return self._label(self._values - self._values.mT)

    @property
    def explosive(self) -> bool | pd.Series:
        """Tell whether the VAR has a root of modulus 1 or more, and so is not stationary."""
        return self._label(self._estimation.explosive, "explosive")

    @property
    def by_band(self) -> pd.DataFrame:
        """Return each band's `total` and its connectedness `within`, with the fastest band first.

        The totals add up to the whole one. `within` is the percent of the band's own variance that
        comes from other series. By date, each of the two has a column for each band.
        """
        names = self._band_names()
        totals = {
            measure: [self.band(name, within=measure == "within").total for name in names]
            for measure in ("total", "within")
        }
        if self._estimation.dates is None:
            return pd.DataFrame(totals, pd.Index(names, name="band"))
        frames = {k: pd.concat(x, axis=1, keys=names, names=["band"]) for k, x in totals.items()}
        return pd.concat(frames, axis=1)

    def band(self, name: str, *, within: bool = False) -> "Connectedness":
        """Return the connectedness in one band of frequencies.

        Parameters
        ----------
        name : str
            The band as `by_band` names it, such as "1-5" or "over 20".
        within : bool, default False
            Whether to scale the table so that its rows sum to 100 on average, as if there were no
            other band. By default the shares are absolute, and those of all bands add up.

        Returns
        -------
        Connectedness
            The band's table, with its sums and plots.
        """
        check_choice("name", name, self._band_names())
        values, noise = self._bands[name]
        if check_flag("within", within):
            values = 100 * values / values.sum(2).mean(1)[:, None, None]
            noise = 100 * noise / noise.sum(1).mean()
        scope = f" {'within' if within else 'in'} the band {name}"
        return Connectedness(Shares(values, noise), self._estimation, {}, scope)

    def plot(self, kind: str | None = None, *, only: Sequence[str] | None = None) -> "Figure":
        """Draw the shares or their sums.

        Parameters
        ----------
        kind : str, optional
            "table", "to", "from", "net", "pairwise" or "network", which has an arrow for each net
            pairwise share; by date, also "total"; with bands, also "bands". The default is the
            first of "bands", "total" and "table" that applies. By date, "table" and "network"
            show means, and "total" marks explosive dates in red. Of N series, "network" draws the
            largest 3N arrows.
        only : sequence of str, optional
            The series to show. "total" and "bands" are always those of all series.

        Returns
        -------
        Figure
            The Matplotlib figure.
        """
        from eccc_jax.studies.connectedness import plots

        series, dated = self._estimation.series, self._estimation.dates is not None
        if kind is None:
            kind = "bands" if self._bands else "total" if dated else "table"
        check_choice("kind", kind, _PLOTS)
        if kind in ("table", "network"):
            mean = pd.DataFrame(self._values.mean(0), series, series)
            draw = plots.plot_table if kind == "table" else plots.plot_network
            return draw(mean, self._scope, dated, only)
        if kind == "pairwise":
            return plots.plot_pairwise(self.pairwise, self._scope, only)
        if kind == "bands":
            return plots.plot_bands(self.by_band, dated)
        if kind != "total":
            sums = {"to": self.to_others, "from": self.from_others, "net": self.net}
            return plots.plot_directions(kind, sums[kind], self._scope, only)
        if not dated:
            remedy = Message("give a ", Option("window"), " or ", Option("forgetting"))
            raise ModelError("The total is one number. To see it move, ", remedy, ".")
        return plots.plot_total(self.total, self.explosive, self._scope)

    def sheet(self) -> Sheet:
        def row(label: str, *values: float) -> list[Cell]:
            return [label, *(cell(value, ".1f") for value in values)]

        series, between = self._estimation.series, self._between.mean(0)
        received, sent, blank = between.sum(1), between.sum(0), np.full(len(series), np.nan)
        lines = zip(series, self._values.mean(0), received, strict=True)
        body = [row(name, *values, others) for name, values, others in lines]
        foot = [
            row("To others", *sent, np.nan),
            row("Net", *(sent - received), np.nan),
            row("Total", *blank, received.mean()),
        ]
        header, panels = ["", *series, "From others"], [body, foot]
        if self._bands:
            header.append("Within band")
            panels = [[[*cells, ""] for cells in panel] for panel in panels]
            means = {
                name: [float(np.mean(self.band(name, within=x).total)) for x in (False, True)]
                for name in self._bands
            }
            panels.append([row(f"Band {name}", *blank, *x) for name, x in means.items()])
        return Sheet(f"Connectedness{self._scope}, in percent", header, panels, self._notes())

    def _notes(self) -> list[str]:
        part = "the band's part of " if self._scope else ""
        lead = f"Each row splits {part}a series' forecast-error variance among the columns."
        notes = [f"{lead} {self._estimation.note}"]
        if np.isfinite(self.noise_total):
            notes.append(
                f"Noise alone would give a total of about {self.noise_total:.1f}, as it does for "
                "independent series with the same own dynamics, length and settings."
            )
        if self._bands or self._scope:
            notes.append(
                "A band from a to b periods has the frequencies from pi / b to pi / a, whose "
                "cycles last twice as long. The bands' totals add up; a figure within a band is "
                "a share of that band's variance alone."
            )
        if (explosive := self._estimation.explosive).any():
            count = f" on {explosive.sum():,} of {len(explosive):,} dates"
            notes.append(f"The VAR is not stationary{count if len(explosive) > 1 else ''}.")
        return notes

    def _band_names(self) -> list[str]:
        if not self._bands:
            raise ModelError(
                "This result is not split by frequency. Ask for that as with ",
                Option("bands", [5, 20]),
                " and ",
                Option("horizon", 100),
                ".",
            )
        return list(self._bands)

    def _label(self, values: np.ndarray, name: str = "") -> Any:
        series, dates = self._estimation.series, self._estimation.dates
        if values.ndim == 1:
            return values[0].item() if dates is None else pd.Series(values, dates, name=name)
        if dates is not None:
            return labelled(values, dates, series, last="source")
        if values.ndim == 2:
            return pd.Series(values[0], series, name=name)
        return pd.DataFrame(values[0], series, series)
