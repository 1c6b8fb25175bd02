"""Cut a table into subtables that each have one row for each date, oldest first.

Most tables are one subtable. Series with a column of dates each, and assets that are stacked in the
same columns, make several, which are then read and joined as if they were separate files.
"""

import itertools
import re
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.data.dates import DATE
from eccc_jax.data.diagnostics import is_counter
from eccc_jax.data.labels import is_date_name, label_text
from eccc_jax.data.reading.cells import (
    NUMBER,
    RawTable,
    as_floats,
    as_text,
    fits,
    has_numbers,
    has_words,
    is_filled,
    is_ordered,
    without,
)
from eccc_jax.data.reading.names import PRICES, best, find_name, is_field, name_key
from eccc_jax.data.reading.notes import note
from eccc_jax.data.reading.request import Request
from eccc_jax.data.reading.tables.dating import find_dates, is_spelt, merge_date_columns, read_dates
from eccc_jax.exceptions import DataError
from eccc_jax.messages import Advice, in_quotes

_CLOCK_NAME = re.compile(r"hours?|hr|minutes?|min|seconds?|days?|months?", re.IGNORECASE)
_SEASONS = re.compile(
    r"(?i)(?:m?0?1|(?:jan|ene|gen)[^,]*),(?:m?0?2|f[eé][^,]+)(?:,[^,]*){10,11}|"
    r"q(?:tr)?1,q(?:tr)?2(?:,[^,]*){2,3}"
)
_IDENTIFIER = re.compile(
    r"ticker|symbol|name|code|key|permno|isin|cusip|(?<![a-z])(?:id|[rt]ic|asset)(?![a-z])",
    re.IGNORECASE,
)


class Subtable(NamedTuple):
    """Series that share one column of dates."""

    name: str
    """The name of the file, sheet or asset, and of any series without a useful one of its own."""
    kind: Literal["table", "block", "asset"]
    """The whole table, a block of its columns, or one asset's rows."""
    cells: pd.DataFrame
    """The cells other than the dates, indexed by line number."""
    index: pd.Index
    """The dates, or else a count of the rows."""
    aliases: dict[str, str]


def split_table(table: RawTable, name: str, request: Request) -> list[Subtable]:
    """Split the table of one file or sheet, which is called `name`, into subtables."""
    if table.cells.empty:
        raise DataError("It has no rows. Export the data again.")
    if fits(pd.Series(table.cells.columns), DATE).mean() > 0.5:
        raise DataError("Its columns are dates, so it is transposed. Save one row for each date.")
    cells = merge_date_columns(table.cells)
    whole = Subtable(name, "table", cells, pd.RangeIndex(len(cells)), table.aliases)
    if blocks := _side_by_side(whole, request):
        return blocks
    cells = cells[np.any([is_filled(column) for _, column in cells.items()], axis=0)]
    if cells.empty or (found := find_dates(table._replace(cells=cells), request)) is None:
        if request.columns is None:
            _check_upright(whole.cells)
        return [whole]
    at, dates = found
    dated = whole._replace(cells=without(cells, at), index=dates)
    return _stacked(dated, cells.iloc[:, at], request) or [dated]


def _check_upright(cells: pd.DataFrame) -> None:
    """Refuse a table without dates in which time runs along the rows."""
    if _SEASONS.fullmatch(",".join(cells.columns[1:])):
        raise DataError(
            "It has a row for each year and a column for each month or quarter. Save that series "
            "in one column, beside a column of dates."
        )
    if cells.shape[1] > max(2 * len(cells), 30):
        cause = f"It has {len(cells)} rows and {cells.shape[1]:,} columns, so it seems transposed."
        raise DataError(cause, " Save a column for each series, or pick ", Advice.COLUMNS, ".")


def _side_by_side(whole: Subtable, request: Request) -> list[Subtable]:
    """Make a subtable for each column of dates, if each dates the series beside it."""
    subtables = []
    for i, (column, cells) in enumerate(_blocks(whole.cells), 1):
        if (dates := read_dates(column, request.dayfirst)) is None:
            return []
        subtables.append(Subtable(f"{whole.name} {i}", "block", cells, dates, whole.aliases))
    if subtables:
        note(f"It has {len(subtables)} columns of dates. Each series was read on its own.")
    return subtables


