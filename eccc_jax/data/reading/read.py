"""Read returns from files as people save them."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from eccc_jax.data.reading.cells import check_shape
from eccc_jax.data.reading.files import read_cells
from eccc_jax.data.reading.prices import find_prices, is_regressor, to_returns
from eccc_jax.data.reading.series import index_rows, read_series
from eccc_jax.exceptions import DataError, DataWarning, suggest, warn
from eccc_jax.messages import Message, Option


class _File(NamedTuple):
    path: Path
    series: pd.DataFrame
    prices: list[str]
    """The series found to hold prices."""
    offered: list[str]
    """Every name that `columns` could pick."""


def read_returns(
    path_or_paths: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    columns: str | Sequence[str] | None = None,
    prices: bool | Sequence[str] | None = None,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    date_column: str | None = None,
) -> pd.DataFrame:
    """Read a table of returns, oldest first, from one file or several joined on their dates.

    Files may be text tables, also compressed, or Excel, Parquet or Stata files. `columns` picks
    and orders the series. `prices=True` turns them into 100 x log differences, except 0/1 dummies;
    a list of names does so for those alone; `prices=False` keeps the values; and by default the
    values decide. Rows where a series is missing are dropped, before differencing.

    Choices made for you are reported as a DataWarning. An ambiguous file raises a DataError that
    names the option to give: `dayfirst` for 03/04/2020, `decimal` ("." or ",") for 1,234,
    `encoding` for a code page, `sheet` in a workbook, `date_column` among several.
    """
    paths = _paths(path_or_paths)
    wanted = None if columns is None else _names("columns", columns)
    if decimal not in (None, ".", ","):
        raise DataError(
            Option("decimal", decimal),
            " is not known. Give ",
            Option("decimal", "."),
            " or ",
            Option("decimal", ","),
            ".",
        )
    if dayfirst not in (None, True, False):
        raise DataError(f"dayfirst={dayfirst!r} is not known. Give True or False.")

    files = []
    notes: list[str] = []
    for path in paths:
        remarks: list[str] = []
        try:
            cells = read_cells(path, encoding=encoding, decimal=decimal, sheet=sheet, notes=remarks)
            cells, dates = index_rows(cells, date_column, dayfirst, remarks)
            values, quoted, offered = read_series(cells, _stem(path), wanted, decimal, remarks)
            series = pd.DataFrame(values, index=dates)
            if wanted is None and not values:
                raise DataError("It has no column of numbers besides dates and counters.")
            found = find_prices(series, quoted, remarks) if prices is None else []
        except DataError as error:
            raise DataError(f"{path}: ", error) from error.__cause__
        files.append(_File(path, series, found, offered))
        notes += [Message(f"{path.name}: ", remark) for remark in remarks]

    table, found = _join(files, wanted)
    returns = to_returns(table, found if prices is None else _chosen_prices(table, prices), notes)
    for note in notes:
        warn(note, DataWarning)
    return (
        returns if isinstance(returns.index, pd.DatetimeIndex) else returns.reset_index(drop=True)
    )


def _paths(given: Any) -> list[Path]:
    paths = list(given) if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise DataError(
            f"read_returns takes a path or a list of one or more paths; got {type(given).__name__}."
        )
    return [Path(os.path.expanduser(path)) for path in paths]  # noqa: PTH111 (it never raises)


def _names(argument: str, given: Any) -> list[str]:
    names = [str(name) for name in given] if pd.api.types.is_list_like(given) else [str(given)]
    if not names or len(set(names)) < len(names):
        raise DataError(Option(argument, given), " must name one or more columns, each once.")
    return names


def _stem(path: Path) -> str:
    return Path(path.stem).stem if path.suffix in (".gz", ".bz2", ".xz", ".zip") else path.stem


def _chosen_prices(table: pd.DataFrame, prices: bool | Sequence[str]) -> list[str]:
    if pd.api.types.is_scalar(prices) and prices in (True, False):
        return [name for name, column in table.items() if prices and not is_regressor(column)]
    names = _names("prices", prices)
    for name in names:
        if name not in table:
            raise DataError(f"prices names {name!r}, which was not read. {suggest(name, table)}")
    return names


def _join(files: list[_File], wanted: list[str] | None) -> tuple[pd.DataFrame, list[str]]:
    """All series on the union of their dates, and which are prices.

    A name that several files use is qualified by, or replaced with, the name of the file.
    """
    offered = [name for file in files for name in file.offered]
    read = [name for file in files for name in file.series]
    for name in wanted or []:
        if name not in read:
            raise DataError(
                f"There is no column {name!r} in {', '.join(file.path.name for file in files)}. "
                f"{suggest(name, offered)}"
            )
    files = [file for file in files if not file.series.empty]
    series, prices = {}, []
    for file in files:
        if len(files) > 1 and not isinstance(file.series.index, pd.DatetimeIndex):
            raise DataError(f"{file.path}: It has no dates, so it cannot be joined to other files.")
        for name, column in file.series.items():
            label = name
            if read.count(name) > 1:
                label = _stem(file.path) + (f" {name}" if file.series.shape[1] > 1 else "")
            if label in series:
                raise DataError(f"Two files give a series named {label!r}. Rename one of them.")
            series[label] = (wanted.index(name) if wanted else 0, column)
            if name in file.prices:
                prices.append(label)
    check_shape(max(len(file.series) for file in files), len(series))
    ordered = sorted(series, key=lambda label: series[label][0])
    return pd.concat({label: series[label][1] for label in ordered}, axis=1, sort=True), prices
