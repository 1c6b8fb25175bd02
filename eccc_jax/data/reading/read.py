"""Read returns from files as people save them."""

from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd

from eccc_jax.data.reading.cells import Grid
from eccc_jax.data.reading.formats.files import open_file, stem
from eccc_jax.data.reading.notes import about
from eccc_jax.data.reading.request import Bound, Names, Paths, Request
from eccc_jax.data.reading.returns.join import Joined, join, renamed
from eccc_jax.data.reading.returns.prices import make_returns
from eccc_jax.data.reading.series.choice import Found, check_any, choose_series
from eccc_jax.data.reading.series.columns import ParsedColumns, Quote
from eccc_jax.data.reading.series.quotes import find_quotes
from eccc_jax.data.reading.tables.layout import find_table
from eccc_jax.data.reading.tables.order import oldest_first
from eccc_jax.data.reading.tables.subtables import split_table
from eccc_jax.exceptions import DataWarning, recording, warn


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
    missing: str = "drop",
    exclude: Names | None = None,
) -> pd.DataFrame:
    """Read a table of returns, oldest first, from one file or several joined on their dates.

    Files may be text tables, also compressed, or Excel, Parquet, Stata, R or MATLAB files.
    `columns` picks and orders the series. `prices=True` turns them into 100 x log differences,
    except 0/1 dummies; a list of names does so for those alone; `prices=False` keeps the values;
    and by default the values decide. Rows where a series is missing are dropped, before
    differencing. `to_percent` multiplies the returns that it names by 100.
    `missing="keep"` instead gives each series its returns over its own consecutive prices, with NaN
    where it has none. `exclude` leaves out the series that it names.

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
        names=names,
        prices=prices,
        to_percent=to_percent,
        missing=missing,
        exclude=exclude,
    )
    return read_files(request, choose_series, make_returns)


def read_files(
    request: Request,
    choose: Callable[[ParsedColumns, dict[str, Quote], Request], Found],
    convert: Callable[[Joined, Request], pd.DataFrame],
) -> pd.DataFrame:
    """Run all stages. Readers differ only in the series they `choose` and how they `convert`."""
    found: list[tuple[Path, Found]] = []
    with recording() as notes:
        for path in request.paths:
            with about(path.name, in_full=str(path)):
                # 1. The file becomes grids of cells, one for each sheet.
                sheets = open_file(path, request)
                several = len(sheets) > 1
                for name, sheet in sheets.items():
                    with about(f"Sheet {name!r}" if several else ""):
                        # 2. A grid has one table, between its titles and its footers.
                        table = find_table(sheet) if isinstance(sheet, Grid) else sheet
                        # 3. The table falls into subtables, each with its own dates.
                        subtables = split_table(table, name if several else stem(path), request)
                        # 4. Their rows are put in order of time.
                        subtables = [oldest_first(subtable, request) for subtable in subtables]
                        # 5. Some columns are the fields of an asset, and some are the series.
                        columns = (ParsedColumns(subtable, request) for subtable in subtables)
                        chosen = [choose(x, find_quotes(x), request) for x in columns]
                        check_any(chosen, request)
                    found += [(path, series) for series in chosen]
        # 6. All series are joined on their dates.
        joined = join(found, request)
        # 7. The rows to keep are chosen, and prices become returns.
        result = renamed(convert(joined, request), request.names)
    for _, message in dict.fromkeys(notes):
        warn(message, DataWarning)
    return result if isinstance(result.index, pd.DatetimeIndex) else result.reset_index(drop=True)
