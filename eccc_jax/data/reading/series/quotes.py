"""Decide which columns are the fields of one asset, which together are called its quote.

The names of the columns suggest quotes, and their values may overrule the names. Values also reveal
fields that no name does: open, high, low and close by their shape, and other fields by moving with
the price. `heuristics` and `bars` hold the tests of values.
"""

import pandas as pd

from eccc_jax.data.reading.names import (
    PRICES,
    best,
    field_of,
    is_detail,
    is_detail_of,
    is_field,
    is_vague,
    names_log,
    names_return,
    role_of,
    says_close,
)
from eccc_jax.data.reading.notes import note
from eccc_jax.data.reading.request import Request
from eccc_jax.data.reading.series import heuristics
from eccc_jax.data.reading.series.bars import find_bars
from eccc_jax.data.reading.series.columns import ParsedColumns, Quote
from eccc_jax.data.reading.tables.subtables import Subtable

_WIDEST = 40
"""In a wider table, only a column's name can make it a field."""
_LATEST = 500
"""Bars are sought in this many of the latest rows."""


def parse_quotes(subtable: Subtable, request: Request) -> tuple[ParsedColumns, dict[str, Quote]]:
    """Parse a subtable and find its quotes, which may show that undated rows are newest first."""
    columns = ParsedColumns(subtable, request)
    quotes = _find_quotes(columns)
    quote = next(iter(quotes.values()), Quote([], None))
    if quote.price and not isinstance(subtable.index, pd.DatetimeIndex):
        opens = [columns.values(name) for name in quote.fields if role_of(name) == "other"]
        details = map(columns.values, filter(is_detail, columns.filled))
        changes = list(filter(heuristics.is_return, details))
        if heuristics.runs_backwards(columns.values(quote.price), opens, changes):
            note("Opens or changes follow the row below, so the rows were taken as newest first.")
            columns = ParsedColumns(subtable._replace(cells=subtable.cells[::-1]), request)
            return columns, _find_quotes(columns)
    return columns, quotes


def _find_quotes(columns: ParsedColumns) -> dict[str, Quote]:
    """Find the quotes, keyed by the name of their series: a ticker, or else the subtable's name."""
    subtable = columns.subtable
    quotes = _by_names(columns, columns.filled)
    if quotes is None:
        return {}
    if len(columns.filled) <= _WIDEST:
        quotes = _with_bars(quotes, columns)
        quotes = {asset: _with_related(quote, columns) for asset, quote in quotes.items()}
        quotes = {(q.price or x) if names_log(x) else x: q for x, q in quotes.items()}
    if subtable.kind == "asset" and len(quotes) == 1:
        return {subtable.name: quotes.popitem()[1]}
    return {asset or subtable.name: quote for asset, quote in quotes.items()}


def stands_apart(name: str, quote: Quote, columns: ParsedColumns) -> bool:
    """Tell whether a column is a series of its own beside this quote.

    The more fields the quote has, the stronger the evidence must be.
    """
    if name in quote.fields:
        return False
    if len(quote.fields) <= 2:
        return True
    # Bars come with indicators, which can pass for prices and returns. So no other column is read
    # unless the bars name their asset, and even then a return must be named as one.
    if quote.high and quote.low and is_field(quote.high):
        return False
    values, price = columns.values(name), columns.values(str(quote.price))
    if not (quote.high and quote.low):
        return not heuristics.looks_like_field(values, price)
    unnamed_return = heuristics.is_return(values) and not names_return(name)
    return heuristics.is_separate(values, price) and not unnamed_return


def _by_names(columns: ParsedColumns, names: list[str]) -> dict[str, Quote] | None:
    """Return the quotes that names suggest and values confirm, or None if they hold returns."""
    while True:
        quotes = _proposed(names, among_others=columns.subtable.kind == "block")
        prices = (columns.values(str(q.price or q.low)) for q in quotes.values())
        if any(map(heuristics.is_return, prices)):
            return None
        misnamed = {name for pair in quotes.items() for name in _misnamed(*pair, columns)}
        if not misnamed:
            return quotes
        names = [name for name in names if name not in misnamed]


