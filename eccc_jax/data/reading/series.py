"""From one file's table of cells to its series: dates in order, numbers, and nothing else."""

import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from eccc_jax.data.dates import DATE, TIME, numeric_dates, parse_dates
from eccc_jax.data.labels import is_date_name, label_text
from eccc_jax.data.reading.cells import MISSING, NUMBER, fits
from eccc_jax.data.reading.numerals import decimal_mark, holds_numbers, parse_numbers
from eccc_jax.data.reading.vendors import closing_prices
from eccc_jax.data.symptoms import is_counter
from eccc_jax.exceptions import DataError, suggest
from eccc_jax.messages import Advice, Message, Option


def index_rows(
    table: pd.DataFrame, date_column: str | None, dayfirst: bool | None, notes: list[str]
) -> tuple[pd.DataFrame, pd.DatetimeIndex | None]:
    """The cells, oldest first and without their date or counter column, and the dates."""
    if table.empty:
        raise DataError("It has no rows. Export the data again.")
    if fits(pd.Series(table.columns), DATE).mean() > 0.5:
        raise DataError("Its columns are dates, so it is transposed. Save one row for each date.")
    table = _merge_date_parts(table)
    at, dates = _find_dates(table, date_column, dayfirst, notes)
    if dates is None:
        return _without_row_numbers(table, notes), None
    table = table.iloc[:, np.arange(table.shape[1]) != at]
    if not dates.is_unique:
        again = dates[dates.duplicated()][0]
        first, second = table.index[dates == again][:2]
        raise DataError(
            f"The date {label_text(again)} occurs more than once, in lines {first} and {second}. "
            "Keep one row for each date, with each asset in a column of its own."
        )
    if not (dates.is_monotonic_increasing or dates.is_monotonic_decreasing):
        rising = np.asarray(dates[1:] > dates[:-1])
        odd = int(np.argmax(rising != (rising.mean() > 0.5))) + 1
        notes.append(
            f"The dates are not in order: {label_text(dates[odd])} in line {table.index[odd]} "
            f"follows {label_text(dates[odd - 1])}. The rows were sorted; look for a wrong date."
        )
    order = dates.argsort()
    return _without_row_numbers(table.iloc[order], None), dates[order].rename("date")


def read_series(
    table: pd.DataFrame,
    stem: str,
    columns: Sequence[str] | None,
    decimal: str | None,
    notes: list[str],
) -> tuple[dict[str, np.ndarray], list[str], list[str]]:
    """The wanted series by name, those of them that are a vendor's prices, and all names on offer.

    A vendor's price is named after its ticker, or else after the file.
    """
    names = [name or f"y{i}" for i, name in enumerate(table.columns, 1)]
    table = table.set_axis(names, axis=1)
    filled = [name for name, cells in table.items() if holds_numbers(cells)]
    prices, unused = closing_prices(filled)
    if any(_often_negative(table.iloc[:, names.index(name)]) for name in prices.values()):
        prices, unused = {}, []
    assets = {name: asset or stem for asset, name in prices.items()}
    offered = {name: name for name in names} | {asset: name for name, asset in assets.items()}
    if columns is None:
        wanted = {assets.get(name, name): name for name in filled if name not in unused}
        if idle := [name for name in names if name not in filled and not prices]:
            notes.append(f"Left out for holding no numbers: {_listed(idle)}.")
    else:
        folded = {label.casefold(): name for label, name in offered.items()}
        found = {label: offered.get(label, folded.get(label.casefold())) for label in columns}
        wanted = {label: name for label, name in found.items() if name is not None}
    usual = functools.cache(lambda: decimal_mark(table))
    series = {}
    for label, name in wanted.items():
        if names.count(name) > 1:
            raise DataError(f"Several columns are named {name!r}. Give each its own name.")
        values = parse_numbers(name, table[name], decimal, usual)
        if columns is not None or name in assets or not is_counter(values):
            series[label] = values
    if taken := [name for label, name in wanted.items() if name in assets and label != name]:
        others = f", and left out {_listed(unused)}" if unused and columns is None else ""
        notes.append(
            Message(
                f"Took the prices in {_listed(taken)}{others}. ", Advice.COLUMNS, " picks others."
            )
        )
    texts = [name for name in wanted.values() if table[name].dtype.kind != "f"]
    if percent := [name for name in texts if fits(table[name], ".*%").any()]:
        notes.append(f"Kept {_listed(percent)} in percent: 1.5% was read as 1.5.")
    return series, [label for label in series if wanted[label] in assets], list(offered)


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:8])) + (f" and {len(names) - 8} more" if names[8:] else "")


