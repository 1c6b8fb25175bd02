"""Put the rows of a subtable in order of time."""

import numpy as np
import pandas as pd

from eccc_jax.data.diagnostics import is_counter
from eccc_jax.data.labels import is_date_name, label_text
from eccc_jax.data.reading.cells import as_floats, fits, has_words, is_filled, is_ordered, without
from eccc_jax.data.reading.notes import note
from eccc_jax.data.reading.request import Request
from eccc_jax.data.reading.tables.subtables import Subtable
from eccc_jax.exceptions import DataError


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
