"""Interpret column names: which column the user asks for, and which field of an asset it is."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import TypeVar

from eccc_jax.data.reading.cells import PLAIN_FORMS

T = TypeVar("T")

_CLOSE = (
    r"close/last|close(?:[ _]price)?|closing[ _]price|px_last|last(?:[ _]price)?|trdprc_1|"
    r"(?:px_)?settle(?:ment)?(?:[ _]price)?|(?:px|cf|off)_close|cf_last|(?:tr\.)?price ?close|"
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
    "size": r"(?:px_)?volumen?|vol\.|wolumen|market[ _](?:cap|value)|\((?:mv|vo)\)|"
    r"a?cvol(?:_uns|_1)?",
    "other": r"(?:px_)?(?:open|ask)(?:[ _]price)?|eröffnung|ouverture|apertura|"
    r"otwarcie|始値|开盘价?|open_prc|(?:(?:raw|adj|adjusted)[ _])?beta(?:_(?:raw|adj)\w*)?|"
    r"eqy_\w+|volatility_\d+d|rsi_\d+d|mov_avg_\d+d|tot_return_\w+|opint_1|num_moves",
}
PRICES = list(_ROLES)[:4]
_SHAPES = [
    (role, re.compile(shape.format(field), re.IGNORECASE))
    for shape in ("(?:{})()", r"(.+?)(?:[ ._:-]+|(?=\())(?:{})", "(?:{})[ ._:-]+(.+)")
    for role, field in _ROLES.items()
]
# These words mark a field only beside a price: alone, "Return" or "Volume" may be the series.
_DETAIL = re.compile(
    r"(?<![^\W_])(?:px|bid|ask|offer|mid$|prev(?:ious)?|vwap|chg|change|pct|retx?|returns?|vol|"
    r"volumes?|turnover|trades|shares|shrout|open[ _]?int(?:erest)?|(?:market|mkt|m)[ _.]?caps?|"
    r"market[ _]?value|mv|p[/_]?[eb]|eps|ratio|div|dividends?|dvd|splits?|geld|brief|umsatz|"
    r"yld|eqy|capitali[sz]\w+|veränderung|var|varia[cçtz]\w+)(?![^\W_])|^%|"
    r"high_1|low_1|(?:net|pct)chng|trnovr|blk(?:count|volum)|涨跌|成交|市值|市盈|出来高|前日比|거래량",
    re.IGNORECASE,
)
_VAGUE = re.compile(r"ratio|pct|%|yld|mid$", re.IGNORECASE)
_YIELD = re.compile(
    r"yield|yld|spread|[iu]bor|rendite|^dgs\d|(?<![\d.])\d\d?[ -]?y(?:r|ear)?\b", re.I
)
_LOG = re.compile(r"^[Ll](?:og|n)(?:price|close|(?![a-z]))|[ _.(][Ll](?:og|n)\)?$")
_RETURN = re.compile(r"(?:(?:total|log|daily|monthly|dly|mth)[ _.]?)?ret(?:urns?)?", re.IGNORECASE)


def name_key(name: str) -> str:
    """Normalise a name's case, spacing, angle brackets and character width, for comparisons."""
    plain = unicodedata.normalize("NFKC", name.translate(PLAIN_FORMS))
    return " ".join(plain.casefold().strip("<>").split())


def find_name(name: str, known: Iterable[str]) -> str | None:
    """Return the known name that equals `name`, or else one with the same `name_key`, or None."""
    names, key = list(known), name_key(name)
    return name if name in names else next((n for n in names[::-1] if name_key(n) == key), None)


def pick(asked: Iterable[str], known: Mapping[str, T]) -> dict[str, T]:
    """Look up each requested name in `known`, and leave out those that are not there."""
    keys = {name: find_name(name, known) for name in asked}
    return {name: known[key] for name, key in keys.items() if key is not None}


def field_of(name: str) -> tuple[str | None, str]:
    """Split a column's name into its asset and its role.

    "AAPL Close" gives ("AAPL", "close"), "Close" gives ("", "close"), and a name without a role
    gives (None, "").
    """
    spaced = _match(_spaced(name))
    return spaced if spaced[0] == "" else _match(name)


def role_of(name: str) -> str:
    """Return the role that a name gives its column, such as "close" or "high", or else ""."""
    return field_of(name)[1]


def is_field(name: str) -> bool:
    """Tell whether a name is a bare field, such as Open, Close or Volume, without an asset."""
    return field_of(name)[0] == ""


def best(names: Iterable[str], roles: list[str]) -> str | None:
    """Return the name whose role comes first in `roles`, or None if none has such a role."""
    found = [(roles.index(role), name) for name in names if (role := role_of(name)) in roles]
    return min(found)[1] if found else None


def says_close(name: str) -> bool:
    """Tell whether a name denotes a close in separate words, which "ClosePrice" does not."""
    return role_of(name) in PRICES[:2] and bool(_match(name)[1])


def is_detail(name: str) -> bool:
    """Tell whether a name has a word, such as Change or PE, that marks a detail of an asset."""
    return bool(_DETAIL.search(name) or _DETAIL.search(_spaced(name)))


def is_vague(name: str) -> bool:
    """Tell whether a name's only detail word fits other series too, as in "Debt ratio"."""
    return is_detail(name) and not is_detail(_VAGUE.sub(" ", name))


def is_detail_of(name: str, asset: str) -> bool:
    """Tell whether a name such as "AAPL PE" is a detail of this asset, and not itself a price."""
    rest = re.fullmatch(rf"{re.escape(asset)}[ ._:(-]+(.+)|(.+)[ ._:-]{re.escape(asset)}", name)
    return bool(rest and _DETAIL.search(rest[1] or rest[2]) and role_of(name) not in PRICES)


def names_return(name: str) -> bool:
    """Tell whether a name contains a word for returns, as "Oil_ret" does."""
    return any(map(_RETURN.fullmatch, re.split(r"[\W_]", _spaced(name))))


def names_yield(name: str) -> bool:
    """Tell whether a name suggests a yield or a spread, as "US 10Y" does."""
    return bool(_YIELD.search(name))


def names_log(name: str) -> bool:
    """Tell whether a name suggests a logarithm, as "Log price" does and "VOD LN" does not."""
    return bool(_LOG.search(name))


def given_return(names: list[str], price: str | None) -> str | None:
    """Return the name of an asset's column of returns, unless its price is adjusted.

    Given returns allow for splits, so they are better than those of an unadjusted price.
    """
    if price is not None and role_of(price) == "adjusted":
        return None
    return next((name for name in names if _RETURN.fullmatch(name)), None)


def _match(name: str) -> tuple[str | None, str]:
    for role, shape in _SHAPES:
        if match := shape.fullmatch(name.strip("<>* ")):
            return match[1], role
    return None, ""


def _spaced(name: str) -> str:
    """Reduce a name such as "BidPrice" or "4. close" to words separated by spaces."""
    return re.sub(r"^\d+\. |(?<=[a-z])(?=[A-Z])", " ", name).strip()
