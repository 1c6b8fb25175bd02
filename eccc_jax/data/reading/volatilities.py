"""Read volatilities: from the highs and lows of each day, or as a file gives them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from eccc_jax.data.labels import row_name
from eccc_jax.data.reading.cells import find_name
from eccc_jax.data.reading.join import common_rows, finished, read_all
from eccc_jax.data.reading.request import Bound, Names, Paths, Request, listed
from eccc_jax.data.reading.series import Columns, Found, read_series
from eccc_jax.exceptions import DataError


def read_volatilities(
    path_or_paths: Paths,
    columns: Names | None = None,
    *,
    start: Bound | None = None,
    end: Bound | None = None,
    names: Names | Mapping[str, str] | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: Names | None = None,
    date_column: str | None = None,
) -> pd.DataFrame:
    """Read a table of range volatilities, oldest first, from files with highs and lows.

    Each is Parkinson's estimate of the standard deviation of that row's return, in percent and not
    annualised: 100 x log(high / low) / sqrt(4 log 2). `columns` picks and orders the assets, which
    are named as `read_returns` names them, and the other options are as they are there.
    """
    request = Request(
        path_or_paths,
        columns,
        start=start,
        end=end,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        date_column=date_column,
    )
    notes: list[str] = []
    joined = read_all(request, _read_ranges, notes)
    return finished(common_rows(joined, request, notes), names, notes)


def read_levels(
    request: Request, names: Names | Mapping[str, str] | None, *, ranges: bool = True
) -> pd.DataFrame:
    """Range volatilities from bars, if `ranges`, and from other files the values as they stand."""

    def read(columns: Columns, notes: list[str]) -> Found:
        if ranges and _wanted_ranges(columns):
            return _read_ranges(columns, notes)
        return read_series(columns, notes)._replace(quoted=[])

    notes: list[str] = []
    joined = read_all(request, read, notes)
    if joined.quoted and (plain := [name for name in joined.table if name not in joined.quoted]):
        raise DataError(
            f"There are highs and lows for {listed(joined.quoted)} and none for {listed(plain)}, "
            "so their values cannot be compared. Read only files of one kind."
        )
    return finished(common_rows(joined, request, notes), names, notes)


def _ranges(columns: Columns) -> dict[str, tuple[str, str]]:
    """The columns of each asset's highs and lows."""
    return {asset: (q.high, q.low) for asset, q in columns.quotes.items() if q.high and q.low}


def _wanted_ranges(columns: Columns) -> dict[str, tuple[str, str]]:
    ranges = _ranges(columns)
    found = {label: find_name(label, ranges) for label in columns.request.columns or ranges}
    return {label: ranges[asset] for label, asset in found.items() if asset is not None}


def _read_ranges(columns: Columns, notes: list[str]) -> Found:
    part, wanted = columns.part, _wanted_ranges(columns)
    if columns.filled and not _ranges(columns):
        raise DataError(
            f"It has no highs and lows among {listed(columns.filled)}. Name those two columns High "
            "and Low, or for several assets AAPL High, AAPL Low and so on."
        )
    series = {label: _parkinson(columns, *pair) for label, pair in wanted.items()}
    if used := [name for pair in wanted.values() for name in pair]:
        notes.append(f"Made range volatilities, in percent, from {listed(used)}.")
    for label, values in series.items():
        if (flat := (values == 0) & columns.needed).any():
            notes.append(
                f"The high of {label!r} equals its low in {flat.sum():,} row(s), the first "
                f"{row_name(part.index, flat.argmax())}. A volatility of zero has no logarithm, "
                "and often stands for a holiday or a missing range: drop those rows."
            )
    if columns.request.columns is None and (
        others := [asset for asset in columns.quotes if asset not in wanted]
    ):
        notes.append(f"Left out for having no highs and lows: {listed(others)}.")
    offered = list(_ranges(columns)) or [part.name]
    return Found(part.name, pd.DataFrame(series, index=part.index), list(series), offered)


def _parkinson(columns: Columns, high: str, low: str) -> np.ndarray:
    highs, lows = columns.numbers(high), columns.numbers(low)
    impossible = (lows <= 0) | (highs < lows)
    if (wrong := impossible & columns.needed).any():
        at = wrong.argmax()
        raise DataError(
            f"Line {columns.cells.index[at]} has {highs[at]:g} in {high!r} and {lows[at]:g} in "
            f"{low!r}, and a low must be positive and not above the high. Correct or empty those "
            "cells."
        )
    return 100 * np.log(highs / np.where(impossible, np.nan, lows)) / np.sqrt(4 * np.log(2))
