"""Diebold and Yilmaz's connectedness of observed volatilities, whole or in a rolling window."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eccc_jax import limits
from eccc_jax.analysis.draws import labelled
from eccc_jax.data.labels import label_text
from eccc_jax.exceptions import DataWarning, ModelError, check_choice, check_count, warn
from eccc_jax.messages import Option
from eccc_jax.runtime.threads import single_threaded_blas
from eccc_jax.studies.connectedness.checks import as_levels, window_length
from eccc_jax.studies.connectedness.decomposition import fit_windows, largest_root, shares
from eccc_jax.tables.html import Tabular
from eccc_jax.tables.sheet import Cell, Sheet, cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHODS = {"generalised": "Generalised", "cholesky": "Cholesky"}
_PLOTS = ("table", "total", "to", "from", "net", "pairwise")
_LONGEST_HORIZON = 10_000


class Connectedness(Tabular):
    """Shares of forecast-error variance, in percent. Rows receive, and columns send.

    With a window, every answer gains a first axis: the last date of each window.
    """

    def __init__(
        self, values: np.ndarray, series: list[str], dates: pd.Index | None, note: str
    ) -> None:
        self._values, self._series, self._dates, self._note = values, series, dates, note
        self._between = values * (1 - np.eye(len(series)))

    @property
    def table(self) -> Any:
        """Return the share of each column's shocks in each row's forecast errors.

        Rows sum to 100.
        """
        return self._label(self._values)

    @property
    def total(self) -> Any:
        """Return the spillover index: the mean share that comes from other series."""
        return self._label(self._between.sum(2).mean(1), "total")

    @property
    def corrected_total(self) -> Any:
        """Return `total` times N / (N - 1), which can reach 100 with any number of series."""
        return self.total * len(self._series) / (len(self._series) - 1)

    @property
    def to_others(self) -> Any:
        """Return the sum of a series' shares in the others. It is not divided by N."""
        return self._label(self._between.sum(1), "to")

    @property
    def from_others(self) -> Any:
        """Return the sum of the others' shares in a series."""
        return self._label(self._between.sum(2), "from")

    @property
    def net(self) -> Any:
        """Return `to_others` less `from_others`, which is positive for a net sender."""
        return self._label(self._between.sum(1) - self._between.sum(2), "net")

    @property
    def pairwise(self) -> Any:
        """Return what the column sends to the row, less what it receives from it."""
        return self._label(self._values - self._values.mT)

    def plot(self, kind: str | None = None, *, only: Sequence[str] | None = None) -> "Figure":
        """Draw the "table", "to", "from", "net" or "pairwise"; with a window, also the "total"."""
        from eccc_jax.studies.connectedness import plots

        kind = ("table" if self._dates is None else "total") if kind is None else kind
        check_choice("kind", kind, _PLOTS)
        if kind == "table":
            mean = pd.DataFrame(self._values.mean(0), self._series, self._series)
            return plots.plot_table(mean, self._dates is not None, only)
        if kind == "pairwise":
            return plots.plot_pairwise(self.pairwise, only)
        if kind != "total":
            sums = {"to": self.to_others, "from": self.from_others, "net": self.net}
            return plots.plot_directions(kind, sums[kind], only)
        if self._dates is None:
            raise ModelError(
                "The total is one number. To see it move, give a ", Option("window"), "."
            )
        return plots.plot_total(self.total)

    def sheet(self) -> Sheet:
        def row(label: str, *values: float) -> list[Cell]:
            return [label, *(cell(value, ".1f") for value in values)]

        between = self._between.mean(0)
        received, sent = between.sum(1), between.sum(0)
        lines = zip(self._series, self._values.mean(0), received, strict=True)
        body = [row(name, *values, others) for name, values, others in lines]
        foot = [
            row("To others", *sent, np.nan),
            row("Net", *(sent - received), np.nan),
            row("Total", *np.full(len(sent), np.nan), received.mean()),
        ]
        note = f"Each row splits a series' forecast-error variance among the columns. {self._note}"
        header = ["", *self._series, "From others"]
        return Sheet("Connectedness, in percent", header, [body, foot], [note])

    def _label(self, values: np.ndarray, name: str = "") -> Any:
        series, dates = self._series, self._dates
        if values.ndim == 1:
            return float(values[0]) if dates is None else pd.Series(values, dates, name=name)
        if dates is not None:
            return labelled(values, dates, series, last="source")
        if values.ndim == 2:
            return pd.Series(values[0], series, name=name)
        return pd.DataFrame(values[0], series, series)


def connectedness(
    volatilities: Any,
    lags: int = 4,
    horizon: int = 10,
    *,
    window: int | None = None,
    method: str = "generalised",
    log: bool = False,
) -> Connectedness:
    """Split the forecast errors of a VAR in volatilities among their sources.

    `volatilities` is a table of levels, or a fitted result for its `volatility()`. With `log`, the
    VAR takes their logarithms. `method` is "generalised" (Diebold and Yilmaz, 2012) or "cholesky"
    (2009), which depends on the order of the columns. A `window` of so many observations, the lags
    among them, rolls over the data one date at a time.
    """
    check_count("lags", lags)
    check_count("horizon", horizon)
    check_choice("method", method, _METHODS)
    if lags > limits.LAGS or horizon > _LONGEST_HORIZON:
        raise ModelError(f"Use at most {limits.LAGS} lags, and a horizon of {_LONGEST_HORIZON:,}.")
    fitted = callable(getattr(volatilities, "volatility", None))
    table = as_levels(volatilities.volatility() if fitted else volatilities, log)
    length = window_length(table, lags, window)
    values = _tables(table, lags, horizon, length, method)
    start, end = map(label_text, table.index[[0, -1]])
    span = f"means over {len(values):,} windows of {length:,}" if window else f"{length:,}"
    note = (
        f"{_METHODS[method]} shares at a horizon of {horizon}, from a VAR({lags})"
        f"{' in logarithms' if log else ''}; {span} observations, {start} to {end}."
    )
    return Connectedness(values, list(table), table.index[length - 1 :] if window else None, note)


def _tables(table: pd.DataFrame, lags: int, horizon: int, length: int, method: str) -> np.ndarray:
    blocks = []
    # On matrices this small, BLAS threads only wait for each other.
    with single_threaded_blas(), np.errstate(over="ignore", invalid="ignore"):
        for coefficients, root in fit_windows(table, lags, length):
            blocks.append(shares(coefficients, root, horizon, method))
    if length == len(table) and (radius := largest_root(coefficients[0])) >= 1:
        warn(
            f"The VAR is not stationary (its largest root is {radius:.4f}), so the shares depend "
            "heavily on the horizon. Check that these are volatilities, not prices.",
            DataWarning,
        )
    values = np.concatenate(blocks)
    if not np.isfinite(values).all():
        raise ModelError("An explosive VAR overflows. Ask for a shorter ", Option("horizon"), ".")
    return values
