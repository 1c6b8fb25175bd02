"""Read a column of dates, however they are spelt."""

import datetime
import re
import unicodedata

import pandas as pd

from eccc_jax.exceptions import DataError
from eccc_jax.messages import Message, Option

# The patterns suit both Python's re and Arrow's RE2, and are matched without regard to case.
TIME = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)?"
_WORD = r"[^\s\d.,;/|-]{3,10}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_DATE_FORMS = [
    r"\d{4}[-/.:年] ?\d\d?[-/.:月] ?\d\d?[日.]?",
    r"\d\d?[-/.] ?\d\d?[-/.] ?(?:\d\d|\d{4})",
    rf"{_DAY}(?: de)?[-/ ]?{_WORD}(?: de|,)?[-/ ]?(?:\d\d|\d{{4}})",
    rf"{_WORD}[-/ ]{_DAY},?[-/ ](?:\d\d|\d{{4}})",
    rf"\d{{4}}[-/ ]{_WORD}(?:[-/ ]\d\d?)?",
    r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/ ]?(?:\d\d|\d{4})",
    r"\d{4}[-/m]\d\d?|\d\d?[-/]\d{4}|\d{4}[-:. ]?q[1-4]|q[1-4][-/ ]?\d{4}",
    rf"\d{{8}}[t ](?:{TIME}|\d{{6}})",
]
DATE = (
    rf"(?:{_WORD},? )?(?:{'|'.join(_DATE_FORMS)})"
    rf"(?:(?:t|,? ){TIME} ?(?:[a-z]{{1,4}})?(?:[-+]\d\d:?(?:\d\d)?)?)?"
)
COMPACT_DATE = r"(?:1[89]|20)\d\d(?:0[1-9]|1[0-2])(?:[0-3]\d)?"

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = [
    re.compile(names)
    for names in (
        "jan|ene|gen",
        "fe[bv]",
        "mar|mrz|mrt|maa",
        "a[pvb]r",
        "ma[yig]|mei",
        "jun|juin|giu",
        "jul|juil|lug",
        "aug|aou|ago",
        "se[pt]",
        "o[cktu]t",
        "nov",
        "de[cz]|dic",
    )
]
_CLOCK = re.compile(
    r"(?:t|,? )(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?[a-z]*(?:([-+]\d\d):?(\d\d)?)?$"
)
_COMPACT_CLOCK = re.compile(r"(?<=\d{8}[t ])(\d\d)(\d\d)(\d\d)$")
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}


def parse_dates(cells: pd.Series, dayfirst: bool | None) -> pd.DatetimeIndex:
    """Parse a column of text, which is indexed by line number, as dates.

    With one row a day, times are dropped, so that markets in different zones join on the day.
    """
    texts = [_COMPACT_CLOCK.sub(r"\1:\2:\3", cell.lower()) for cell in cells]
    clocks = [_CLOCK.search(text) for text in texts]
    index_variants = [
        _candidates(text[: clock.start()] if clock else text)
        for text, clock in zip(texts, clocks, strict=True)
    ]
    days = _days(cells, index_variants, dayfirst)
    if not days.is_unique and any(clocks):
        days += pd.to_timedelta([_seconds(clock) if clock else 0 for clock in clocks], unit="s")
    return days.as_unit("us")


def _seconds(clock: re.Match[str]) -> float:
    """Return the time of day in seconds, converted to UTC if it has an offset."""
    hour, minute, second, half, zone_hours, zone_minutes = clock.groups()
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    if zone_hours:
        sign = -1 if zone_hours[0] == "-" else 1
        minute = int(minute) - 60 * int(zone_hours) - sign * int(zone_minutes or 0)
    return 3600 * hours + 60 * int(minute) + float(second or 0)


