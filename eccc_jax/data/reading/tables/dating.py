"""Find the column that dates a table's rows, and read it, be it text or numbers."""

from contextlib import suppress

import numpy as np
import pandas as pd

from eccc_jax.data.dates import DATE, EPOCHS, TIME, epoch_of, is_daily, parse_dates, trading_dates
from eccc_jax.data.labels import is_date_name
from eccc_jax.data.reading.cells import RawTable, as_floats, fits, has_words, is_ordered, without
from eccc_jax.data.reading.names import pick
from eccc_jax.data.reading.notes import note
from eccc_jax.data.reading.request import Request
from eccc_jax.exceptions import DataError, recording, suggest
from eccc_jax.messages import Option, in_quotes

_SEARCHED = 12
"""Only this many columns are searched for dates that no name or spelling marks as such."""
_MATLAB_1970 = 719_529


def merge_date_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Make one column of Year, Month and Day, or of a date and the time beside it."""
    names = [name.lower().strip("<>") for name in table.columns]
    positions = [names.index(unit) for unit in ("year", "month", "day") if unit in names]
    if "year" in names and "month" in names and not any(map(is_date_name, names)):
        first, *rest = (table.iloc[:, i].astype(str).str.removesuffix(".0") for i in positions)
        return _replaced(table, positions, first.str.cat(rest, sep="-"))
    for i in range(1, table.shape[1]):
        day, time = table.iloc[:, i - 1], table.iloc[:, i]
        if "f" in (day.dtype.kind, time.dtype.kind):
            continue
        if names[i] == "time" and is_date_name(names[i - 1]):
            time = time.str.replace(r"^([012]?\d)([0-5]\d)([0-5]\d)$", r"\1:\2:\3", regex=True)
        if fits(time, TIME).all():
            return _replaced(table, [i - 1, i], day + " " + time)
    return table


def find_dates(table: RawTable, request: Request) -> tuple[int, pd.DatetimeIndex] | None:
    """Return the position of the column that dates every row, and its dates, or else None."""
    if request.date_column is not None:
        return _dates_in(table, request.date_column, request.dayfirst)
    cells, names = table.cells, list(table.cells.columns)
    spelt = [i for i in range(len(names)) if is_spelt(cells.iloc[:, i])]
    if spelt and (others := _other_dates(cells, spelt[0], request.dayfirst)):
        raise DataError(
            f"Columns {names[spelt[0]]!r} and {others[0]!r} hold different dates. If each "
            "dates the series beside it, give them the same name. If one dates the whole "
            "row, choose it, as with ",
            Option("date_column", names[spelt[0]]),
            ".",
        )
    named = [i for i, name in enumerate(names) if is_date_name(name)]
    for i in dict.fromkeys([*spelt, 0, *named, *range(min(len(names), _SEARCHED))]):
        dates = read_dates(cells.iloc[:, i], request.dayfirst, named=i in named, leading=i == 0)
        if dates is not None:
            return i, dates
    return None


def read_dates(
    cells: pd.Series, dayfirst: bool | None, *, named: bool = True, leading: bool = False
) -> pd.DatetimeIndex | None:
    """Parse a column as dates, or return None if it holds none.

    `named` says that its name, or the user, calls it dates; `leading` that it is the first column.
    """
    if is_spelt(cells):
        return parse_dates(cells, dayfirst)
    dates = _years_and_periods(cells)
    if dates is None:
        dates = _counted_dates(cells, named=named, leading=leading)
    if dates is None and named and has_words(cells):
        return parse_dates(cells, dayfirst)
    return dates


def is_spelt(cells: pd.Series) -> bool:
    """Tell whether a column holds dates written so that no one would take them for numbers."""
    top = cells.iloc[:1000]
    # The pattern for dates is slow to compile, and most columns are plain numbers.
    if cells.dtype.kind == "f" or fits(top, r"-?\d*\.?\d*").all():
        return False
    return bool(fits(top, DATE).mean() > 0.5)


def _dates_in(table: RawTable, given: str, dayfirst: bool | None) -> tuple[int, pd.DatetimeIndex]:
    names = list(table.cells.columns)
    name = pick([given], table.aliases | {name: name for name in names}).get(given)
    if name not in names:
        raise DataError(Option("date_column", given), f" is not there. {suggest(given, names)}")
    at = names.index(name)
    if (dates := read_dates(table.cells.iloc[:, at], dayfirst)) is None:
        raise DataError(Option("date_column", given), " holds no dates. Write them as 2020-04-30.")
    if others := _other_dates(table.cells, at, dayfirst):
        note(
            f"Every series was dated by {name!r}, and none by {in_quotes(others)}. If each dates "
            "the series beside it, give them the same name."
        )
    return at, dates


def _other_dates(table: pd.DataFrame, at: int, dayfirst: bool | None) -> list[str]:
    """List the columns of dates that differ from the one at this position, spelling aside."""
    own = table.iloc[:, at]

    def is_same(cells: pd.Series) -> bool:
        with suppress(DataError), recording():
            return cells.equals(own) or parse_dates(cells, dayfirst).equals(
                read_dates(own, dayfirst)
            )
        return False

    return [name for name, cells in table.items() if is_spelt(cells) and not is_same(cells)]


def _replaced(table: pd.DataFrame, positions: list[int], dates: pd.Series) -> pd.DataFrame:
    rest = without(table, *positions)
    return pd.concat([dates.astype("string[pyarrow]").rename("date"), rest], axis=1)


def _counted_dates(cells: pd.Series, *, named: bool, leading: bool) -> pd.DatetimeIndex | None:
    """Parse dates such as 20200131, or counts of days or seconds since an epoch.

    Unless the column is `named` as dates, the order of its values must suggest that they are.
    """
    if cells.dtype.kind != "f" and fits(cells, r"\d{1,3}(?:[,.' ]\d{3}){2,}").all():
        cells = cells.str.replace(r"\D", "", regex=True)  # a spreadsheet grouped the digits
    values = as_floats(cells)
    if not np.isfinite(values).all():
        return None
    steps = np.diff(values)
    moves = steps[steps != 0]
    whole = not (values % 1).any()
    ordered = whole and is_ordered(values)
    # With several assets in a table, dates repeat or start again.
    steady = whole and len(moves) >= 10 and abs(np.sign(moves).mean()) >= 0.8
    low, high = values.min(), values.max()
    for form, unit in (("%Y%m%d", 10_000), ("%Y%m", 100)):
        if whole and (named or ordered or steady) and 1800 * unit < low and high < 2200 * unit:
            dates = pd.to_datetime(values.astype(int).astype(str), format=form, errors="coerce")
            if dates.hasnans and (named or dates.isna().mean() < 0.1):
                raise DataError(f"{values[dates.isna().argmax()]:.0f} is not a date. Correct it.")
            return None if dates.hasnans else dates.as_unit("us")

    trusted = named or (leading and ordered)
    per_second = 1000 ** sum(high >= 4e9 * 1000**power for power in range(3))
    on_the_minute = steady and np.median(np.abs(moves)) % (60 * per_second) == 0
    any_epoch = trusted and low > 5_000 and high < 30_000
    epoch = epoch_of(values) if any_epoch else None
    if epoch or (trusted and (10_000 if named else 25_000) < low and high < 60_000):
        kind = epoch or "spreadsheet serial numbers"
        seconds = np.round(86_400 * (values - EPOCHS[kind]))
    elif (named or ordered) and low > 690_000 and high < 760_000:
        kind, seconds = "MATLAB serial numbers", np.round(86_400 * (values - _MATLAB_1970))
    elif (trusted or on_the_minute) and 1e8 < low / per_second <= high / per_second < 4e9:
        kind, seconds = "Unix times", values / per_second
    else:
        return None
    dates = pd.DatetimeIndex(np.round(1e6 * seconds).astype("int64").astype("datetime64[us]"))
    if not (named and kind == "Unix times"):
        doubt = " Stata counts from 1960 and R from 1970." if any_epoch and not epoch else ""
        note(f"The dates were read as {kind}: {values[0]:.0f} is {dates[0]:%F}.{doubt}")
    return trading_dates(dates, kind == "Unix times" or None) if is_daily(dates) else dates


def _years_and_periods(cells: pd.Series) -> pd.DatetimeIndex | None:
    """Parse months or quarters such as 1990:1, 1990.01 and 1990.25.

    Of the possible readings, the one that most often gives consecutive periods is taken.
    """
    text = cells.astype(str).str.replace("[:,]", ".", regex=True)
    values = as_floats(text)
    if len(values) < 3 or not (values.min() > 1700 and values.max() < 2200):
        return None
    years, fraction = np.divmod(values + 1e-9, 1)
    written = np.where(fits(text, r"\d{4}\.\d\d?"), as_floats(text.str[5:]), np.nan)
    readings = [(written, 12), (written, 4), (100 * fraction, 12), (100 * fraction, 4)]
    readings += [(10 * fraction, 4), (12 * fraction + 1, 12), (4 * fraction + 1, 4)]
    best, months = 0.7, None
    for periods, a_year in readings:
        whole = np.round(periods)
        if not ((abs(periods - whole) < 0.07) & (whole >= 1) & (whole <= a_year)).all():
            continue
        counted = a_year * (years - 1970) + whole - 1
        steps = np.diff(counted)
        moves = steps[steps != 0]
        if len(moves) > 1 and (share := max(np.mean(moves == 1), np.mean(moves == -1))) > best:
            best, months = share, counted.astype(int) * (12 // a_year)
    if months is None:
        return None
    return pd.DatetimeIndex(months.astype("datetime64[M]").astype("datetime64[us]"))
