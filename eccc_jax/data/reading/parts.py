"""Cut a table into parts that each have one row for each date, oldest first.

Most tables are one part. Series with a column of dates each, and assets that are stacked in the
same columns, make several, which are then read and joined as if they were separate files.
"""

import re
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.data.dates import DATE
from eccc_jax.data.labels import is_date_name, label_text
from eccc_jax.data.reading.cells import (
    NUMBER,
    Table,
    find_name,
    fits,
    is_filled,
    name_key,
    plain_numbers,
)
from eccc_jax.data.reading.dating import (
    could_be_dates,
    find_dates,
    merge_date_parts,
    own_dates,
    read_dates,
)
from eccc_jax.data.reading.fields import is_field, named_quotes
from eccc_jax.data.reading.request import Request, listed
from eccc_jax.data.symptoms import is_counter
from eccc_jax.exceptions import DataError

_CLOCK_NAME = re.compile(r"hours?|hr|minutes?|min|seconds?|days?|months?", re.IGNORECASE)
_IDENTIFIER = re.compile(
    r"ticker|symbol|name|code|key|permno|isin|cusip|(?<![a-z])(?:id|[rt]ic|asset)(?![a-z])",
    re.IGNORECASE,
)


class Part(NamedTuple):
    name: str
    """Of the file, the sheet or the asset. A series without a telling name of its own takes it."""
    kind: Literal["table", "block", "asset"]
    cells: pd.DataFrame
    """Indexed by line, without the dates."""
    index: pd.Index
    """The dates, or else a count of the rows."""
    aliases: dict[str, str]


def split_table(table: Table, name: str, request: Request, notes: list[str]) -> list[Part]:
    """The parts of the table of one file or sheet, which is called `name`."""
    if table.cells.empty:
        raise DataError("It has no rows. Export the data again.")
    if fits(pd.Series(table.cells.columns), DATE).mean() > 0.5:
        raise DataError("Its columns are dates, so it is transposed. Save one row for each date.")
    cells = merge_date_parts(table.cells)

    blocks = own_dates(cells)
    calendars = [read_dates(column, request, notes, named=True) for column, _ in blocks]
    if blocks and all(dates is not None for dates in calendars):
        notes.append(f"It has {len(blocks)} columns of dates. Each series was read on its own.")
        return [
            Part(f"{name} {i}", "block", *_in_order(block, dates, request, notes), table.aliases)
            for i, ((_, block), dates) in enumerate(zip(blocks, calendars, strict=True), 1)
        ]

    filled = np.any([is_filled(column) for _, column in cells.items()], axis=0)
    found = find_dates(cells[filled], table.aliases, request, notes) if filled.any() else None
    if found is None:
        cells = _undated(cells, notes)
        return [Part(name, "table", cells, pd.RangeIndex(len(cells)), table.aliases)]
    at, dates = found
    column, cells = cells.iloc[filled, at], _without(cells[filled], at)
    key = _asset_column(cells, dates, request.columns or [])
    if key is None:
        return [Part(name, "table", *_in_order(cells, dates, request, notes), table.aliases)]
    return _stacked(Table(cells, table.aliases), key, column, dates, request, notes)


def _stacked(
    table: Table,
    key: int,
    spelt: pd.Series,
    dates: pd.DatetimeIndex,
    request: Request,
    notes: list[str],
) -> list[Part]:
    """A part for each label in the column at `key`. `spelt` are the cells of the dates."""
    labels, cells = _labels(table.cells.iloc[:, key]), _without(table.cells, key)
    assets = labels.groupby(labels.to_numpy(), sort=False).indices
    notes.append(f"Its rows were split into series by column {labels.name!r}: {listed([*assets])}.")
    wanted = request.columns
    quote = named_quotes(list(filter(is_field, assets)), among_others=False).get("")
    if wanted is None and quote and quote.price and len(quote.fields) > max(2, len(assets) / 3):
        wanted = [quote.price]
        notes.append(f"Those are the fields of one asset, so only {quote.price!r} was read.")
    parts = []
    for asset, rows in assets.items():
        own = dates[rows]
        if not _is_wanted(asset, cells, wanted):
            parts.append(Part(asset, "asset", pd.DataFrame(), own[:0], {}))
            continue
        if not own.is_normalized:  # times were kept because days repeated, and now they may not
            own = read_dates(spelt.iloc[rows], request, [], named=True)
        ordered = _in_order(cells.iloc[rows], own, request, notes)
        parts.append(Part(asset, "asset", *ordered, table.aliases))
    return parts


