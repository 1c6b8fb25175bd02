"""Read the sheets of an Excel workbook as grids of cells.

Sheets are read row by row. pandas and calamine first fill the rectangle up to the furthest cell,
so that one stray cell can use up the memory.
"""

import datetime
import io
import zipfile
from collections.abc import Iterable
from contextlib import closing
from typing import Any
from warnings import catch_warnings, filterwarnings

import pandas as pd

from eccc_jax.data.reading.cells import NUMBER, check_bytes, grid_of, matches
from eccc_jax.exceptions import DataError, suggest
from eccc_jax.messages import Option

_NOT_READ = {
    "Strict Open XML": ("xl/workbook.xml", b"purl.oclc.org/ooxml/spreadsheetml"),
    "binary Excel (.xlsb)": ("xl/workbook.bin", b""),
    "OpenDocument": ("mimetype", b"opendocument"),
}


def read_sheets(content: bytes, wanted: list[str] | None) -> dict[str, pd.DataFrame]:
    """Read the requested sheets, or else the one that holds a table of numbers."""
    grids = _xlsx(content, wanted) if content.startswith(b"PK") else _xls(content, wanted)
    if wanted is not None:
        return grids
    name = only_table({n: int(matches(g, NUMBER).any(axis=1).sum()) for n, g in grids.items()})
    return {name: grids[name]}


def chosen(names: list[str], wanted: list[str] | None) -> list[str]:
    """Return the names of the sheets, or other named tables, that are to be read."""
    for name in wanted or []:
        if name not in names:
            raise DataError(Option("sheet", name), f" is not in the file. {suggest(name, names)}")
    return wanted or names


def only_table(rows: dict[str, int]) -> str:
    """Pick the one table among notes and empty sheets, given each one's count of numeric rows."""
    filled = [name for name in rows if rows[name] >= min(10, max(rows.values()))]
    if len(filled) > 1 and rows[filled[0]]:
        raise DataError(
            f"Several tables hold numbers: {', '.join(map(repr, filled))}. Choose one, as with ",
            Option("sheet", filled[0]),
            ", or join them on their dates with ",
            Option("sheet", filled),
            ".",
        )
    return filled[0]


def _xlsx(content: bytes, wanted: list[str] | None) -> dict[str, pd.DataFrame]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        for kind, (part, mark) in _NOT_READ.items():
            if part in archive.namelist() and mark in archive.read(part):
                remedy = "Save it as an ordinary Excel workbook (.xlsx), or as CSV."
                raise DataError(f"It is in the {kind} format, which is not read. {remedy}")
    grids = {}
    with catch_warnings():
        filterwarnings("ignore", module="openpyxl")  # It warns of styles and extensions.
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        with closing(book):
            for name in chosen([page.title for page in book.worksheets], wanted):
                book[name].reset_dimensions()
                grids[name] = _grid(book[name].iter_rows(values_only=True))
    return grids


def _xls(content: bytes, wanted: list[str] | None) -> dict[str, pd.DataFrame]:
    import xlrd

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    # Without a log of its own, xlrd prints its notices among the program's output.
    with xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True) as book:
        return {
            name: _grid(map(value, row) for row in book.sheet_by_name(name).get_rows())
            for name in chosen(book.sheet_names(), wanted)
        }


def _grid(rows: Iterable[Iterable[object]]) -> pd.DataFrame:
    return grid_of(enumerate(([_cell_text(cell) for cell in row] for row in rows), 1)).fillna("")


def _cell_text(cell: object) -> str:
    """Write a cell as text. Fractions get an exponent, which no decimal mark can misread."""
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.16e}"
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ", "seconds")
    return "" if cell is None else str(cell)
