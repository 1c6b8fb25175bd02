"""Read returns from files as people save them."""

from collections.abc import Mapping

import pandas as pd

from eccc_jax.data.reading.join import among, common_rows, finished, read_all
from eccc_jax.data.reading.prices import (
    check_twins,
    check_units,
    find_prices,
    possible_prices,
    to_returns,
)
from eccc_jax.data.reading.request import Bound, Names, Paths, Request
from eccc_jax.data.reading.series import read_series
from eccc_jax.exceptions import DataError
from eccc_jax.messages import Option


def read_returns(
    path_or_paths: Paths,
    columns: Names | None = None,
    prices: bool | Names | None = None,
    *,
    start: Bound | None = None,
    end: Bound | None = None,
    names: Names | Mapping[str, str] | None = None,
    to_percent: Names | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: Names | None = None,
    date_column: str | None = None,
) -> pd.DataFrame:
    """Read a table of returns, oldest first, from one file or several joined on their dates.

    Files may be text tables, also compressed, or Excel, Parquet, Stata, R or MATLAB files.
    `columns` picks and orders the series. `prices=True` turns them into 100 x log differences,
    except 0/1 dummies; a list of names does so for those alone; `prices=False` keeps the values;
    and by default the values decide. Rows where a series is missing are dropped, before
    differencing. `to_percent` multiplies the returns that it names by 100.

    `start` and `end` date the first and last return; "2013" and "2013-12" stand for the whole year
    or month. `names` renames the series last of all: a list in their order, or a mapping from old
    names to new.

    Choices made for you are reported as a DataWarning. An ambiguous file raises a DataError that
    names the option to give: `dayfirst` for 03/04/2020, `decimal` ("." or ",") for 1,234,
    `encoding` for a code page, `sheet` for one or several in a workbook,
    `date_column` among several.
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
        prices=prices,
    )
    notes: list[str] = []
    joined = read_all(request, read_series, notes)
    read = list(joined.table)
    if prices is None:
        differenced = find_prices(joined, notes)
    elif pd.api.types.is_scalar(prices) and prices in (True, False):
        differenced = possible_prices(joined.table) if prices else []
    else:
        differenced = among("prices", prices, read)  # type: ignore[arg-type]
    converted = [] if to_percent is None else among("to_percent", to_percent, read)
    if twice := [name for name in converted if name in differenced]:
        raise DataError(
            f"Column {twice[0]!r} holds prices, whose returns are in percent already. Take it out "
            "of ",
            Option("to_percent"),
            ".",
        )
    returns = to_returns(common_rows(joined, request, notes, differenced), differenced)
    returns[converted] *= 100
    check_units(returns, joined, differenced, converted, notes)
    if columns is None:
        check_twins(returns, joined, differenced, notes)
    return finished(returns, names, notes)