def _blocks(table: pd.DataFrame) -> list[tuple[pd.Series, pd.DataFrame]]:
    """Pair each column of dates with the columns that it dates, where series stand side by side."""
    columns = [cells for _, cells in table.items()]
    places = [i for i, cells in enumerate(columns) if is_spelt(cells) or is_spelt(cells.iloc[:3])]
    places = places or [i for i, name in enumerate(table.columns) if is_date_name(name)]
    if len(places) < 2 or all(columns[i].equals(columns[places[0]]) for i in places):
        return []
    if places[-1] == len(columns) - 1:  # Each date column is to the right of its series.
        edges = [0, *(i + 1 for i in places)]
    else:
        edges = [0, *places[1:], len(columns)]
    blocks = []
    for at, (left, right) in zip(places, itertools.pairwise(edges), strict=True):
        block = table.iloc[:, [i for i in range(left, right) if i != at]]
        numbers = [is_filled(cells) for _, cells in block.items() if has_numbers(cells)]
        if not numbers:
            return []
        rows = np.any([is_filled(columns[at]), *numbers], axis=0)
        blocks.append((columns[at][rows], block[rows]))
    same_name = len({re.sub(r"[\W\d_]", "", table.columns[i]) for i in places}) == 1
    paired = same_name or all(_is_named_after(str(dates.name), block) for dates, block in blocks)
    return blocks if paired or _are_calendars([dates for dates, _ in blocks]) else []


def _is_named_after(name: str, block: pd.DataFrame) -> bool:
    """Tell whether a column of dates bears the name of a series, as DateA does that of A."""
    return any(series and (name.startswith(series) or name.endswith(series)) for series in block)


def _are_calendars(columns: list[pd.Series]) -> bool:
    """Tell whether each column dates its own series, unlike dates of expiry or settlement.

    Expiry dates repeat, and a settlement date is on every row and never equals the first date.
    """
    if any(not is_filled(dates).all() or dates.duplicated().mean() > 0.05 for dates in columns):
        return False
    first, second = columns[:2]
    return not (first.index.equals(second.index) and (first != second).all())


def _stacked(whole: Subtable, spelt: pd.Series, request: Request) -> list[Subtable]:
    """Make a subtable for each asset, if a column names them. `spelt` holds the unparsed dates."""
    key = _asset_column(whole.cells, whole.index, request.columns or [])
    if key is None:
        return []
    labels, cells = as_text(whole.cells.iloc[:, key]), without(whole.cells, key)
    assets = labels.groupby(labels.to_numpy(), sort=False).indices
    note(f"Its rows were split into series by column {labels.name!r}: {in_quotes([*assets])}.")
    wanted = request.columns or _price_among_fields([*assets])
    subtables = []
    for asset, rows in assets.items():
        dates = whole.index[rows]
        if not _is_wanted(asset, cells, wanted):  # its name can still be suggested
            subtables.append(Subtable(asset, "asset", pd.DataFrame(), dates[:0], {}))
            continue
        if not dates.is_normalized:  # times were kept because days repeated, and now they may not
            dates = read_dates(spelt.iloc[rows], request.dayfirst)
        subtables.append(Subtable(asset, "asset", cells.iloc[rows], dates, whole.aliases))
    return subtables


def _price_among_fields(labels: list[str]) -> list[str] | None:
    """Return the one label to read if the labels are fields, such as Open and Close, not assets."""
    fields = list(filter(is_field, labels))
    price = best(fields, PRICES)
    if price is None or len(fields) <= max(2, len(labels) / 3):
        return None
    note(f"Those are the fields of one asset, so only {price!r} was read.")
    return [price]


