"""A table as it will be printed, before it has a format."""

import math
from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.data.labels import label_text

_HEADINGS = {
    "covar": "CoVaR",
    "delta_covar": "delta CoVaR",
    "ess_bulk": "bulk ESS",
    "ess_tail": "tail ESS",
    "log_bayes_factor": "log Bayes factor",
    "log_bayes_factor_se": "its se",
    "mcse": "MCSE",
    "mcse_sd": "MCSE of sd",
    "mes": "MES",
    "p_value": "p-value",
    "q05": "5%",
    "q95": "95%",
    "r_hat": "R-hat",
}
_USUAL = {
    ".0f": ("ess_bulk", "ess_tail", "df"),
    ".1f": ("own", "from", "to", "net", "half_life", "share"),
    ".2f": (
        *("log_evidence", "log_bayes_factor", "log_bayes_factor_se", "se", "z"),
        *("factor", "links_in", "links_out"),
    ),
    ".3f": ("r_hat", "probability", "p", "p_value", "receives"),
}
_DECIMALS, _MOST_DECIMALS = 3, 8

STARS_NOTE = "One, two and three stars mark p-values below 0.1, 0.05 and 0.01."


class Number(NamedTuple):
    """One number, or the two of an interval. Any other cell stays text in every format."""

    values: tuple[float, ...]
    spec: str
    """The format specification, as `format` takes it."""
    form: str = "{}"
    """The brackets or stars around the values."""

    def __str__(self) -> str:
        return self.form.format(*(format(value, self.spec) for value in self.values))


Cell = str | Number
Row = Sequence[Cell]


class Sheet(NamedTuple):
    caption: str
    header: Sequence[str]
    panels: Sequence[Sequence[Row]]
    """The groups of rows. A rule is drawn between them."""
    notes: Sequence[str] = ()
    labels: int = 1
    """The number of leading columns that label the rows."""

    @property
    def rows(self) -> Iterator[Row]:
        return (row for panel in self.panels for row in panel)

    @property
    def numeric(self) -> list[bool]:
        """Tell which columns hold numbers, and so align to the right."""
        columns = range(len(self.header))
        return [any(isinstance(row[k], Number) for row in self.rows) for k in columns]

    def formatted(self, spec: str) -> "Sheet":
        """Return a copy in which every number but the counts has this format."""

        def reformat(cell: Cell) -> Cell:
            return cell if isinstance(cell, str) or cell.spec == "d" else cell._replace(spec=spec)

        return self._replace(panels=[[list(map(reformat, row)) for row in x] for x in self.panels])


def sheet_of(
    frame: pd.DataFrame, caption: str = "", notes: Sequence[str] = (), spec: str = "", **specs: str
) -> Sheet:
    """Lay out a frame, with its row labels as the first columns.

    A column's number format is its entry in `specs`, or else the usual one for its name, or else
    `spec`. Headings may be the names of series, so their underscores stay.
    """
    labels = [str(name or "") for name in frame.index.names]
    names = [" ".join(map(str, x)) if isinstance(x, tuple) else label_text(x) for x in frame]
    columns: list[Row] = [
        list(map(label_text, frame.index.get_level_values(k))) for k in range(len(labels))
    ]
    for name, (_, column) in zip(names, frame.items(), strict=True):
        own = specs.get(name) or _usual_spec(name) or spec
        columns.append([cell(value, own) for value in column] if own else _legibly(column))
    header = [_HEADINGS.get(name, name) for name in (*labels, *names)]
    return Sheet(caption, header, [list(zip(*columns, strict=True))], notes, len(labels))


def headed(frame: pd.DataFrame, *args: Any, **specs: str) -> Sheet:
    """Call `sheet_of` and put the headings in words. The column names must be the package's own."""
    sheet = sheet_of(frame, *args, **specs)
    return sheet._replace(header=[name.replace("_", " ") for name in sheet.header])


def with_intervals(frame: pd.DataFrame, caption: str, note: str, level: float | None) -> Sheet:
    """Lay out a frame as `headed` does, with columns x_lower and x_upper in brackets under x."""
    limits = {x: [f"{x}_lower", f"{x}_upper"] for x in frame}
    limits = {x: ends for x, ends in limits.items() if set(ends) <= set(frame)}
    values = frame.drop(columns=[end for ends in limits.values() for end in ends])
    sheet = headed(values, caption, [note])
    if not limits:
        return sheet
    below: list[list[Cell]] = [[""] * len(frame)] * frame.index.nlevels
    for name, column in values.items():
        pairs = frame[limits[name]].to_numpy() if name in limits else None
        spec = legible(column)
        below.append(below[0] if pairs is None else [interval(x, spec) for x in pairs])
    rows = [row for two in zip(sheet.rows, zip(*below, strict=True), strict=True) for row in two]
    share = "" if level is None else f"{100 * level:g}% "
    return sheet._replace(panels=[rows], notes=[f"{note} Brackets hold {share}credible intervals."])


def _legibly(column: pd.Series) -> Row:
    """Format a column with its largest value's decimals, or an exponent where that shows zero."""
    spec = legible(column)
    lost = (isinstance(x, float) and x != 0 == float(format(x, spec)) for x in column)
    return [cell(x, ".1e" if tiny else spec) for x, tiny in zip(column, lost, strict=True)]


def _usual_spec(name: str) -> str | None:
    if name.endswith("_p"):
        return ".3f"
    return next((spec for spec, names in _USUAL.items() if name in names), None)


def legible(values: Iterable[object]) -> str:
    """Choose a format with three decimals, or enough to show two digits of the largest value."""
    sizes = [abs(float(x)) for x in values if isinstance(x, Real) and math.isfinite(x)]
    if not (largest := max(sizes, default=0.0)):
        return f".{_DECIMALS}f"
    decimals = max(1 - math.floor(math.log10(largest)), _DECIMALS)
    return f".{decimals}f" if decimals <= _MOST_DECIMALS else ".1e"


def cell(value: object, spec: str, form: str = "{}") -> Cell:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, Integral):
        return Number((int(value),), "d", form)
    return Number((float(value),), spec, form) if isinstance(value, Real) else label_text(value)


def interval(ends: Iterable[float], spec: str) -> Number:
    return Number(tuple(map(float, ends)), spec, "[{}, {}]")


def stars(p_value: float) -> str:
    """Return the `form` of a number with this p-value, which adds its significance stars."""
    return "{}" + "*" * sum(p_value < limit for limit in (0.1, 0.05, 0.01))


def one_line(text: str) -> str:
    """Replace control characters by spaces, because no format allows them in a cell."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
