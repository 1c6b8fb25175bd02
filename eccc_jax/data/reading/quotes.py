"""Settle which columns describe each asset: names and bars propose, and the values confirm."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from eccc_jax.data.reading import kinship
from eccc_jax.data.reading.bars import find_bars, with_bars
from eccc_jax.data.reading.fields import Quote, named_quotes, names_return, role_of

Values = Callable[[str], np.ndarray]

_WIDEST = 40
"""In a wider table, only a column's name can make it a field."""
_LATEST = 500


def find_quotes(names: list[str], values: Values, among_others: bool) -> dict[str, Quote]:
    """The quotes by asset, which is "" where the columns do not name it."""
    candidates = names
    while True:
        quotes = named_quotes(candidates, among_others)
        if any(kinship.is_return(values(str(q.price or q.low))) for q in quotes.values()):
            return {}
        misnamed = {name for quote in quotes.values() for name in _misnamed(quote, values)}
        if not misnamed:
            break
        candidates = [name for name in candidates if name not in misnamed]
    if len(names) > _WIDEST:
        return quotes
    if len(names) >= 4 and not any(q.price and q.high and q.low for q in quotes.values()):
        latest = pd.DataFrame({name: values(name)[-_LATEST:] for name in names})
        quotes = with_bars(quotes, find_bars(latest))
    return {asset: _completed(quote, names, values) for asset, quote in quotes.items()}


def other_series(names: list[str], quotes: list[Quote], values: Values) -> list[str]:
    """The columns that belong to none of these quotes, which all have a price."""
    fields = {name for quote in quotes for name in quote.fields}
    rest = [name for name in names if name not in fields]
    return [name for name in rest if all(_stands_apart(name, quote, values) for quote in quotes)]


def _stands_apart(name: str, quote: Quote, values: Values) -> bool:
    """The more fields an asset has, the likelier it is that a further column is one more."""
    if len(quote.fields) <= 2:
        return True
    column, price = values(name), values(str(quote.price))
    if not (quote.high and quote.low):
        return not kinship.looks_like_field(column, price)
    # Bars come with indicators. Oscillators pass for returns, and an average range for a price.
    if role_of(quote.high, bare=True) or (kinship.is_return(column) and not names_return(name)):
        return False
    return kinship.is_separate(column, price)


def _misnamed(quote: Quote, values: Values) -> list[str]:
    """The columns that are only spelt like its fields, as are the tickers BID and PE."""
    if quote.price is None:
        return []
    price, rest = values(quote.price), [name for name in quote.fields if name != quote.price]
    is_stand_in = role_of(quote.price) == "stand-in"
    if is_stand_in and not any(kinship.follows(values(name), price) for name in rest):
        return [quote.price]
    doubtful = [name for name in rest if role_of(name) in ("", "stand-in")]
    return [name for name in doubtful if kinship.is_separate(values(name), price)]


def _completed(quote: Quote, names: list[str], values: Values) -> Quote:
    """The quote with the fields that no name gave away, and with its adjusted price."""
    if quote.price is None:
        return quote
    price = values(quote.price)
    adjusted = [name for name in names if kinship.is_adjusted(values(name), price)]
    twins = [name for name in names if quote.fields[1:] and kinship.is_twin(values(name), price)]
    quote = quote._replace(fields=list(dict.fromkeys([*quote.fields, *adjusted, *twins])))
    if adjusted and role_of(str(quote.price)) != "adjusted":
        return quote._replace(price=adjusted[0])
    return quote
