"""Define grids and tables of cells, and the patterns that tell numbers and gaps from words."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from eccc_jax import limits
from eccc_jax.exceptions import DataError

# The patterns suit both Python's re and Arrow's RE2, and are matched without regard to case.
CURRENCY = "[$€£¥₹]"
NUMBER = rf"[-+(]?{CURRENCY}? ?[-+]?(?:\d[\d.,' ]*|[.,]\d+)(?:e[-+]?\d+)? ?(?:%|{CURRENCY})?[-)]?"
MISSING = r"|[.…]+|-+|—+|\?|:|n/?a|n\.a\.?|nan|nat|nd|null|none|missing|<na>|#.*"

PLAIN_FORMS = str.maketrans(
    {0x2212: "-", 0x2013: "-", 0x2019: "'", 0xFEFF: None, 0x200B: None, 0x200E: None}
    | dict.fromkeys([0xA0, 0x2009, 0x202F, 0x3000], " ")
    | {0xFF00 + i: chr(0x20 + i) for i in range(1, 0x5F)}  # full-width forms
)
SPARE_ROWS = 100
"""A file may exceed the limit on rows by this many, to leave room for titles and footers."""


class Grid(NamedTuple):
    """The text of a file or sheet, including what is above and below its table."""

    cells: pd.DataFrame
    spaced: bool = False
    """Whether spaces separate the cells, so that an empty cell leaves no trace."""


class RawTable(NamedTuple):
    """Named columns, whose cells are not yet parsed as dates or numbers."""

    cells: pd.DataFrame
    """The rows are indexed by line number. An unnamed column has the name ""."""
    aliases: dict[str, str]
    """A map from what other header rows call a column to its name."""


def check_shape(rows: int, width: int) -> None:
    """Refuse a file with more rows or cells than the largest table that can be modelled."""
    if rows > limits.LENGTH + SPARE_ROWS:
        raise DataError(
            f"It has more than {limits.LENGTH:,} rows, which is the limit. Save a shorter period "
            "or a lower frequency."
        )
    most = (limits.LENGTH + SPARE_ROWS) * (limits.SERIES + 1)
    if rows * width > most or width > 200 * limits.SERIES:
        raise DataError(
            f"It has {width:,} columns, and the limits are {200 * limits.SERIES:,} columns and "
            f"{most:,} cells. Save only the series that you need, one in each column."
        )


def check_bytes(size: int) -> None:
    """Refuse a file that is too large, or that grows too large as it is unpacked."""
    if size > limits.FILE_BYTES:
        raise DataError(
            f"It holds at least {size / 2**20:,.0f} MiB of data, and the limit is "
            f"{limits.FILE_BYTES / 2**20:,.0f} MiB. Save only the rows and columns that you need."
        )


def grid_of(rows: Iterable[tuple[int, list[str]]]) -> pd.DataFrame:
    """Collect the trimmed cells by line number, skipping empty rows and padding short ones."""
    chunks, pending = [], {}
    count = width = size = 0
    for line, row in rows:
        cells = [(cell if cell.isascii() else cell.translate(PLAIN_FORMS)).strip() for cell in row]
        # Padding costs as much to read as data, and a workbook can hold any amount for free.
        size += sum(map(len, cells)) or 10 * len(cells) + 100
        check_bytes(size)
        if not any(cells):
            continue
        pending[line] = cells
        count, width = count + 1, max(width, len(cells))
        check_shape(count, width)
        if len(pending) * width > 500_000:
            chunks.append(_chunk(pending, width))
            pending = {}
    return pd.concat([*chunks, _chunk(pending, width)])


def _chunk(rows: dict[int, list[str]], width: int) -> pd.DataFrame:
    padded = [[*row, *[None] * (width - len(row))] for row in rows.values()]
    index = np.array(list(rows), dtype=int)
    return pd.DataFrame(padded, index=index, columns=range(width), dtype="string[pyarrow]")


def fits(cells: pd.Series, pattern: str) -> np.ndarray:
    """Mark the cells of a column that the pattern matches in full."""
    text = pa.array(cells, type=pa.large_string(), from_pandas=True).fill_null("")
    return np.array(pc.match_substring_regex(text, f"^(?:{pattern})$", ignore_case=True), bool)


def matches(grid: pd.DataFrame, pattern: str) -> np.ndarray:
    """Mark the cells of a grid that the pattern matches in full."""
    found = [fits(cells, pattern) for _, cells in grid.items()]
    return np.array(found, dtype=bool).reshape(grid.shape[::-1]).T


def is_filled(cells: pd.Series) -> np.ndarray:
    """Mark the cells of a column that are not missing."""
    return cells.notna().to_numpy() if cells.dtype.kind == "f" else ~fits(cells, MISSING)


def as_floats(cells: pd.Series) -> np.ndarray:
    """Parse the cells that are finite numbers as a program writes them; the rest become NaN."""
    values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isinf(values), np.nan, values)


def has_numbers(cells: pd.Series) -> bool:
    """Tell whether a column has any number in it, and so is not a label or a comment."""
    if cells.dtype.kind == "f":
        return bool(cells.notna().any())
    return bool(fits(cells, f"{NUMBER}|true|false").any())


def has_words(cells: pd.Series) -> bool:
    """Tell whether a column has cells that are neither numbers nor missing."""
    return cells.dtype.kind != "f" and not fits(cells, f"{NUMBER}|{MISSING}").all()


def as_text(cells: pd.Series) -> pd.Series:
    """Return a column of labels or codes as text, since a typed file may hold them as numbers."""
    return cells.astype(str).str.removesuffix(".0").where(cells.notna(), "")


def is_ordered(values: np.ndarray, least: int = 3) -> bool:
    """Tell whether there are at least `least` values, and they strictly rise or strictly fall."""
    steps = np.diff(values)
    return len(values) >= least and bool((steps > 0).all() or (steps < 0).all())


def without(table: pd.DataFrame, *positions: int) -> pd.DataFrame:
    """Drop columns by position, since their names may repeat."""
    return table.iloc[:, ~np.isin(np.arange(table.shape[1]), positions)]
