"""Recognise a vendor's price table, and pick the adjusted or closing price of each asset."""

import re

_CLOSES = [
    r"adj(?:usted)?\.?[ _]?close|close[ _]?adj(?:usted)?|adjusted",
    r"close/last|close(?:[ _]price)?|closing[ _]price|px_last|last(?:[ _]price)?|settle|"
    r"schluss(?:kurs)?|zuletzt|dernier|clôture|cierre|último|chiusura|zamkni[eę]cie|終値|收盘",
    r"price",
]
_OTHERS = (
    r"(?:px_)?(?:open|high|low|volume)(?:[ _]price)?|vol\.|eröffnung|hoch|tief|volumen|ouverture|"
    r"apertura|máximo|mínimo|otwarcie|najwyzszy|najnizszy|wolumen|始値|高値|安値|开盘"
)
_FIELDS = [*_CLOSES, _OTHERS]


def is_field(name: str) -> bool:
    """Whether a name is one such as Open, Close or Volume."""
    found = _field(name)
    return found is not None and not found[0]


def closing_prices(names: list[str]) -> tuple[dict[str, str], list[str]]:
    """The price column of each asset, and the columns that are not series.

    The asset is the rest of a name such as "AAPL Close", or "" for a bare "Close". A table that is
    not a vendor's gives no prices.
    """
    assets: dict[str, list[tuple[int, str]]] = {}
    for name in names:
        if found := _field(name):
            assets.setdefault(found[0], []).append((found[1], name))
    quoted = {
        asset: fields for asset, fields in assets.items() if _is_quote(asset, fields, len(assets))
    }
    if "" in quoted:  # then "Prev Close" is a field, not an asset
        quoted = {asset: fields for asset, fields in quoted.items() if not asset or len(fields) > 2}
    prices = {asset: min(fields)[1] for asset, fields in quoted.items()}
    if any(len(fields) > 2 for fields in quoted.values()):
        unused = names
    else:
        unused = [name for fields in quoted.values() for _, name in fields]
    return prices, [name for name in unused if name not in prices.values()]


def _is_quote(asset: str, fields: list[tuple[int, str]], assets: int) -> bool:
    """A close among other fields is a quote. Alone, "Price" or "NY close" is just a name."""
    best = min(fields)[0]
    if len(fields) > 1:
        return best < len(_CLOSES)
    return best < _CLOSES.index("price") and (not asset or assets > 1)


def _field(name: str) -> tuple[str, int] | None:
    """The asset in a column's name, and the rank of its field: 0 is the adjusted close."""
    for shape in ("(?:{})()", "(.+?)[ ._:-]+(?:{})", "(?:{})[ ._:-]+(.+)"):
        for rank, field in enumerate(_FIELDS):
            if match := re.fullmatch(shape.format(field), name.strip("<>* "), re.IGNORECASE):
                return match[1], rank
    return None
