"""Parse the columns of a subtable as numbers."""

import functools

import numpy as np

from eccc_jax.data.reading.cells import has_numbers
from eccc_jax.data.reading.request import Request
from eccc_jax.data.reading.series.heuristics import is_walk
from eccc_jax.data.reading.series.numerals import decimal_mark, parse_numbers
from eccc_jax.data.reading.tables.subtables import Subtable
from eccc_jax.exceptions import DataError


class ParsedColumns:
    """This parses the columns of one subtable, each only when it is needed."""

    def __init__(self, subtable: Subtable, request: Request) -> None:
        self.subtable = subtable
        self.names = [name or f"y{i}" for i, name in enumerate(subtable.cells.columns, 1)]
        self.cells = subtable.cells.set_axis(self.names, axis=1)
        self.filled = [name for name, cells in self.cells.items() if has_numbers(cells)]
        self.in_period = request.covers(subtable.index)
        self._decimal = request.decimal
        self._file_mark = functools.cache(lambda: decimal_mark(self.cells))
        self._leniently = functools.cache(lambda name: self._parse(name, np.False_))

    def numbers(self, name: str) -> np.ndarray:
        """Parse a column, and refuse a cell between `start` and `end` that is no number."""
        if self.names.count(name) > 1:
            raise DataError(f"Several columns are named {name!r}. Give each its own name.")
        values = self._parse(name, self.in_period)
        return np.abs(values) if self.has_midpoints(name) else values

    def values(self, name: str) -> np.ndarray:
        """Parse a column leniently, with NaN for bad cells, to judge what it holds."""
        values = self._leniently(name)
        return np.abs(values) if self.has_midpoints(name) else values

    def has_midpoints(self, name: str) -> bool:
        """Tell whether this is CRSP's PRC with minus signs, which mark bid-ask midpoints."""
        if name.upper() != "PRC":
            return False
        values = self._leniently(name)
        return bool((values < 0).any()) and is_walk(np.abs(values))

    def _parse(self, name: str, needed: np.ndarray | np.bool_) -> np.ndarray:
        cells = self.cells.iloc[:, self.names.index(name)]
        return parse_numbers(name, cells, self._decimal, self._file_mark, needed)
