"""Settle which columns are the fields of one asset, its quote.

Names propose quotes, and values may overrule them. The shape of bars adds what no name tells, and
so does moving with the price. `heuristics` and `bars` hold the tests of values.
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
    names_return,
    role_of,
    says_close,
)
from eccc_jax.data.reading.series import heuristics
from eccc_jax.data.reading.series.bars import find_bars
from eccc_jax.data.reading.series.columns import ParsedColumns, Quote

_WIDEST = 40
"""In a wider table, only a column's name can make it a field."""
_LATEST = 500


def find_quotes(columns: ParsedColumns) -> dict[str, Quote]:
    """The quotes by the name that their series takes: its ticker, or else that of the subtable."""
    subtable = columns.subtable
    quotes = _by_names(columns, columns.filled)
    if quotes is None:
        return {}
    if len(columns.filled) <= _WIDEST:
        quotes = _with_bars(quotes, columns)
        quotes = {asset: _with_related(quote, columns) for asset, quote in quotes.items()}
    if subtable.kind == "asset" and len(quotes) == 1:
        return {subtable.name: quotes.popitem()[1]}
    return {asset or subtable.name: quote for asset, quote in quotes.items()}


def stands_apart(name: str, quote: Quote, columns: ParsedColumns) -> bool:
    """Whether a column is a series beside this quote. The fuller the quote, the more it takes."""
    if name in quote.fields:
        return False
    if len(quote.fields) <= 2:
        return True
    # Bars come with indicators, which can pass for prices and returns. So they fill their table
    # unless they name their asset, and a return beside them must be called one.
    if quote.high and quote.low and is_field(quote.high):
        return False
    values, price = columns.values(name), columns.values(str(quote.price))
    if not (quote.high and quote.low):
        return not heuristics.looks_like_field(values, price)
    unnamed_return = heuristics.is_return(values) and not names_return(name)
    return heuristics.is_separate(values, price) and not unnamed_return


def _by_names(columns: ParsedColumns, names: list[str]) -> dict[str, Quote] | None:
    """The quotes that names propose and values bear out, or None if they are of returns."""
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
    """The quotes by asset, which is the rest of a name such as "AAPL Close", or "" for "Close".

    `among_others` says that the table has further assets, in other columns.
    """
    assets: dict[str, list[str]] = {}
    for name in names:
        if (asset := field_of(name)[0]) is not None:
            assets.setdefault(asset, []).append(name)
    prices = {asset: best(own, PRICES) for asset, own in assets.items()}
    for asset, own in assets.items():
        if not prices[asset] and asset in names and best(own, ["size"]):
            prices[asset] = asset  # as "AAPL" is beside "AAPL Volume"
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
    """The columns that are only spelt like its fields, as are the tickers BID and PE."""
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
    """The quotes, completed by bars that are known by their shape. A price found by name stays."""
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
    """The quote with the fields that no name gave away, and with its adjusted price."""
    if quote.price is None:
        return quote
    price = columns.values(quote.price)
    values = {name: columns.values(name) for name in columns.filled}
    adjusted = [name for name, x in values.items() if heuristics.is_adjusted(x, price)]
    candidates = values if quote.fields[1:] else {}
    copies = [name for name, x in candidates.items() if heuristics.is_near_duplicate(x, price)]
    fields = list(dict.fromkeys([*quote.fields, *adjusted, *copies]))
    if adjusted and role_of(quote.price) != "adjusted":
        return quote._replace(fields=fields, price=adjusted[0])
    return quote._replace(fields=fields)