def _asset_column(cells: pd.DataFrame, dates: pd.DatetimeIndex, wanted: list[str]) -> int | None:
    """Find the column of labels that tells apart the rows of a date, if many dates repeat."""
    # Times in order may be one asset's, so only a name such as Ticker can split them.
    needs_name = is_ordered(dates.asi8, 1)
    if dates.is_unique:
        dates = dates.normalize()  # markets close at different times
    if dates.duplicated(keep=False).mean() < 0.3:
        return None
    most = min(2 * dates.value_counts().max() + 2, len(dates) // 2)
    scores = {}
    for i, (name, column) in enumerate(cells.items()):
        labels = as_text(column)
        count = labels.nunique()
        if count > most or is_date_name(name) or _CLOCK_NAME.fullmatch(name):
            continue
        measured = fits(labels, NUMBER) & ~fits(labels, r"\d*")
        repeats = pd.MultiIndex.from_arrays([dates, labels]).duplicated().mean()
        if repeats < 0.05 and not measured.any() and (_IDENTIFIER.search(name) or not needs_name):
            asked = any(find_name(label, labels.unique()) for label in wanted)
            kind = 0 if _IDENTIFIER.search(name) else 2 if fits(labels, r"\d*").all() else 1
            scores[i] = (not asked, (labels == "").any(), repeats, count, kind)
    return min(scores, key=scores.__getitem__, default=None)


def _is_wanted(asset: str, cells: pd.DataFrame, wanted: list[str] | None) -> bool:
    """Tell whether the user asked for an asset. A table may hold thousands that need no parsing."""
    return wanted is None or any(
        f"{name_key(label)} ".startswith(f"{name_key(asset)} ") or find_name(label, cells.columns)
        for label in wanted
    )


def oldest_first(subtable: Subtable, request: Request) -> Subtable:
    """Sort a subtable by time, and drop a column that only numbers its rows."""
    if subtable.cells.empty:
        return subtable
    if isinstance(subtable.index, pd.DatetimeIndex):
        return _by_dates(subtable, request)
    return _without_dates(subtable)


def _by_dates(subtable: Subtable, request: Request) -> Subtable:
    cells, dates = subtable.cells, subtable.index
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
        note(
            f"The dates are not in order: {label_text(dates[odd])} in line {cells.index[odd]} "
            f"follows {label_text(dates[odd - 1])}. The rows were sorted; look for a wrong date."
        )
    order = dates.argsort()
    cells = _without_row_numbers(cells.iloc[order], _leads_with_time(cells))
    return subtable._replace(cells=cells, index=dates[order].rename("date"))


def _without_dates(subtable: Subtable) -> Subtable:
    """Keep the rows in their order, unless the first column is a time that runs backwards."""
    cells = subtable.cells
    suspect = next((i for i in range(cells.shape[1]) if _could_be_dates(cells.iloc[:, i])), None)
    if suspect is not None and not is_filled(cells.iloc[:, suspect]).any():
        note(f"Column {cells.columns[suspect]!r} is empty, so no dates give the order of the rows.")
    elif suspect is not None:
        column = cells.iloc[:, suspect]
        note(
            f"Column {column.name or suspect + 1!r} may hold dates, such as "
            f"{str(column.iloc[0])[:40]!r}, but they were not understood, so the rows have none. "
            "To keep the dates, write them as 2020-04-30."
        )
    is_time = suspect == 0 or _leads_with_time(cells)
    first = as_floats(cells.iloc[:, 0])
    if is_time and cells.shape[1] > 1 and is_ordered(first) and first[1] < first[0]:
        note(f"Column {cells.columns[0]!r} counts down, so the rows were taken as newest first.")
        cells = cells.iloc[::-1]
    return subtable._replace(cells=_without_row_numbers(cells, is_time))


def _could_be_dates(cells: pd.Series) -> bool:
    """Tell whether a column that was not read as dates looks as if it held them."""
    if has_words(cells):
        return bool(fits(cells, r".*(?:\d{4}|\d\D+\d).*").mean() > 0.9 and cells.nunique() > 2)
    values, named = as_floats(cells), is_date_name(cells.name)
    years = is_ordered(values, 3 if named else 10) and values.min() > 1700 and values.max() < 2200
    # A spreadsheet rounds Unix times to 1.6095E+09, which makes them repeat.
    steps = np.diff(values)
    rounded = values.min() > 1e9 and np.count_nonzero(steps) >= 9 and (steps >= 0).all()
    # Dates such as 830201, and R's days since 1970, count up but skip weekends.
    skips = is_counter(values) and values.min() > 5000 and np.abs(steps).max() > 1
    return bool(years or rounded or skips or (named and not is_counter(values)))


def _leads_with_time(cells: pd.DataFrame) -> bool:
    name = cells.columns[0]
    return is_date_name(name) or name.lower() in ("year", "t", "obs", "day")


def _without_row_numbers(cells: pd.DataFrame, is_time: bool) -> pd.DataFrame:
    """Drop a first column of times or row labels. A named counter stays, so it can be picked."""
    name, values = cells.columns[0], as_floats(cells.iloc[:, 0])
    if cells.shape[1] < 2 or not is_ordered(values) or (name and is_counter(values)):
        return cells
    is_label = name == "" and not (values % 1).any()
    return without(cells, 0) if is_time or is_label else cells
