"""Name a table's columns from the rows above it, which may also hold titles, groups and units."""

import re

import numpy as np
import pandas as pd

from eccc_jax.data.dates import TIME
from eccc_jax.data.labels import is_date_name
from eccc_jax.data.reading.cells import Grid, fits
from eccc_jax.data.reading.names import is_field
from eccc_jax.data.reading.notes import note
from eccc_jax.exceptions import DataError


def read_header(
    above: pd.DataFrame, body: Grid, used: np.ndarray, keys: list[int]
) -> tuple[list[str], dict[str, str]]:
    """Return the columns' names, and their aliases in other rows. `keys` are the date columns."""
    adjacent = np.diff(above.index, append=above.index[-1] + 1)[::-1] == 1
    block = above.iloc[-int(np.cumprod(adjacent).sum()) :]
    rows = {line: list(row.fillna("")) for line, row in block.iloc[::-1].iterrows()}
    series = [i for i in np.flatnonzero(used).tolist() if i not in keys]
    complete = [line for line, row in rows.items() if all(row[i] for i in series)]

    def score(line: int) -> tuple[bool, ...]:
        row = rows[line]
        cells = [row[i] for i in series]
        return (
            all(map(is_field, cells)),
            any(map(is_date_name, row)),
            not all(re.fullmatch(r"[(\[].*[)\]]|%|[-=: ]+", cell) for cell in cells),
            len(set(cells)) == len(cells),
            not keys or bool(row[keys[0]]),
        )

    line = max(complete, key=score, default=block.index[-1])
    names = _aligned(block.loc[line], body, used)
    for other in (line + 1, line - 1):
        if other in rows and (qualified := _qualified(names, rows[other], series)):
            names = qualified
            break
    else:
        if line != block.index[-1]:
            note(f"Line {line} gave the column names; text between it and the data is unused.")
    aliases: dict[str, str] = {}
    for row in (rows[other] for other in complete):
        labels = pd.Series({i: row[i] for i in series}).drop_duplicates(keep=False)
        aliases |= {label: names[i] for i, label in labels.items()}
    return names, aliases


def _qualified(names: list[str], row: list[str], series: list[int]) -> list[str] | None:
    """Prefix the names with a second header row that tells them apart, such as one of tickers.

    Return None if the row does not serve that purpose.
    """
    groups = pd.Series(row).replace("", None).ffill().fillna("")
    repeated = len({names[i] for i in series}) < len(series)
    if not series or not groups[series[0]]:
        return None
    grouped = bool(row[series[0]]) or groups[series].nunique() > 1
    if not grouped or not (repeated or row[0].lower() in ("ticker", "symbols")):
        return None
    return [f"{groups[i]} {name}".strip() if i in series else name for i, name in enumerate(names)]


def _aligned(header: pd.Series, grid: Grid, used: np.ndarray) -> list[str]:
    """Return one name for each column, allowing for R's omitting the name above row labels."""
    names, body = list(header.dropna()), grid.cells
    width = int(np.flatnonzero(used)[-1]) + 1
    longer = body.iloc[:, len(names) :].fillna("").ne("").any(axis=1)
    if longer.all() and width == len(names) + 1:
        labels = body.iloc[:, 0]
        is_label = labels.is_unique and not fits(labels, r"-?\d*[.,]\d+(?:e.*)?").any()
        if is_label and (not is_date_name(names[0]) or fits(body.iloc[:, 1], TIME).all()):
            names = ["", *names]
    if len(names) < width or (grid.spaced and len(names) > width):
        line = longer.idxmax()
        raise DataError(
            f"Line {line} has {body.loc[line].count()} cells, but the header in line {header.name} "
            f"has {len(names)}. Give each column one name, and put quotes around any name or "
            "number that contains the separator."
        )
    return [" ".join(name.split()) for name in names] + [""] * (len(header) - len(names))