def _proposed(names: list[str], among_others: bool) -> dict[str, Quote]:
    """Group the names into quotes by asset: "AAPL" for "AAPL Close", and "" for "Close".

    `among_others` says that the table has further assets, in other columns.
    """
    assets: dict[str, list[str]] = {}
    for name in names:
        if (asset := field_of(name)[0]) is not None:
            assets.setdefault(asset, []).append(name)
    prices = {asset: best(own, PRICES) for asset, own in assets.items()}
    for asset, own in assets.items():
        if not prices[asset] and asset in names and best(own, ["size"]):
            prices[asset] = asset  # "AAPL" is a price when "AAPL Volume" is beside it.
            own.append(asset)
    # A bare "Volume" beside the only price shows that the whole table is of that asset.
    priced = [asset for asset in assets if prices[asset]]
    owner = priced[0] if len(priced) == 1 and "" in assets else ""
    details = list(filter(is_detail, names))
    quotes = {}
    for asset, own in assets.items():
        more = [n for n in details if n not in own and (asset == owner or is_detail_of(n, asset))]
        quote = Quote(own + more, prices[asset], best(own, ["high"]), best(own, ["low"]))
        # Alone, "Price", "ClosePrice" or "NY close" is just a name.
        enough = says_close(quote.price or "") and (not asset or len(assets) > 1 or among_others)
        if enough or (quote.price and len(quote.fields) > 1) or (quote.high and quote.low):
            quotes[asset] = quote
    if "" in quotes and quotes[""].price:  # then "Prev Close" is a field, not an asset
        return {asset: q for asset, q in quotes.items() if not asset or len(assets[asset]) > 2}
    return quotes


def _misnamed(asset: str, quote: Quote, columns: ParsedColumns) -> list[str]:
    """List the columns that are only named like the quote's fields, such as tickers BID and PE."""
    if quote.price is None:
        return []
    price = columns.values(quote.price)
    rest = [name for name in quote.fields if name != quote.price]
    is_stand_in = role_of(quote.price) == "stand-in"
    if is_stand_in and not any(heuristics.follows(columns.values(name), price) for name in rest):
        return [quote.price]
    uncertain = [
        name for name in rest if field_of(name)[0] not in ("", asset) or role_of(name) == "stand-in"
    ]
    tests = {
        name: heuristics.is_unrelated if is_vague(name) else heuristics.is_separate
        for name in uncertain
    }
    return [name for name, test in tests.items() if test(columns.values(name), price)]


def _with_bars(named: dict[str, Quote], columns: ParsedColumns) -> dict[str, Quote]:
    """Complete the quotes with bars recognised by their shape. A price found by name stays."""
    if len(columns.filled) < 4 or any(q.price and q.high and q.low for q in named.values()):
        return named
    latest = {name: columns.values(name)[-_LATEST:] for name in columns.filled}
    bars = find_bars(pd.DataFrame(latest))
    quotes = dict(named)
    for bar in bars:
        owners = [asset for asset, quote in named.items() if set(quote.fields) & set(bar.fields)]
        asset = owners[0] if owners else str(bar.price) if len(bars) > 1 else ""
        known = named.get(asset, bar)
        fields = list(dict.fromkeys([*bar.fields, *known.fields]))
        quotes[asset] = bar._replace(fields=fields, price=known.price or bar.price)
    return quotes


def _with_related(quote: Quote, columns: ParsedColumns) -> Quote:
    """Add to a quote its adjusted price, and other fields that only their values reveal."""
    if quote.price is None:
        return quote
    price = columns.values(quote.price)
    values = {name: columns.values(name) for name in columns.filled}
    if level := next((name for name, x in values.items() if heuristics.is_log(price, x)), None):
        quote, price = quote._replace(fields=[*quote.fields, level], price=level), values[level]
    adjusted = [name for name, x in values.items() if heuristics.is_adjusted(x, price)]
    candidates = values if quote.fields[1:] else {}
    copies = [name for name, x in candidates.items() if heuristics.is_near_duplicate(x, price)]
    fields = list(dict.fromkeys([*quote.fields, *adjusted, *copies]))
    if adjusted and role_of(str(quote.price)) != "adjusted":
        return quote._replace(fields=fields, price=adjusted[0])
    return quote._replace(fields=fields)
