"""Recognise dates among labels, check their order, name a row in a message, and pick series."""

import re
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from numbers import Number
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from eccc_jax.data.dates import DATE, parse_dates
from eccc_jax.exceptions import DataError, ModelError, check_choice

Dates: TypeAlias = Hashable | Sequence[Hashable] | slice | None
"""One label, a list of labels or a slice of them. None stands for all."""

_SPELT_DATE = re.compile(rf"{DATE}|\d{{8}}", re.IGNORECASE)
_DATE_NAME = re.compile(
    r"(.*[ _.])?(dates?|datum|fecha|data|datetime|timestamp|time|period|caldt|日付|日期|дата)",
    re.IGNORECASE,
)


def is_date_name(name: object) -> bool:
    """Tell whether a column's name says that it holds dates."""
    return _DATE_NAME.fullmatch(str(name).strip("<> ")) is not None


def as_dates(labels: pd.Index) -> pd.Index | None:
    """Return the labels as dates or periods, or None if they are something else or ambiguous."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return labels
    kind = infer_dtype(labels)
    if kind == "integer" and not labels.hasnans and 18e6 < labels.min() <= labels.max() < 22e6:
        labels, kind = labels.astype(str), "string"
    with suppress(ValueError):
        if kind in ("date", "datetime"):
            return pd.DatetimeIndex(labels)
        if kind == "string" and _SPELT_DATE.fullmatch(str(labels[0])):
            with suppress(ValueError):
                return pd.to_datetime(labels, format="ISO8601")
            return parse_dates(labels.fillna("").to_series(), None).rename(labels.name)
    return None


def chosen(only: str | Sequence[str] | None, known: Iterable[str]) -> list[str]:
    """Return the names that `only` picks, or all known names if it is None."""
    options = list(known)
    if only is None:
        return options
    names = list(only) if isinstance(only, Iterable) and not isinstance(only, str) else [only]
    if not names:
        raise ModelError("only is empty. Give at least one name, or leave it out.")
    for name in names:
        check_choice("only", name, options)
    return list(dict.fromkeys(names))


def column_name(label: object) -> str:
    """Return a column's label as text, joining the levels of a MultiIndex with spaces."""
    return " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)


def label_text(label: object) -> str:
    """Format a row label as a person would write it, without a time of midnight."""
    return str(label).removesuffix(" 00:00:00")


def row_name(index: pd.Index, position: int | np.integer) -> str:
    """Say where a row is, as in "on 2015-01-15" or "in row 7"."""
    word = "in row" if index.dtype.kind in "iuf" else "on"
    return f"{word} {label_text(index[position])}"


def row_of(index: pd.Index, label: object) -> int:
    """Return the position where a break takes effect: at this label, or the first later date."""
    dates, row = as_dates(index), None
    with suppress(TypeError, ValueError, KeyError):
        if dates is None or label in set(index):
            row = list(index).index(label)
        elif isinstance(label, str) and not re.match(r"\d{4}", label):
            raise ValueError("Only a date that begins with its year is safe from misreading.")
        elif not isinstance(label, Number | None):
            row = int(dates.slice_locs(label)[0])
    if row is None or not 0 < row < len(index):
        raise DataError(
            f"The break {label_text(label)!r} is not inside the data, which runs from "
            f"{label_text(index[0])} to {label_text(index[-1])}. Give the label of a row "
            "after the first, or a date with the year first."
        )
    return row


def position_of(index: pd.Index, label: object) -> int:
    """Return the position of the one row that has this label or date."""
    dates = as_dates(index)
    with suppress(TypeError, ValueError, KeyError):
        location = (index if dates is None else dates).get_loc(label)
        rows = np.ravel(np.arange(len(index))[location])
        if len(rows) == 1:
            return int(rows[0])
    raise DataError(
        f"{label_text(label)!r} is not one row of the data, which runs from "
        f"{label_text(index[0])} to {label_text(index[-1])}. Give the label or date of a row."
    )


def positions_of(index: pd.Index, labels: Dates) -> np.ndarray:
    """Return the positions of one label, a list of labels or a slice of them; None means all."""
    every = np.arange(len(index))
    if labels is None:
        return every
    if isinstance(labels, slice):
        dates, rows = as_dates(index), every[:0]
        with suppress(TypeError, ValueError, KeyError):
            ends = labels.start, labels.stop, labels.step
            rows = every[(index if dates is None else dates).slice_indexer(*ends)]
    else:
        rows = np.array([position_of(index, x) for x in _each(labels)], dtype=int)
    if not len(rows):
        raise DataError(
            f"dates={labels!r} chooses no row of the data, which runs from {label_text(index[0])} "
            f"to {label_text(index[-1])}."
        )
    return rows


def _each(labels: object) -> Iterable:
    single = isinstance(labels, str | tuple) or not isinstance(labels, Iterable)
    return [labels] if single else labels  # type: ignore[return-value]


def check_dates(index: pd.Index) -> None:
    """Refuse dates that are missing, repeated or out of order. Other labels pass."""
    dates = as_dates(index)
    if dates is None:
        return
    if dates.hasnans:
        raise DataError(f"Row {dates.isna().argmax()} has no date. Correct or drop that row.")
    if not dates.is_unique:
        raise DataError(
            f"The date {label_text(index[dates.duplicated().argmax()])} occurs more than once. "
            "Keep one row for each date, as with data[~data.index.duplicated()]."
        )
    if not dates.is_monotonic_increasing:
        at = int(np.argmax(dates[1:] < dates[:-1]))
        raise DataError(
            f"The dates are not in order: {label_text(index[at + 1])} comes after "
            f"{label_text(index[at])}. Sort the rows by date, oldest first, before computing "
            "returns."
        )