def _candidates(text: str) -> dict[str, tuple[str, ...]]:
    """Return the year, month and day under each order of the three that the text allows."""
    numbers = re.findall(r"[0-9]+", text)
    plain = text if text.isascii() else unicodedata.normalize("NFKD", text)
    words = re.findall("[a-z]{3,}", plain.encode("ascii", "ignore").decode())
    months = [str(i) for w in words for i, names in enumerate(_MONTHS, 1) if names.match(w)]
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == 3:
        if len(numbers[0]) == 4:
            return dict.fromkeys(_ORDERS, tuple(numbers))
        return {order: tuple(numbers[i] for i in places) for order, places in _ORDERS.items()}
    if months and len(numbers) in (1, 2):
        day, year = ["1", *numbers][-2:]
        year, day = (day, year) if len(day) == 4 else (year, day)
        return dict.fromkeys(_ORDERS, (year, months[-1], day))
    if len(numbers) == 2 and not words:
        month, year = sorted(numbers, key=len)
        month = str(3 * int(month) - 2) if "q" in text else month
        return dict.fromkeys(_ORDERS, (year, month, "1"))
    return {}


def _day(ymd: tuple[str, ...] | None) -> datetime.datetime | None:
    if ymd is None or len(ymd[0]) not in (2, 4) or max(map(len, ymd[1:])) > 2:
        return None
    year, month, day = map(int, ymd)
    if len(ymd[0]) == 2:
        year += 2000 if year < 50 else 1900
    try:
        return datetime.datetime(year, month, day) if 1700 < year < 2200 else None
    except ValueError:
        return None


def _in_order(days: pd.DatetimeIndex) -> bool:
    return days.is_monotonic_increasing or days.is_monotonic_decreasing


def _days(
    cells: pd.Series, index_variants: list[dict[str, tuple[str, ...]]], dayfirst: bool | None
) -> pd.DatetimeIndex:
    """Choose the one order of day, month and year under which every cell is a valid date."""
    orders = list(_ORDERS) if dayfirst is None else ["dmy" if dayfirst else "mdy"]
    ambiguous = [len(set(ymd.values())) > 1 for ymd in index_variants]
    if not any(ambiguous):
        orders = orders[:1]
    readings = {
        order: pd.DatetimeIndex([_day(ymd.get(order)) for ymd in index_variants])
        for order in orders
    }
    valid = {order: days for order, days in readings.items() if not days.hasnans}
    if not valid:
        at = min(readings.values(), key=lambda days: days.isna().sum()).isna().argmax()
        raise DataError(
            f"{cells.iloc[at][:40]!r} in line {cells.index[at]} is not a date",
            " like the others"
            if dayfirst is None
            else Message(" with ", Option("dayfirst", dayfirst)),
            ". Correct it; the form 2020-04-30 is always understood.",
        )
    # 13-01-02, 13-01-03, ... are days of one year, not one day of many years.
    if "ymd" in valid and len(valid) > 1:
        days = valid.pop("ymd")
        daily = abs(days.diff().median()) <= pd.Timedelta(days=7)
        others = [len(other.year.unique()) for other in valid.values() if _in_order(other)]
        if _in_order(days) and (not others or (daily and len(days.year.unique()) < min(others))):
            valid = {"ymd": days}
    days = next(iter(valid.values()))
    if len(valid) > 1 and not days.equals(valid["mdy"]):
        at = (days != valid["mdy"]).argmax()
        raise DataError(
            f"The date {cells.iloc[at]!r} in line {cells.index[at]} may have the day or the month "
            "first, and no day above 12 tells which. Give ",
            Option("dayfirst", True),
            " or ",
            Option("dayfirst", False),
            ".",
        )
    year_first = [bool(re.match(r"\d{4}", cell)) for cell in cells]
    if any(ambiguous) and any(year_first) and not _in_order(days):
        raise DataError(
            f"The dates mix the spellings {cells.iloc[year_first.index(True)]!r} and "
            f"{cells.iloc[ambiguous.index(True)]!r} and are out of order, as when a "
            "spreadsheet swaps day and month in some rows. Export them again in one spelling."
        )
    return days


def period(argument: str, value: object) -> pd.Period:
    """Return the year, month or day that `start` or `end` names.

    Text must begin with the year, because any other order could be misread.
    """
    text = f"{value:%F}" if isinstance(value, datetime.date) and pd.notna(value) else str(value)
    match = re.fullmatch(r"((?:\d{4})(?:-\d\d?){0,2}|\d{8})(?:T[0:.]+)?", text.strip())
    try:
        if match:
            return pd.Period(match[1])
    except ValueError:
        pass
    raise DataError(
        Option(argument, value), " is not a date. Write it year first, as in '2008-08-15'."
    )
