"""Find the table in a grid of cells: its header, its rows, and the titles and footers around it."""

import re

import numpy as np
import pandas as pd

from eccc_jax.data.dates import COMPACT_DATE, DATE, TIME
from eccc_jax.data.labels import is_date_name
from eccc_jax.data.reading.cells import MISSING, NUMBER, fits, matches
from eccc_jax.data.reading.vendors import is_field
from eccc_jax.exceptions import DataError

_SUMMARY = (
    r"(?:grand )?(?:totals?|sum|summe|gesamt|mean|average|avg|median|std|st\.? ?dev|count|"
    r"min|max|minimum|maximum|highest|lowest)(?:[ :.].*)?"
)


def find_table(grid: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The first table's rows under their column names; an unnamed column has the name ""."""
    dates = matches(grid, DATE)
    numbers = matches(grid, NUMBER) & ~dates
    if not numbers.any():
        found = "is empty" if grid.empty else f"has no rows of numbers; it starts {_quote(grid, 0)}"
        raise DataError(f"It {found}. Export the data again, with one row for each date.")
    counts = numbers.sum(axis=1)
    key, is_data = _data_rows(grid, dates, counts > 0)
    full = is_data & (counts >= np.median(counts[counts > 0]).astype(int))
    if not full.any():
        raise DataError("Its dates and its numbers are in different rows. Put dates in a column.")
    start = int(full.argmax())
    while start > 0 and is_data[start - 1]:
        start -= 1
    rows = _body_rows(grid, start, is_data, counts, notes)
    body = grid.iloc[rows]
    used = (body.fillna("") != "").any().to_numpy()
    if grid.attrs.get("spaced"):
        _check_even(body)
    if start == 0:
        return body.loc[:, used].fillna("").set_axis([""] * used.sum(), axis=1)
    if key is not None and counts[start - 1] and not is_date_name(grid.iloc[start - 1, key]):
        cells = grid.iloc[start - 1].astype("string[pyarrow]")
        if not fits(cells[numbers[start - 1]], r"\d+").all():
            raise _bad_row(grid, start - 1)
    names = _names(grid.iloc[max(start - 30, 0) : start], body, used, key, notes)
    keep = used | (np.array(names) != "")
    return body.fillna("").set_axis(names, axis=1).loc[:, keep]


def _quote(grid: pd.DataFrame, row: int) -> str:
    return repr(", ".join(grid.iloc[row].dropna())[:80])


def _bad_row(grid: pd.DataFrame, row: int) -> DataError:
    return DataError(
        f"Line {grid.index[row]}, {_quote(grid, row)}, is not a row like the others: its date or "
        "its numbers are missing or misspelt. Correct or delete it."
    )


def _data_rows(
    grid: pd.DataFrame, dates: np.ndarray, has_number: np.ndarray
) -> tuple[int | None, np.ndarray]:
    """The position of the column of dates, if there is one, and which rows hold observations."""
    dates = dates.copy()
    dates[:, 0] |= fits(grid.iloc[:, 0], COMPACT_DATE)
    dated = dates[has_number].mean(axis=0) > 0.5
    if dated.any():
        return int(dated.argmax()), dates[:, dated.argmax()]
    is_data = (has_number | matches(grid, MISSING).all(axis=1)) & ~matches(grid, _SUMMARY).any(1)
    first = [cell for cell in grid.iloc[0].dropna() if cell]
    if first == [str(i) for i in range(len(first))] and (len(first) > 1 or grid.iloc[0, 0] == ""):
        is_data[0] = False  # the header that pandas writes for an array
    return None, is_data


def _body_rows(
    grid: pd.DataFrame, start: int, is_data: np.ndarray, counts: np.ndarray, notes: list[str]
) -> np.ndarray:
    """The rows from `start` to the footer or the next table. No observation is lost unsaid."""
    end = len(grid)
    for row in (start + np.flatnonzero(~is_data[start:])).tolist():
        cells = grid.iloc[row].astype("string[pyarrow]")
        if start > 0 and grid.iloc[row].equals(grid.iloc[start - 1]):
            continue  # the header again, where two exports were pasted together
        if counts[row] and fits(cells, _SUMMARY).any() and not counts[row + 1 :].any():
            continue
        more = np.flatnonzero(is_data[row:] & (counts[row:] > 0))
        if more.size:
            header = grid.iloc[row + more[0] - 1].fillna("")
            is_header = (header != "").sum() >= max(2, counts[start])
            if not is_header or counts[row : row + more[0]].any():
                raise _bad_row(grid, row)
            notes.append(f"Another table starts at line {grid.index[row]}; it was left out.")
        elif counts[row:].max() >= max(counts[start], 1):
            stray = row + np.flatnonzero(counts[row:] >= max(counts[start], 1))
            notes.append(
                f"Left out {len(stray):,} line(s) of numbers below the table, as a footer or "
                f"another table, from line {grid.index[stray[0]]}, {_quote(grid, stray[0])}."
            )
        end = row
        break
    return start + np.flatnonzero(is_data[start:end])


def _check_even(body: pd.DataFrame) -> None:
    """Between spaces an empty cell leaves no trace, so the cells after it would shift."""
    widths = body.notna().sum(axis=1)
    usual = int(widths.median())
    if (widths != usual).any():
        line = (widths != usual).idxmax()
        raise DataError(
            f"Line {line} has {widths[line]} cells and most have {usual}. Where spaces separate "
            "the columns, write NA for a missing value."
        )


def _names(
    above: pd.DataFrame, body: pd.DataFrame, used: np.ndarray, key: int | None, notes: list[str]
) -> list[str]:
    """Column names from the rows above the body, which may also hold titles, groups and units."""
    adjacent = np.diff(above.index, append=above.index[-1] + 1)[::-1] == 1
    block = above.iloc[-int(np.cumprod(adjacent).sum()) :]
    rows = {line: list(row.fillna("")) for line, row in block.iloc[::-1].iterrows()}
    series = [i for i in np.flatnonzero(used).tolist() if i != key]
    complete = [line for line, row in rows.items() if all(row[i] for i in series)]

    def merit(line: int) -> tuple[bool, ...]:
        row = rows[line]
        cells = [row[i] for i in series]
        return (
            all(map(is_field, cells)),
            any(map(is_date_name, row)),
            not all(re.fullmatch(r"[(\[].*[)\]]|%|[-=: ]+", cell) for cell in cells),
            len(set(cells)) == len(cells),
            key is None or bool(row[key]),
        )

    line = max(complete, key=merit, default=block.index[-1])
    names = _aligned(block.loc[line], body, used)
    for other in (line + 1, line - 1):
        if other in rows and _qualifies(rows[other], [names[i] for i in series], series):
            groups = pd.Series(rows[other]).replace("", None).ffill().fillna("")
            return [f"{groups[i]} {n}".strip() if i in series else n for i, n in enumerate(names)]
    if line != block.index[-1]:
        notes.append(f"Line {line} gave the column names; text between it and the data is unused.")
    return names


def _qualifies(row: list[str], names: list[str], series: list[int]) -> bool:
    """Whether a second header row tells apart the names, as tickers do for Open and Close."""
    repeated = len(set(names)) < len(names)
    return bool(row[series[0]]) and (repeated or row[0].lower() in ("ticker", "symbols"))


def _aligned(header: pd.Series, body: pd.DataFrame, used: np.ndarray) -> list[str]:
    """One name for each column. R leaves out the name above the row labels."""
    names = list(header.dropna())
    width = int(np.flatnonzero(used)[-1]) + 1
    longer = body.iloc[:, len(names) :].fillna("").ne("").any(axis=1)
    if longer.all() and width == len(names) + 1:
        labels = body.iloc[:, 0]
        is_label = labels.is_unique and not fits(labels, r"-?\d*[.,]\d+(?:e.*)?").any()
        if is_label and (not is_date_name(names[0]) or fits(body.iloc[:, 1], TIME).all()):
            names = ["", *names]
    spaced = body.attrs.get("spaced")
    if len(names) < width or (spaced and len(names) > width):
        line = longer.idxmax()
        raise DataError(
            f"Line {line} has {body.loc[line].count()} cells, but the header in line {header.name} "
            f"has {len(names)}. Give each column one name, and put quotes around any name or "
            "number that contains the separator."
        )
    return [" ".join(name.split()) for name in names] + [""] * (len(header) - len(names))
