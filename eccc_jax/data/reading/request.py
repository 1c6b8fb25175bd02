"""What the user asked to read: the files, the options that settle their meaning, and the period."""

import datetime
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eccc_jax.data.dates import period
from eccc_jax.data.reading.cells import find_name
from eccc_jax.exceptions import DataError
from eccc_jax.messages import Message, Option

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
Names = str | Sequence[str]
Bound = str | datetime.date


class Request:
    """The options that all readers share, checked before any file is opened."""

    def __init__(
        self,
        paths: Paths,
        columns: Names | None,
        *,
        start: Bound | None,
        end: Bound | None,
        dayfirst: bool | None,
        decimal: str | None,
        encoding: str | None,
        sheet: Names | None,
        date_column: str | None,
        prices: bool | Names | None = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            marks = Message(Option("decimal", "."), " or ", Option("decimal", ","))
            raise DataError(Option("decimal", decimal), " is not known. Give ", marks, ".")
        if dayfirst not in (None, True, False):
            raise DataError(f"dayfirst={dayfirst!r} is not known. Give True or False.")
        self.paths = _paths(paths)
        self.columns = None if columns is None else name_list("columns", columns)
        self.sheets = None if sheet is None else name_list("sheet", sheet)
        self.first = None if start is None else period("start", start).start_time
        self.last = None if end is None else period("end", end).end_time.floor("D")
        self.dayfirst, self.decimal = dayfirst, decimal
        self.encoding, self.date_column = encoding, date_column
        self._prices = prices

    def calls_prices(self, name: str) -> bool:
        """Whether the series of this name was said to hold prices."""
        if self._prices is None or (np.isscalar(self._prices) and self._prices in (True, False)):
            return bool(self._prices)
        return find_name(name, name_list("prices", self._prices)) is not None

    def covers(self, index: pd.Index) -> np.ndarray:
        """Which rows lie in the period."""
        inside = np.ones(len(index), dtype=bool)
        if self.first is None and self.last is None:
            return inside
        if not isinstance(index, pd.DatetimeIndex):
            raise DataError(
                "It has no dates. Leave out ", Option("start"), " and ", Option("end"), "."
            )
        if self.first is not None:
            inside &= index >= self.first
        if self.last is not None:
            inside &= index.normalize() <= self.last
        return inside


def name_list(argument: str, given: Any) -> list[str]:
    """One name, or several, as a list."""
    names = [str(name) for name in given] if pd.api.types.is_list_like(given) else [str(given)]
    if not names or len(set(names)) < len(names):
        raise DataError(Option(argument, given), " must give one or more names, each once.")
    return names


def listed(names: Sequence[str]) -> str:
    """Names for a message."""
    return ", ".join(map(repr, names[:8])) + (f" and {len(names) - 8} more" if names[8:] else "")


@contextmanager
def about(subject: str, notes: list[str], in_full: str | None = None) -> Iterator[list[str]]:
    """A list for remarks. They are added to `notes` under the subject, which errors name too."""
    remarks: list[str] = []
    try:
        yield remarks
    except DataError as error:
        raise DataError(f"{in_full or subject}: " if subject else "", error) from error.__cause__
    notes += [Message(f"{subject}: " if subject else "", remark) for remark in remarks]


def _paths(given: Any) -> list[Path]:
    paths = list(given) if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise DataError(
            f"The reader takes a path or a list of one or more paths; got {type(given).__name__}."
        )
    return [Path(os.path.expanduser(path)) for path in paths]  # noqa: PTH111 (it never raises)
