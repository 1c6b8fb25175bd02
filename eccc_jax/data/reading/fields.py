"""Recognise by their names the columns that describe one asset, and the price among them."""

import re
from typing import NamedTuple

_CLOSE = (
    r"close/last|close(?:[ _]price)?|closing[ _]price|px_last|last(?:[ _]price)?|settle|"
    r"schluss(?:kurs)?|zuletzt|dernier|clôture|cierre|último|chiusura|zamkni[eę]cie|終値|"
    r"收[盘盤][价價]?|종가"
)
_ADJUSTED = r"(?:adj(?:usted)?|ajus\w*)\.?"
# The first four can serve as the price, in this order of preference.
_ROLES = {
    "adjusted": rf"{_ADJUSTED}[ _]?(?:{_CLOSE})|(?:{_CLOSE})[ _]?{_ADJUSTED}|adjusted",
    "close": _CLOSE,
    "price": r"price|prc|\(p\)|px_mid|kurs|preis|cours|prix|precio|prezzo|preço|цена|价格",
    "stand-in": r"nav|(?:px_)?bid(?:[ _]price)?",
    "high": r"(?:px_)?high(?:[ _]price)?|hoch|máximo|najwyzszy|高値|最高[价價]?",
    "low": r"(?:px_)?low(?:[ _]price)?|tief|mínimo|najnizszy|安値|最低[价價]?",
    "size": r"(?:px_)?volumen?|vol\.|wolumen|market[ _](?:cap|value)|\((?:mv|vo)\)",
    "other": r"(?:px_)?(?:open|ask)(?:[ _]price)?|eröffnung|ouverture|apertura|"
    r"otwarcie|始値|开盘价?",
}
_PRICES = list(_ROLES)[:4]
_SHAPES = [
    (role, re.compile(shape.format(field), re.IGNORECASE))
    for shape in ("(?:{})()", r"(.+?)(?:[ ._:-]+|(?=\())(?:{})", "(?:{})[ ._:-]+(.+)")
    for role, field in _ROLES.items()
]
# Words that mark a field only beside a price: alone, "Return" or "Volume" may be the series.
_DETAIL = re.compile(
    r"(?<![^\W_])(?:px|bid|ask|offer|mid$|prev(?:ious)?|vwap|chg|change|pct|retx?|returns?|vol|"
    r"volumes?|turnover|trades|shares|shrout|open[ _]?int(?:erest)?|(?:market|mkt|m)[ _.]?caps?|"
    r"market[ _]?value|mv|p[/_]?[eb]|eps|ratio|div|dividends?|dvd|splits?|geld|brief|umsatz|"
    r"yld|eqy|capitali[sz]\w+|veränderung|var|varia[cçtz]\w+)(?![^\W_])|^%|"
    r"涨跌|成交|市值|市盈|出来高|前日比|거래량",
    re.IGNORECASE,
)
_RETURN = re.compile(r"(?:(?:total|log|daily|monthly|dly|mth)[ _.]?)?ret(?:urns?)?", re.IGNORECASE)


class Quote(NamedTuple):
    """The columns of one asset."""

    fields: list[str]
    price: str | None
    high: str | None = None
    low: str | None = None


def is_field(name: str) -> bool:
    """Whether a name is one such as Open, Close or Volume."""
    return _field(name)[0] == ""


def role_of(name: str, bare: bool = False) -> str:
    """The role that a name gives its column, if any. With `bare`, the name must hold no asset."""
    asset, role = _field(name)
    return "" if bare and asset else role


def names_return(name: str) -> bool:
    """Whether a name is one such as "Oil_ret"."""
    return any(map(_RETURN.fullmatch, re.split(r"[\W_]", _spaced(name))))


def given_return(names: list[str], price: str | None) -> str | None:
    """An asset's column of returns, which allow for splits, unless its price is adjusted too."""
    if price is not None and _field(price)[1] == "adjusted":
        return None
    return next((name for name in names if _RETURN.fullmatch(name)), None)


def named_quotes(names: list[str], among_others: bool) -> dict[str, Quote]:
    """The quotes by asset, which is the rest of a name such as "AAPL Close", or "" for "Close".

    `among_others` says that the table has further assets, in other columns.
    """
    assets: dict[str, dict[str, str]] = {}
    for name in names:
        asset, role = _field(name)
        if asset is not None:
            assets.setdefault(asset, {})[name] = role
    for asset, roles in assets.items():
        if "size" in roles.values() and not _best(roles, _PRICES) and asset in names:
            roles[asset] = "price"  # as "AAPL" is beside "AAPL Volume"
    details = [name for name in names if _DETAIL.search(name) or _DETAIL.search(_spaced(name))]
    priced = [asset for asset, roles in assets.items() if _best(roles, _PRICES)]
    # A bare "Volume" beside the only price shows that the whole table is of that asset.
    owner = priced[0] if len(priced) == 1 and "" in assets else ""
    quotes = {}
    for asset, roles in assets.items():
        own = details if asset == owner else [n for n in details if _describes(n, asset)]
        fields = [*roles, *(n for n in own if n not in roles)]
        price = _best(roles, _PRICES)
        # Alone, "Price", "ClosePrice" or "NY close" is just a name.
        close = _best(roles, _PRICES[:2])
        telling = close and _match(close)[1] and (not asset or len(assets) > 1 or among_others)
        if price and (len(fields) > 1 or telling):
            quotes[asset] = Quote(fields, price, _best(roles, ["high"]), _best(roles, ["low"]))
        elif (high := _best(roles, ["high"])) and (low := _best(roles, ["low"])):
            quotes[asset] = Quote(fields, None, high, low)
    if "" in quotes and quotes[""].price:  # then "Prev Close" is a field, not an asset
        return {asset: q for asset, q in quotes.items() if not asset or len(assets[asset]) > 2}
    return quotes


def _best(roles: dict[str, str], wanted: list[str]) -> str | None:
    found = [(wanted.index(role), name) for name, role in roles.items() if role in wanted]
    return min(found)[1] if found else None


def _describes(name: str, asset: str) -> bool:
    """Whether a name such as "AAPL PE" is a detail of this asset, and no price of another."""
    rest = re.fullmatch(rf"{re.escape(asset)}[ ._:(-]+(.+)|(.+)[ ._:-]{re.escape(asset)}", name)
    return bool(rest and _DETAIL.search(rest[1] or rest[2]) and _field(name)[1] not in _PRICES)


def _field(name: str) -> tuple[str | None, str]:
    """The asset in a column's name, and the role of its field."""
    spaced = _match(_spaced(name))
    return spaced if spaced[0] == "" else _match(name)


def _match(name: str) -> tuple[str | None, str]:
    for role, shape in _SHAPES:
        if match := shape.fullmatch(name.strip("<>* ")):
            return match[1], role
    return None, ""


def _spaced(name: str) -> str:
    """The words of a name such as "BidPrice" or "4. close"."""
    return re.sub(r"^\d+\. |(?<=[a-z])(?=[A-Z])", " ", name).strip()