def _asset_column(cells: pd.DataFrame, dates: pd.DatetimeIndex, wanted: list[str]) -> int | None:
    """The column of labels that tells apart the rows of a date, if most dates have several."""
    if dates.is_unique:
        if dates.is_monotonic_increasing or dates.is_monotonic_decreasing:
            return None
        dates = dates.normalize()  # markets close at different times
    if dates.duplicated(keep=False).mean() < 0.3:
        return None
    most = min(2 * dates.value_counts().max() + 2, len(dates) // 2)
    merits = {}
    for i, (name, column) in enumerate(cells.items()):
        labels = _labels(column)
        count = labels.nunique()
        if count > most or is_date_name(name) or _CLOCK_NAME.fullmatch(name):
            continue
        measured = fits(labels, NUMBER) & ~fits(labels, r"\d*")
        repeats = pd.MultiIndex.from_arrays([dates, labels]).duplicated().mean()
        if repeats < 0.05 and not measured.any():
            asked = any(find_name(label, labels.unique()) for label in wanted)
            kind = 0 if _IDENTIFIER.search(name) else 2 if fits(labels, r"\d*").all() else 1
            merits[i] = (not asked, (labels == "").any(), repeats, count, kind)
    return min(merits, key=merits.__getitem__, default=None)


def _labels(column: pd.Series) -> pd.Series:
    return column.astype(str).str.removesuffix(".0").where(column.notna(), "")


def _is_wanted(asset: str, cells: pd.DataFrame, wanted: list[str] | None) -> bool:
    """A table may hold thousands of assets, and those not asked for need not be read."""
    return wanted is None or any(
        f"{name_key(label)} ".startswith(f"{name_key(asset)} ") or find_name(label, cells.columns)
        for label in wanted
    )


def _in_order(
    cells: pd.DataFrame, dates: pd.DatetimeIndex, request: Request, notes: list[str]
) -> tuple[pd.DataFrame, pd.DatetimeIndex]:
    """The rows and their dates, oldest first."""
    repeated = dates.duplicated(keep=False)
    needed = request.covers(dates) | repeated.all()
    if request.first is not None:
        needed |= dates == dates[dates < request.first].max()  # the first return starts there
    if (wrong := repeated & needed).any():
        again = dates[wrong][0]
        first, second = cells.index[dates == again][:2]
        raise DataError(
            f"The date {label_text(again)} occurs more than once, in lines {first} and {second}. "
            "Keep one row for each date, or for each date and asset, with a column that names the "
            "asset."
        )
    cells, dates = cells[~repeated], dates[~repeated]
    if not (dates.is_monotonic_increasing or dates.is_monotonic_decreasing):
        rising = np.asarray(dates[1:] > dates[:-1])
        odd = int(np.argmax(rising != (rising.mean() > 0.5))) + 1
        notes.append(
            f"The dates are not in order: {label_text(dates[odd])} in line {cells.index[odd]} "
            f"follows {label_text(dates[odd - 1])}. The rows were sorted; look for a wrong date."
        )
    order = dates.argsort()
    return _without_row_numbers(cells.iloc[order], None), dates[order].rename("date")


def _undated(cells: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The rows of a table in which no dates were found, with a word on any that may be there."""
    suspects = [i for i in range(cells.shape[1]) if could_be_dates(cells.iloc[:, i])]
    if not suspects:
        return _without_row_numbers(cells, notes)
    column = cells.iloc[:, suspects[0]]
    notes.append(
        f"Column {column.name or suspects[0] + 1!r} may hold dates, such as "
        f"{str(column.iloc[0])[:40]!r}, but they were not understood, so the rows have none. To "
        "keep the dates, write them as 2020-04-30."
    )
    return _without_row_numbers(cells, notes, is_time=suspects[0] == 0)


def _without_row_numbers(
    cells: pd.DataFrame, notes: list[str] | None, is_time: bool = False
) -> pd.DataFrame:
    """Drop a leading column that only numbers the rows. With `notes`, it also sets their order."""
    if cells.shape[1] < 2:
        return cells
    name, values = cells.columns[0], plain_numbers(cells.iloc[:, 0])
    steps = np.diff(values)
    ordered = len(values) > 2 and ((steps > 0).all() or (steps < 0).all())
    is_time = is_time or is_date_name(name) or name.lower() in ("year", "t", "obs", "day")
    if not ordered or not (is_time or (name == "" and not (values % 1).any())):
        return cells
    if notes is not None and steps[0] < 0 and is_time:
        notes.append(f"Column {name!r} counts down, so the rows were taken as newest first.")
        cells = cells.iloc[::-1]
    return cells if name and is_counter(values) else _without(cells, 0)


def _without(cells: pd.DataFrame, position: int) -> pd.DataFrame:
    return cells.iloc[:, np.arange(cells.shape[1]) != position]
