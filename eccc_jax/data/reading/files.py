"""Open a file of any supported format, within the size limits, and find its table of cells."""

import bz2
import datetime
import gzip
import io
import lzma
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any
from warnings import catch_warnings, filterwarnings

import pandas as pd

from eccc_jax import limits
from eccc_jax.data.reading.cells import (
    NUMBER,
    SPARE_ROWS,
    check_bytes,
    check_shape,
    grid_of,
    matches,
)
from eccc_jax.data.reading.layout import find_table
from eccc_jax.data.reading.text import decode, split
from eccc_jax.exceptions import DataError, suggest
from eccc_jax.messages import Message, Option

_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}


def read_cells(
    path: Path, *, encoding: str | None, decimal: str | None, sheet: str | None, notes: list[str]
) -> pd.DataFrame:
    """The file's table under its column names, indexed by line number.

    The first bytes tell the format, since files are often misnamed. Remarks for the user are
    added to `notes`.
    """
    content = _unpack(_contents(path))
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        with _reading("an Excel workbook"):
            grids = _xlsx(content, sheet) if content.startswith(b"PK") else _xls(content, sheet)
        return find_table(_data_sheet(grids), notes)
    if sheet is not None:
        notes.append(
            Message("This is not a workbook, so ", Option("sheet", sheet), " has no effect.")
        )
    if content.startswith(b"PAR1"):
        with _reading("a Parquet file"):
            return _plain(_parquet(content))
    if content.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
        with _reading("a Stata file"):
            return _plain(_stata(content))
    return find_table(split(decode(content, encoding, notes), decimal), notes)


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    """Report a parser's failure, which for a damaged file can be of any type."""
    try:
        yield
    except DataError:
        raise
    except Exception as error:
        raise DataError(
            f"It cannot be read as {kind} ({error}). It may be damaged, cut short or protected by "
            "a password. Save it again, or as CSV."
        ) from error


def _capped(stream: Any) -> bytes:
    with stream:
        content = stream.read(limits.FILE_BYTES + 1)
    check_bytes(len(content))
    return content


def _contents(path: Path) -> bytes:
    try:
        check_bytes(path.stat().st_size)
        return _capped(path.open("rb"))
    except OSError as error:
        raise DataError(
            f"It cannot be opened: {error.strerror}. Give the path of a data file on this computer."
        ) from None


def _unpack(content: bytes) -> bytes:
    """Undo one layer of compression. A workbook, which is itself a zip archive, stays whole."""
    for magic, module in _STREAMS.items():
        if content.startswith(magic):
            with _reading("a compressed file"):
                return _capped(module.open(io.BytesIO(content)))
    if not content.startswith(b"PK\x03\x04"):
        return content
    with _reading("a zip archive or workbook"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
        if "[Content_Types].xml" in names or "mimetype" in names:
            return content
        names = [name for name in names if name[-1] != "/" and not Path(name).name.startswith(".")]
        names = [name for name in names if "readme" not in name.lower()] or names
        if len(names) != 1:
            raise DataError(
                f"The archive holds {len(names)} files ({', '.join(names[:5])}). Unzip it and name "
                "the ones to read."
            )
        return _capped(archive.open(names[0]))


def _parquet(content: bytes) -> pd.DataFrame:
    import pyarrow.parquet

    about = pyarrow.parquet.read_metadata(io.BytesIO(content))
    check_shape(about.num_rows, about.num_columns)
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    check_bytes(sum(group.total_byte_size for group in groups))
    columns = [group.column(i) for group in groups for i in range(about.num_columns)]
    widths = {column.path: max(column.length, 8) for column in about.schema}
    check_bytes(sum(column.num_values * widths[column.path_in_schema] for column in columns))
    # Text can repeat at no cost in the file: by dictionary, which is kept, or by prefix.
    prefixed = {c.path_in_schema for c in columns if "DELTA_BYTE_ARRAY" in c.encodings}
    size = 0
    for name in prefixed:
        for batch in pyarrow.parquet.ParquetFile(io.BytesIO(content)).iter_batches(
            16, None, [name]
        ):
            size += batch.nbytes
            check_bytes(size)
    frame = pd.read_parquet(io.BytesIO(content), read_dictionary=list(set(widths) - prefixed))
    if frame.index.dtype.kind in "iu" and frame.index.name is None:
        return frame
    return frame.reset_index(allow_duplicates=True)


def _stata(content: bytes) -> pd.DataFrame:
    with pd.read_stata(io.BytesIO(content), convert_categoricals=False, iterator=True) as reader:
        width = len(reader.variable_labels())
        frame = reader.read(limits.ROWS + SPARE_ROWS + 1)
    check_shape(len(frame), width)
    return frame


def _plain(frame: pd.DataFrame) -> pd.DataFrame:
    """A typed table with its numbers kept and everything else, dates too, as text."""
    columns = []
    text_bytes = 0
    for _, column in frame.items():
        if column.dtype.kind in "biuf":
            columns.append(column.astype(float))
            continue
        if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind == "O":
            text_bytes += sum(len(str(v)) * n for v, n in column.value_counts().items())
            check_bytes(text_bytes)
        text = column.astype(object).map(str).where(column.notna(), "")
        columns.append(text.astype("string[pyarrow]").str.strip())
    names = [
        " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name).strip()
        for name in frame.columns
    ]
    table = pd.concat(columns, axis=1).set_axis(names, axis=1)
    return table.set_axis(range(1, len(table) + 1))


def _sheets(names: list[str], sheet: str | None) -> list[str]:
    if sheet is not None and sheet not in names:
        raise DataError(Option("sheet", sheet), f" is not in the workbook. {suggest(sheet, names)}")
    return names if sheet is None else [sheet]


def _xlsx(content: bytes, sheet: str | None) -> dict[str, pd.DataFrame]:
    """Sheets are read row by row: pandas would first fill the rectangle up to any stray cell."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
    grids = {}
    with catch_warnings():
        filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        with closing(book):
            for name in _sheets([page.title for page in book.worksheets], sheet):
                book[name].reset_dimensions()
                grids[name] = _sheet_grid(book[name].iter_rows(values_only=True))
    return grids


def _xls(content: bytes, sheet: str | None) -> dict[str, pd.DataFrame]:
    with pd.ExcelFile(io.BytesIO(content), engine="xlrd") as book:
        return {
            name: _sheet_grid(book.parse(name, header=None, dtype=object, na_filter=False).values)
            for name in _sheets(book.sheet_names, sheet)
        }


def _sheet_grid(rows: Iterable[Iterable[object]]) -> pd.DataFrame:
    return grid_of(enumerate(([_cell_text(cell) for cell in row] for row in rows), 1)).fillna("")


def _cell_text(cell: object) -> str:
    """Numbers get an exponent, which no choice of decimal mark can misread."""
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.16e}"
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ", "seconds")
    return "" if cell is None else str(cell)


def _data_sheet(grids: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The one sheet that holds a table of numbers, among notes and empty sheets."""
    rows = {name: int(matches(grid, NUMBER).any(axis=1).sum()) for name, grid in grids.items()}
    filled = [name for name in grids if rows[name] >= min(10, max(rows.values()))]
    if len(filled) > 1 and rows[filled[0]]:
        raise DataError(
            f"Several sheets hold numbers: {', '.join(map(repr, filled))}. Choose one, as with ",
            Option("sheet", filled[0]),
            ".",
        )
    return grids[filled[0]]
