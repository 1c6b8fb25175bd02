"""Open a file of any supported format, within the size limits."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from eccc_jax import limits
from eccc_jax.data.reading.cells import Grid, RawTable, check_bytes
from eccc_jax.data.reading.formats.frames import as_table, read_parquet, read_stata
from eccc_jax.data.reading.formats.text import decode, split
from eccc_jax.data.reading.formats.workbooks import read_sheets
from eccc_jax.data.reading.formats.workspaces import MATLAB_START, R_START, read_matlab, read_r
from eccc_jax.data.reading.notes import note
from eccc_jax.data.reading.request import Request
from eccc_jax.exceptions import DataError
from eccc_jax.messages import Option

_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}


def open_file(path: Path, request: Request) -> Mapping[str, Grid | RawTable]:
    """Return the file's sheets by name: tables if the format has types, else grids of text.

    The first bytes tell the format, since files are often misnamed.
    """
    content = _unpack(_contents(path))
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        with _reading("an Excel workbook"):
            return {name: Grid(x) for name, x in read_sheets(content, request.sheets).items()}
    if R_START.match(content):
        with _reading("an R data file"):
            return {name: as_table(x) for name, x in read_r(content, request.sheets).items()}
    if MATLAB_START.match(content):
        with _reading("a MATLAB file"):
            return {name: as_table(x) for name, x in read_matlab(content, request.sheets).items()}
    if content.startswith((b"ARROW1", b"FEA1")):
        raise DataError("It is a Feather file, which is not read. Save it as Parquet or CSV.")
    if request.sheets is not None:
        note("This is not a workbook, so ", Option("sheet"), " has no effect.")
    if content.startswith(b"PAR1"):
        with _reading("a Parquet file"):
            return {"": as_table(read_parquet(content))}
    if content.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
        with _reading("a Stata file"):
            return {"": as_table(read_stata(content))}
    return {"": split(decode(content, request.encoding), request.decimal)}


def stem(path: Path) -> str:
    """Return the file's name without the suffixes of its format and its compression."""
    return Path(path.stem).stem if path.suffix in (".gz", ".bz2", ".xz", ".zip") else path.stem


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