def _plain_numbers(cells: pd.Series) -> np.ndarray:
    return pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def _often_negative(cells: pd.Series) -> bool:
    negative = cells < 0 if cells.dtype.kind == "f" else fits(cells, r"-\d.*")
    return bool(negative.mean() > 0.2)


def _merge_date_parts(table: pd.DataFrame) -> pd.DataFrame:
    """Make one column of Year, Month and Day, or of a date and the time beside it."""
    names = [name.lower() for name in table.columns]
    parts = [names.index(part) for part in ("year", "month", "day") if part in names]
    if "year" in names and "month" in names and not any(map(is_date_name, names)):
        first, *rest = (table.iloc[:, i].astype(str).str.removesuffix(".0") for i in parts)
        return _replaced(table, parts, first.str.cat(rest, sep="-"))
    for i in range(1, table.shape[1]):
        day, time = table.iloc[:, i - 1], table.iloc[:, i]
        if "f" not in (day.dtype.kind, time.dtype.kind) and fits(time, TIME).all():
            return _replaced(table, [i - 1, i], day + " " + time)
    return table


def _replaced(table: pd.DataFrame, parts: list[int], dates: pd.Series) -> pd.DataFrame:
    rest = table.iloc[:, ~np.isin(np.arange(table.shape[1]), parts)]
    return pd.concat([dates.astype("string[pyarrow]").rename("date"), rest], axis=1)


def _find_dates(
    table: pd.DataFrame, date_column: str | None, dayfirst: bool | None, notes: list[str]
) -> tuple[int, pd.DatetimeIndex | None]:
    names = list(table.columns)
    if date_column is not None and date_column not in names:
        raise DataError(
            Option("date_column", date_column), f" is not there. {suggest(date_column, names)}"
        )
    places = range(len(names)) if date_column is None else [names.index(date_column)]
    texts = {i: table.iloc[:, i] for i in places if table.dtypes.iloc[i].kind != "f"}
    spelt = [i for i, cells in texts.items() if fits(cells.iloc[:1000], DATE).mean() > 0.5]
    for other in spelt[1:]:
        if not texts[other].equals(texts[spelt[0]]):
            raise DataError(
                f"Columns {names[spelt[0]]!r} and {names[other]!r} hold different dates. If one "
                "dates the whole row, name it, as with ",
                Option("date_column", names[spelt[0]]),
                ". If each series has its own dates, save them as separate files and read those "
                "together.",
            )
    if spelt:
        return spelt[0], parse_dates(texts[spelt[0]], dayfirst)
    for i in places:
        named = date_column is not None or is_date_name(names[i])
        if named or i == 0:
            dates = numeric_dates(_plain_numbers(table.iloc[:, i]), named, notes)
            if dates is not None:
                return i, dates
        if named and i in texts and not fits(texts[i], f"{NUMBER}|{MISSING}").all():
            return i, parse_dates(texts[i], dayfirst)
    if date_column is not None:
        raise DataError(
            Option("date_column", date_column), " holds no dates. Write them as 2020-04-30."
        )
    return 0, None


def _without_row_numbers(table: pd.DataFrame, notes: list[str] | None) -> pd.DataFrame:
    """Drop a leading column that only numbers the rows. With `notes`, it also sets their order."""
    if table.shape[1] < 2:
        return table
    name, values = table.columns[0], _plain_numbers(table.iloc[:, 0])
    steps = np.diff(values)
    ordered = len(values) > 2 and ((steps > 0).all() or (steps < 0).all())
    is_time = is_date_name(name) or name.lower() in ("year", "t", "obs", "day")
    if not ordered or not (is_time or (name == "" and not (values % 1).any())):
        return table
    if notes is not None and steps[0] < 0 and is_time:
        notes.append(f"Column {name!r} counts down, so the rows were taken as newest first.")
        table = table.iloc[::-1]
    return table if name and is_counter(values) else table.iloc[:, 1:]
