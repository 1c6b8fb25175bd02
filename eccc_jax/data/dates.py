"""Read a column of dates, however they are spelt."""

import datetime
import re
import unicodedata
from contextlib import suppress

import numpy as np
import pandas as pd

from eccc_jax.exceptions import DataError, DataWarning, warn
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
    rf"(?:(?:t|,? ){TIME} ?(?:[a-z]{{1,4}})?(?:[-+]\d\d:?(?:\d\d)?(?::\d\d)?)?)?"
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
    r"(?:t|,? )(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?([a-z]*)"
    r"(?:([-+]\d\d):?(\d\d)?(?::\d\d)?)?$"
)
_COMPACT_CLOCK = re.compile(r"(?<=\d{8}[t ])(\d\d)(\d\d)(\d\d)$")
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}
_HOUR = pd.Timedelta(hours=1)
_AHEAD = 14 * _HOUR
"""No time zone is further ahead of UTC."""
_MONDAY, _FRIDAY, _SATURDAY, _SUNDAY = 0, 4, 5, 6

STATA = "days since 1960, as in Stata and SAS"
EPOCHS = {"spreadsheet serial numbers": 25_569, STATA: 3_653, "days since 1970, as in R": 0}
"""Each way to count days gives this number to 1 January 1970."""


def parse_dates(cells: pd.Series, dayfirst: bool | None) -> pd.DatetimeIndex:
    """Parse a column of text, which is indexed by line number, as dates.

    One row a day gives `trading_dates`. Other times are kept, in UTC if they have an offset.
    """
    texts = [_COMPACT_CLOCK.sub(r"\1:\2:\3", cell.lower()) for cell in cells]
    clocks = [_CLOCK.search(text) for text in texts]
    index_variants = [
        _candidates(text[: clock.start()] if clock else text)
        for text, clock in zip(texts, clocks, strict=True)
    ]
    days = _days(cells, index_variants, dayfirst)
    if not any(clocks):
        return days.as_unit("us")
    seconds, offsets = np.array([_seconds(clock) if clock else (0, np.nan) for clock in clocks]).T
    times = days + pd.to_timedelta(seconds, unit="s")
    if is_daily(times):
        utc = None if np.isnan(offsets).all() else bool(np.mean(offsets == 0) > 0.9)
        return trading_dates(times, utc).as_unit("us")
    return (times - pd.to_timedelta(np.nan_to_num(offsets), unit="s")).as_unit("us")


def is_daily(times: pd.DatetimeIndex) -> bool:
    """Tell whether there is at most one time a day, allowing for summer time around midnight."""
    days = times.normalize()
    at_midnight = (abs(times - times.round("D")) <= _HOUR).all()
    return days.is_unique or bool(at_midnight and times.round("D").is_unique)


def trading_dates(times: pd.DatetimeIndex, utc: bool | None) -> pd.DatetimeIndex:
    """Return the dates of daily bars, whose times may be in another zone than their market's.

    In UTC, Tokyo's midnight is 15:00 on the day before, so its week runs from Sunday to Thursday.
    Such dates are moved. Where the weekdays cannot tell, they stay, with a warning. `utc` says
    whether the times are in UTC, and is None if they name no zone.
    """
    if times.is_normalized:
        return times
    days, ahead = times.normalize(), _AHEAD
    hours = pd.Series((times - days) / _HOUR)
    if 8 <= hours.min() < 10 <= hours.max() < 12:  # Summer time must not move only some of them.
        ahead += 2 * _HOUR if _has_only(days, _SUNDAY, _FRIDAY) else -2 * _HOUR
    later = (times + ahead).normalize()
    earlier, late = later - 24 * _HOUR, later != days
    if earlier.is_unique and _has_only(days[~late], _SATURDAY, _MONDAY):
        return _moved(earlier, "the close of a market further west", "back")
    if not days.is_unique:
        return _moved(later, "midnight in a zone with summer time", "forward")
    # A market's midnight, or an open in Australasia, is on the hour. India's is at 18:30.
    on_the_hour = (hours % 1 == 0) | ((hours % 0.25 == 0) & (hours > 18))
    if not on_the_hour[late].mean() > 0.9 or _has_only(days[late], _FRIDAY, _SUNDAY):
        return days
    # Some markets do trade from Sunday to Thursday. They close at a steady local hour before the
    # evening, and by noon in UTC.
    usual = hours[late].mode()[0]
    seasonal = ((hours - usual) % 24).isin((1, 23)).mean() > 0.05
    converted = seasonal or (utc and usual > 12)
    sundays = _has_only(days[late], _SUNDAY, _FRIDAY)
    if sundays and later.is_unique and (converted or usual >= 18):
        return _moved(later, "midnight or the open of a market further east", "forward")
    if (converted and days.day_of_week.nunique() > 4) or (
        sundays and utc is not False and usual > 10
    ):
        warn(
            "The times of day may be midnight in a zone further east, given in UTC. Each date is "
            "then a day early, which makes false leads between markets. The dates were kept; save "
            "the trading dates, without times.",
            DataWarning,
        )
    return days


def _moved(dates: pd.DatetimeIndex, meaning: str, direction: str) -> pd.DatetimeIndex:
    warn(
        f"The times seem to be in UTC or another foreign zone, and to mark {meaning}. Their dates "
        f"were moved a day {direction}, to the trading dates. To keep dates as they are, save them "
        "without times.",
        DataWarning,
    )
    return dates


def _has_only(days: pd.DatetimeIndex, usual: int, rare: int) -> bool:
    """Tell whether one day of the week is usual, and another at most a special session."""
    counts = np.bincount(days.day_of_week, minlength=7)
    return bool(counts[usual] > 0.1 * len(days) and counts[rare] < 0.1 * counts[usual])


def epoch_of(counts: np.ndarray) -> str | None:
    """Name the one of `EPOCHS` under which counts of days run from Monday to Friday, if any."""
    days = np.unique(np.floor(counts)).astype(int)
    for name, zero in EPOCHS.items():
        weekdays = np.bincount((days - zero + 3) % 7, minlength=7)
        if len(days) >= 20 and weekdays[:_SATURDAY].min() > 10 * weekdays[_SATURDAY:].sum():
            return name
    return None


def _seconds(clock: re.Match[str]) -> tuple[float, float]:
    """Return the time of day and its offset from UTC, or NaN if it has none, in seconds."""
    hour, minute, second, half, zone, zone_hours, zone_minutes = clock.groups()
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    offset = 0 if zone in ("z", "utc", "gmt") else np.nan
    if zone_hours:
        sign = -1 if zone_hours[0] == "-" else 1
        offset = 3600 * int(zone_hours) + 60 * sign * int(zone_minutes or 0)
    return 3600 * hours + 60 * int(minute) + float(second or 0), offset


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
    if match:
        with suppress(ValueError):
            return pd.Period(match[1])
    raise DataError(
        Option(argument, value), " is not a date. Write it year first, as in '2008-08-15'."
    )
