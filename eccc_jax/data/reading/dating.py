"""Find the column that dates a table's rows, or the columns that each date a series."""

import itertools
import re

import numpy as np
import pandas as pd

from eccc_jax.data.dates import DATE, TIME, parse_dates
from eccc_jax.data.labels import is_date_name
from eccc_jax.data.reading.cells import MISSING, NUMBER, find_name, fits, is_filled, plain_numbers
from eccc_jax.data.reading.numerals import holds_numbers
from eccc_jax.data.reading.request import Request, listed
from eccc_jax.data.reading.serials import numeric_dates
from eccc_jax.data.symptoms import is_counter
from eccc_jax.exceptions import DataError, suggest
from eccc_jax.messages import Option

_SEARCHED = 12
"""Unless its name or its spelling marks it, a column of dates is among the first so many."""


def merge_date_parts(table: pd.DataFrame) -> pd.DataFrame:
    """Make one column of Year, Month and Day, or of a date and the time beside it."""
    names = [name.lower().strip("<>") for name in table.columns]
    parts = [names.index(part) for part in ("year", "month", "day") if part in names]
    if "year" in names and "month" in names and not any(map(is_date_name, names)):
        first, *rest = (table.iloc[:, i].astype(str).str.removesuffix(".0") for i in parts)
        return _replaced(table, parts, first.str.cat(rest, sep="-"))
    for i in range(1, table.shape[1]):
        day, time = table.iloc[:, i - 1], table.iloc[:, i]
        if "f" in (day.dtype.kind, time.dtype.kind):
            continue
        if names[i] == "time" and is_date_name(names[i - 1]):
            time = time.str.replace(r"^([012]?\d)([0-5]\d)([0-5]\d)$", r"\1:\2:\3", regex=True)
        if fits(time, TIME).all():
            return _replaced(table, [i - 1, i], day + " " + time)
    return table


def find_dates(
    table: pd.DataFrame, aliases: dict[str, str], request: Request, notes: list[str]
) -> tuple[int, pd.DatetimeIndex] | None:
    """The position of the column that dates every row, and its dates."""
    names = list(table.columns)
    spelt = [i for i in range(len(names)) if _is_spelt(table.iloc[:, i])]
    if request.date_column is not None:
        given, known = request.date_column, aliases | {name: name for name in names}
        if (label := find_name(given, known)) is None or known[label] not in names:
            raise DataError(Option("date_column", given), f" is not there. {suggest(given, names)}")
        at = names.index(known[label])
        if (dates := read_dates(table.iloc[:, at], request, notes, named=True)) is None:
            raise DataError(
                Option("date_column", given), " holds no dates. Write them as 2020-04-30."
            )
        if other_dates := [
            names[i] for i in spelt if not table.iloc[:, i].equals(table.iloc[:, at])
        ]:
            notes.append(
                f"Every series was dated by {names[at]!r}, and none by {listed(other_dates)}. If "
                "each dates the series beside it, give them the same name."
            )
        return at, dates
    for other in spelt[1:]:
        if not table.iloc[:, other].equals(table.iloc[:, spelt[0]]):
            raise DataError(
                f"Columns {names[spelt[0]]!r} and {names[other]!r} hold different dates. If each "
                "dates the series beside it, give them the same name. If one dates the whole "
                "row, choose it, as with ",
                Option("date_column", names[spelt[0]]),
                ".",
            )
    named = [i for i, name in enumerate(names) if is_date_name(name)]
    for i in dict.fromkeys([*spelt, 0, *named, *range(min(len(names), _SEARCHED))]):
        dates = read_dates(table.iloc[:, i], request, notes, named=i in named, leading=i == 0)
        if dates is not None:
            return i, dates
    return None


