"""Dates that are written as numbers: 20200131, 1990.01, or a count of days or seconds."""

import numpy as np
import pandas as pd

from eccc_jax.data.reading.cells import fits, plain_numbers
from eccc_jax.exceptions import DataError

_SPREADSHEET_1970, _MATLAB_1970 = 25_569, 719_529


def numeric_dates(
    cells: pd.Series, *, named: bool, leading: bool, notes: list[str]
) -> pd.DatetimeIndex | None:
    """The column's dates, or None. Unless its name says that it holds dates, its order must."""
    if (periods := _years_and_periods(cells)) is not None:
        return periods
    if cells.dtype.kind != "f" and fits(cells, r"\d{1,3}(?:[,.' ]\d{3}){2,}").all():
        cells = cells.str.replace(r"\D", "", regex=True)  # a spreadsheet grouped the digits
    values = plain_numbers(cells)
    if not np.isfinite(values).all():
        return None
    steps = np.diff(values)
    moves = steps[steps != 0]
    whole = not (values % 1).any()
    ordered = whole and len(steps) > 1 and ((steps > 0).all() or (steps < 0).all())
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
    if trusted and (10_000 if named else 25_000) < low and high < 60_000:
        kind, seconds = (
            "spreadsheet serial numbers",
            np.round(86_400 * (values - _SPREADSHEET_1970)),
        )
    elif (named or ordered) and low > 690_000 and high < 760_000:
        kind, seconds = "MATLAB serial numbers", np.round(86_400 * (values - _MATLAB_1970))
    elif (trusted or on_the_minute) and 1e8 < low / per_second <= high / per_second < 4e9:
        kind, seconds = "Unix times", values / per_second
    else:
        return None
    dates = pd.DatetimeIndex(np.round(1e6 * seconds).astype("int64").astype("datetime64[us]"))
    if not (named and kind == "Unix times"):
        notes.append(f"The dates were read as {kind}: {values[0]:.0f} is {dates[0]:%F}.")
    return dates.normalize() if dates.normalize().is_unique else dates


def _years_and_periods(cells: pd.Series) -> pd.DatetimeIndex | None:
    """Months or quarters such as 1990:1, 1990.01 and 1990.25, in the reading that runs on."""
    text = cells.astype(str).str.replace("[:,]", ".", regex=True)
    values = plain_numbers(text)
    if len(values) < 3 or not (values.min() > 1700 and values.max() < 2200):
        return None
    years, fraction = np.divmod(values + 1e-9, 1)
    written = np.where(fits(text, r"\d{4}\.\d\d?"), plain_numbers(text.str[5:]), np.nan)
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
