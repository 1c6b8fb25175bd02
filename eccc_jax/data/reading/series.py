"""From the cells of one part to its series: which columns they are, their names and numbers."""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.data.reading.cells import find_name, fits
from eccc_jax.data.reading.fields import Quote, given_return
from eccc_jax.data.reading.kinship import is_return, is_walk
from eccc_jax.data.reading.numerals import decimal_mark, holds_numbers, parse_numbers
from eccc_jax.data.reading.parts import Part
from eccc_jax.data.reading.quotes import find_quotes, other_series
from eccc_jax.data.reading.request import Request, listed
from eccc_jax.data.symptoms import is_counter
from eccc_jax.exceptions import DataError
from eccc_jax.messages import Advice, Message, Option


class Found(NamedTuple):
    """What was read from one part."""

    name: str
    series: pd.DataFrame
    quoted: list[str]
    """The series that were made from a quote, and so are known to be prices or ranges."""
    offered: list[str]
    """Every name that `columns` could pick."""


class Columns:
    """The columns of one part, and the assets' quotes among them."""

    def __init__(self, part: Part, request: Request) -> None:
        self.part, self.request = part, request
        self.names = [name or f"y{i}" for i, name in enumerate(part.cells.columns, 1)]
        self.cells = part.cells.set_axis(self.names, axis=1)
        self.needed = request.covers(part.index)
        self.filled = [name for name, cells in self.cells.items() if holds_numbers(cells)]
        self._usual_mark = functools.cache(lambda: decimal_mark(self.cells))
        self.signed: set[str] = set()
        self.values = functools.cache(lambda name: self._parse(name, np.False_))
        """A column as far as it is numbers, to judge what it holds."""
        self.quotes = self._quotes()

    def numbers(self, name: str) -> np.ndarray:
        """A column's values. Outside the period, a cell that is no number counts as missing."""
        if self.names.count(name) > 1:
            raise DataError(f"Several columns are named {name!r}. Give each its own name.")
        return self._parse(name, self.needed)

    def _parse(self, name: str, needed: np.ndarray | np.bool_) -> np.ndarray:
        cells = self.cells.iloc[:, self.names.index(name)]
        values = parse_numbers(name, cells, self.request.decimal, self._usual_mark, needed)
        # CRSP gives a minus sign to a price that is the midpoint of bid and ask.
        if name.upper() == "PRC" and (values < 0).any() and is_walk(np.abs(values)):
            self.signed.add(name)
            return np.abs(values)
        return values

    def _quotes(self) -> dict[str, Quote]:
        """By the name that the series takes: its ticker, or else that of the part."""
        quotes = find_quotes(self.filled, self.values, among_others=self.part.kind == "block")
        if self.part.kind == "asset" and len(quotes) == 1:
            return {self.part.name: quotes.popitem()[1]}
        return {asset or self.part.name: quote for asset, quote in quotes.items()}


def read_series(columns: Columns, notes: list[str]) -> Found:
    """The series that were asked for, or else each quote's price and all other numbers."""
    part, asked = columns.part, columns.request.columns
    prices = {asset: quote.price for asset, quote in columns.quotes.items() if quote.price}
    usual = _usual(columns, prices)
    offered = {alias: name for alias, name in part.aliases.items() if name in columns.names}
    if len(usual) == 1:
        offered[part.name] = next(iter(usual.values()))
    offered |= {name: name for name in columns.names} | usual
    qualified = {f"{part.name} {name}": name for name in columns.names} | offered
    if asked is None:
        wanted = usual
    else:
        found = {label: find_name(label, qualified) for label in asked}
        wanted = {label: qualified[key] for label, key in found.items() if key is not None}
    if part.kind == "asset" and columns.filled and not wanted and not usual:
        fit = (
            n for test in (is_return, is_walk) for n in columns.filled if test(columns.values(n))
        )
        best = next(fit, columns.filled[0])
        raise DataError(
            f"Each asset has the columns {listed(columns.filled)}. Choose one, as with ",
            Option("columns", [best]),
            ", or for single assets ",
            Option("columns", [f"{part.name} {best}"]),
            ".",
        )

    series = {label: columns.numbers(name) for label, name in wanted.items()}
    if asked is None:
        series = {k: v for k, v in series.items() if k in prices or not is_counter(v)}
    _report(columns, {label: wanted[label] for label in series}, prices, notes)
    quoted = [label for label in series if wanted[label] in prices.values()]
    names = [part.name] if part.kind == "asset" else list(offered)
    return Found(part.name, pd.DataFrame(series, index=part.index), quoted, names)


def _usual(columns: Columns, prices: dict[str, str]) -> dict[str, str]:
    """The columns that are read by default, by the names of their series."""
    part, filled = columns.part, columns.filled
    # CRSP's PRC is not adjusted for splits.
    if part.kind == "asset" or prices.get(part.name, "").upper() == "PRC":
        price = next(iter(prices.values()), None)
        varying = [name for name, cells in columns.cells.items() if cells.nunique() > 1]
        lone = [name for name in filled if name in varying] or filled
        as_price = price and columns.request.calls_prices(part.name)
        given = None if as_price else given_return(filled, price)
        chosen = given or price or (lone[0] if len(lone) == 1 else None)
        return {part.name: chosen} if chosen else {}
    quotes = [quote for quote in columns.quotes.values() if quote.price]
    assets = {name: asset for asset, name in prices.items()}
    read = {*assets, *other_series(filled, quotes, columns.values)}
    if quotes and not any(part.cells.columns):
        read = set(assets)  # without a header, nothing would say what the other series are
    return {assets.get(name, name): name for name in filled if name in read}


def _report(
    columns: Columns, read: dict[str, str], prices: dict[str, str], notes: list[str]
) -> None:
    """Say which columns were chosen, and which were not."""
    by_default = columns.request.columns is None
    unused = [name for name in columns.filled if name not in read.values()]
    taken = [
        name for label, name in read.items() if label in prices and (by_default or label != name)
    ]
    if columns.part.kind == "asset" and unused and columns.part.name in read:
        taken = [read[columns.part.name]]
    if taken:
        what = "prices" if taken[0] in prices.values() else "values"
        left = f", and left out {listed(unused)}" if unused and by_default else ""
        further = [name for name in read.values() if name not in taken and by_default]
        also = f" Also read {listed(further)}." if further else ""
        choice = f"Took the {what} in {listed(taken)}{left}.{also} "
        notes.append(Message(choice, Advice.COLUMNS, " picks others."))
    elif by_default and (idle := [name for name in columns.names if name not in columns.filled]):
        notes.append(f"Left out for holding no numbers: {listed(idle)}.")
    if signed := [name for name in read.values() if name in columns.signed]:
        notes.append(f"Dropped the minus signs in {listed(signed)}, which mark bid-ask midpoints.")
    texts = [name for name in read.values() if columns.cells[name].dtype.kind != "f"]
    if percent := [name for name in texts if fits(columns.cells[name], ".*%").any()]:
        notes.append(f"Kept {listed(percent)} in percent: 1.5% was read as 1.5.")