def read_dates(
    cells: pd.Series, request: Request, notes: list[str], *, named: bool, leading: bool = False
) -> pd.DatetimeIndex | None:
    """The dates of one column, if it holds dates. `named` is whether it is said to."""
    if _is_spelt(cells):
        return parse_dates(cells, request.dayfirst)
    dates = numeric_dates(cells, named=named, leading=leading, notes=notes)
    is_text = cells.dtype.kind != "f" and not fits(cells, f"{NUMBER}|{MISSING}").all()
    return parse_dates(cells, request.dayfirst) if dates is None and named and is_text else dates


def own_dates(table: pd.DataFrame) -> list[tuple[pd.Series, pd.DataFrame]]:
    """Each column of dates with the columns that it dates, where series stand side by side."""
    columns = [cells for _, cells in table.items()]
    places = [i for i, cells in enumerate(columns) if _is_spelt(cells) or _is_spelt(cells.iloc[:3])]
    places = places or [i for i, name in enumerate(table.columns) if is_date_name(name)]
    if len(places) < 2 or all(columns[i].equals(columns[places[0]]) for i in places):
        return []
    if places[-1] == len(columns) - 1:  # each stands to the right of its series
        edges = [0, *(i + 1 for i in places)]
    else:
        edges = [0, *places[1:], len(columns)]
    blocks = []
    for at, (left, right) in zip(places, itertools.pairwise(edges), strict=True):
        block = table.iloc[:, [i for i in range(left, right) if i != at]]
        numbers = [is_filled(cells) for _, cells in block.items() if holds_numbers(cells)]
        if not numbers:
            return []
        rows = np.any([is_filled(columns[at]), *numbers], axis=0)
        blocks.append((columns[at][rows], block[rows]))
    same_name = len({re.sub(r"[\W\d_]", "", table.columns[i]) for i in places}) == 1
    paired = same_name or all(_is_named_after(str(dates.name), block) for dates, block in blocks)
    return blocks if paired or _are_calendars([dates for dates, _ in blocks]) else []


def could_be_dates(cells: pd.Series) -> bool:
    """Whether a column that was not read as dates looks as if it held them."""
    values, named = plain_numbers(cells), is_date_name(cells.name)
    if cells.dtype.kind != "f" and not fits(cells, f"{NUMBER}|{MISSING}").all():
        return bool(fits(cells, r".*(?:\d{4}|\d\D+\d).*").mean() > 0.9 and cells.nunique() > 2)
    steps = np.diff(values)
    ordered = len(steps) >= (2 if named else 9) and ((steps > 0).all() or (steps < 0).all())
    if ordered and values.min() > 1700 and values.max() < 2200:
        return True
    # A spreadsheet rounds Unix times to 1.6095E+09, which makes them repeat.
    rounded = values.min() > 1e9 and np.count_nonzero(steps) >= 9 and (steps >= 0).all()
    return bool(rounded) or (named and not is_counter(values))


def _is_named_after(name: str, block: pd.DataFrame) -> bool:
    """Whether a column of dates bears the name of a series, as DateA does that of A."""
    return any(series and (name.startswith(series) or name.endswith(series)) for series in block)


def _are_calendars(columns: list[pd.Series]) -> bool:
    """Whether these are not further dates of one row, such as those of expiry or of settlement.

    The one repeats, and the other is on every row and never equals the first date.
    """
    if any(not is_filled(dates).all() or dates.duplicated().mean() > 0.05 for dates in columns):
        return False
    first, second = columns[:2]
    return not (first.index.equals(second.index) and (first != second).all())


def _is_spelt(cells: pd.Series) -> bool:
    top = cells.iloc[:1000]
    # The pattern for dates is slow to compile, and most columns are plain numbers.
    if cells.dtype.kind == "f" or fits(top, r"-?\d*\.?\d*").all():
        return False
    return bool(fits(top, DATE).mean() > 0.5)


def _replaced(table: pd.DataFrame, parts: list[int], dates: pd.Series) -> pd.DataFrame:
    rest = table.iloc[:, ~np.isin(np.arange(table.shape[1]), parts)]
    return pd.concat([dates.astype("string[pyarrow]").rename("date"), rest], axis=1)
