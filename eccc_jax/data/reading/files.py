"""Open a file of any supported format, within the size limits, and find its table of cells."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from eccc_jax import limits
from eccc_jax.data.reading.cells import SPARE_ROWS, Table, check_bytes, check_shape
from eccc_jax.data.reading.layout import find_table
from eccc_jax.data.reading.request import Request, about
from eccc_jax.data.reading.text import decode, split
from eccc_jax.data.reading.workbooks import read_sheets
from eccc_jax.data.reading.workspaces import R_START, read_matlab, read_r
from eccc_jax.exceptions import DataError
from eccc_jax.messages import Message, Option

_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}


def read_tables(path: Path, request: Request, notes: list[str]) -> dict[str, Table]:
    """The file's table under the name "", or each of several sheets under its own.

    The first bytes tell the format, since files are often misnamed. Remarks for the user are
    added to `notes`.
    """
    content = _unpack(_contents(path))
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        with _reading("an Excel workbook"):
            grids = read_sheets(content, request.sheets)
        tables = {}
        for name, grid in grids.items():
            with about(f"Sheet {name!r}" if len(grids) > 1 else "", notes) as remarks:
                tables[name] = find_table(grid, remarks)
    elif R_START.match(content):
        with _reading("an R data file"):
            tables = {n: _plain(x) for n, x in read_r(content, request.sheets, notes).items()}
    elif content.startswith(b"MATLAB ") and content[126:128] in (b"IM", b"MI"):
        with _reading("a MATLAB file"):
            tables = {n: _plain(x) for n, x in read_matlab(content, request.sheets, notes).items()}
    else:
        if request.sheets is not None:
            notes.append(Message("This is not a workbook, so ", Option("sheet"), " has no effect."))
        tables = {"": _lone_table(content, path, request, notes)}
    return tables if len(tables) > 1 else {"": tables.popitem()[1]}


def _lone_table(content: bytes, path: Path, request: Request, notes: list[str]) -> Table:
    if content.startswith(b"PAR1"):
        with _reading("a Parquet file"):
            return _plain(_parquet(content))
    if content.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
        with _reading("a Stata file"):
            return _plain(_stata(content))
    return find_table(split(decode(content, request.encoding, notes), request.decimal), notes)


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


def _plain(frame: pd.DataFrame) -> Table:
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
    return Table(table.set_axis(range(1, len(table) + 1)), {})
