"""Detect and estimate the pattern that the volatility of intraday returns repeats each day.

A return's slot is the minute of the day at which it is stamped. A return over a closure, such as a
night or a weekend, has a slot apart from others of that minute.
"""

from collections.abc import Collection, Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from eccc_jax.data.labels import as_dates
from eccc_jax.exceptions import DataWarning, warn
from eccc_jax.messages import in_quotes

_HOUR, _DAY = 60, 1440
"""Times are in minutes."""
_ZONES = "America/New_York", "Europe/London", "Australia/Sydney"
"""Nearly all markets with daylight saving change their clocks when one of these does."""
_LEAST_OBSERVATIONS = 50
_PANEL_LEVEL, _SERIES_LEVEL = 1e-3, 0.01
"""The levels of the tests that any series has a pattern and, if so, that each one has."""
_LEAST_SPREAD = 0.05
"""A pattern whose logarithm has a smaller standard deviation does no harm."""
_REACHES = 1, 2, 4, 8, 16
_ENOUGH = 60
"""A slot with fewer returns borrows from the slots within these reaches."""
_LEAST_FACTOR = 0.05


class _Series(NamedTuple):
    """The returns of one series that may be used to estimate."""

    seen: np.ndarray
    """Which rows have a return, whether it may be used or not."""
    sizes: np.ndarray
    """The absolute deviations from the median."""
    days: np.ndarray


def warn_of_time_of_day(frame: pd.DataFrame) -> None:
    """Warn once if the volatility of any column follows the time of day. Values may be missing."""
    if (pattern := find_pattern(frame)) is not None:
        warn(
            f"{pattern_text(pattern)} The model takes that for volatility clustering, which "
            "distorts persistence and forecasts, and shows spillovers between unrelated series. "
            "Divide each return by the standard deviation of its time of day, or use daily "
            "returns. `network` takes the pattern out itself.",
            DataWarning,
        )


def find_pattern(frame: pd.DataFrame) -> pd.DataFrame | None:
    """Give `estimate_pattern` for the columns that clearly have one, or None if none has."""
    if not (clocks := _clocks(frame.index)):
        return None
    every = {name: _series(x.to_numpy(float), clocks, len(frame)) for name, x in frame.items()}
    scores = {name: _scores(series) for name, series in every.items() if series}
    if not scores:
        return None
    p_values = {name: _p_value([x], clocks) for name, x in scores.items()}
    # A pattern that is too faint in each series can be clear in all, and would link them.
    least = min(min(p_values.values()) * len(scores), _p_value(list(scores.values()), clocks))
    if 2 * least > _PANEL_LEVEL:
        return None
    names = [name for name, p in p_values.items() if p < _SERIES_LEVEL]
    rest = [x for name, x in scores.items() if name not in names]
    shared = rest and _p_value(rest, clocks) < _SERIES_LEVEL
    pattern = estimate_pattern(frame, list(scores) if shared else names)
    return pattern if np.log(pattern).std().max() >= _LEAST_SPREAD else None


def estimate_pattern(
    frame: pd.DataFrame, names: Collection, fitted: int | None = None
) -> pd.DataFrame:
    """Give the factor by which its time of day multiplies the volatility of each return.

    The named columns' factors come from the first `fitted` rows, where their geometric mean is 1.
    The other columns' are 1. A missing return has none.
    """
    clocks, values = _clocks(frame.index), frame.to_numpy(float)
    factors = np.where(np.isnan(values), np.nan, 1.0)
    for j in np.flatnonzero(frame.columns.isin(names)):
        if series := _series(values[:, j], clocks, fitted or len(frame)):
            slots, _ = _best_slots(_day_scores(series), [x[series.seen] for x in clocks])
            factors[series.seen, j] = _factors(series, slots)
    return pd.DataFrame(factors, frame.index, frame.columns)


def without_pattern(
    frame: pd.DataFrame, pattern: pd.DataFrame, fitted: int | None = None
) -> pd.DataFrame:
    """Divide the returns by their factors, less a mean that would bring the pattern back."""
    weights = pattern.iloc[:fitted] ** -2
    return (frame - (frame.iloc[:fitted] * weights).sum() / weights.sum()) / pattern


def with_pattern(pattern: pd.DataFrame) -> list:
    """Name the columns that have a pattern."""
    return list(pattern.columns[pattern.max() > pattern.min()])


def pattern_text(pattern: pd.DataFrame) -> str:
    """Say in a sentence which series have a pattern, and how strong it is."""
    return (
        f"The volatility of {in_quotes(with_pattern(pattern))} follows the time of day: it is up "
        f"to {(pattern.max() / pattern.min()).max():.1f} times as high at one time as at another."
    )


def _clocks(index: pd.Index) -> list[np.ndarray]:
    """Give the rows' times in minutes on each clock that a market may keep; none for daily data.

    The first clock runs evenly. Stamps without a zone may be in one zone and the market in another.
    """
    dates = as_dates(index)
    if dates is None or dates.hasnans or len(dates) < _LEAST_OBSERVATIONS:
        return []
    if isinstance(dates, pd.PeriodIndex):
        if not dates.freqstr.lower().endswith(("h", "min", "s")):
            return []
        dates = dates.to_timestamp()
    even = _minutes(dates if dates.tz is None else dates.tz_convert(None))
    if not _is_intraday(even):
        return []
    instants = dates.tz_localize("UTC") if dates.tz is None else dates
    shifts = [_minutes(instants.tz_convert(zone).tz_localize(None)) - even for zone in _ZONES]
    if dates.tz is None:
        shifts = [a - b for a, b in permutations([0 * even, *shifts], 2)]
    else:
        shifts.append(_minutes(dates.tz_localize(None)) - even)
    changes = {x.tobytes(): x for x in (shift - shift[0] for shift in [0 * even, *shifts])}
    return [even + x for x in changes.values()]


def _minutes(dates: pd.DatetimeIndex) -> np.ndarray:
    return (dates.to_numpy().astype("M8[s]").view("i8") + 30) // 60


def _is_intraday(times: np.ndarray) -> bool:
    """Tell whether there are several times a day, on more than one day."""
    return bool(np.mean(np.diff(times) <= _DAY / 2) > 0.25 and np.ptp(times) > _DAY)


def _series(values: np.ndarray, clocks: list[np.ndarray], fitted: int) -> _Series | None:
    """Take the first `fitted` rows. Give None for a series that cannot show a pattern."""
    seen = ~np.isnan(values)
    count = int(seen[:fitted].sum())
    values, times = values[seen][:count], clocks[0][seen][:count]
    if count < _LEAST_OBSERVATIONS or not _is_intraday(times) or not np.ptp(values):
        return None
    sizes = np.abs(values - np.median(values))
    return _Series(seen, sizes / sizes.mean(), times // _DAY)


def _best_slots(scores: np.ndarray, clocks: list[np.ndarray]) -> tuple[np.ndarray, int]:
    """Choose slots by Mallows' Cp on the first rows, which have scores. Count the choices too."""

    def fit(slots: np.ndarray) -> float:
        explained = _explained(scores, slots[: len(scores)]).sum()
        return explained - 2 * np.count_nonzero(np.bincount(slots))

    choices = list(_slots(clocks))
    return max(choices, key=fit), len(choices)


def _slots(clocks: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Yield the slots on each clock, and then with summer and winter apart.

    A market that never shuts follows several clocks at once, so its shape changes with the season.
    """
    gaps = np.diff(clocks[0])
    closed = np.append(False, gaps > max(4 * _HOUR, 1.5 * np.median(gaps)))
    for k, clock in enumerate(clocks):
        minutes = clock % _DAY
        alike = closed[1:][minutes[1:] == minutes[0]]
        closed[0] = 2 * alike.sum() > len(alike)
        yield (slots := minutes + 2 * _DAY * closed)
        if k:
            yield slots + 4 * _DAY * (clock != clocks[0])


def _scores(series: _Series) -> np.ndarray:
    """Score each row's size against the recent past, and against its day, as (2, rows)."""
    sizes, scores = series.sizes, np.full((2, len(series.seen)), np.nan)
    past = pd.Series(np.append(sizes[:20].mean(), sizes[:-1])).ewm(alpha=0.06, adjust=False).mean()
    scores[:, series.seen] = _normal_scores(sizes / (past.to_numpy() + 1e-9)), _day_scores(series)
    return scores


def _day_scores(series: _Series) -> np.ndarray:
    return _normal_scores(series.sizes / _daily_level(series.sizes, series.days))


def _p_value(scores: list[np.ndarray], clocks: list[np.ndarray]) -> float:
    """Test for a pattern that these series share, at several resolutions, by Bonferroni's rule.

    Volatility clusters, so over a few days its mean by slot has a shape even without a pattern.
    Scores against the recent past are nearly independent, and show all that changes quickly.
    Those against the day show a slow swell, and are tested in long parts of the day only.
    """
    counts = np.sum([~np.isnan(x[0]) for x in scores], 0)
    seen = counts > 0
    quick, slow = np.nansum(scores, 0)[:, seen] / np.sqrt(counts[seen])
    slots, choices = _best_slots(slow / (slow.std() + 1e-9), [clock[seen] for clock in clocks])
    known, slots = np.unique(slots, return_inverse=True)
    number, days = len(known), clocks[0][seen] // _DAY
    tests = [(quick, number // 4**k, 1.0) for k in range(6) if number // 4**k > 1]
    tests += [(slow, parts, 0.6) for parts in {min(number, 6), min(number, 24)}]
    p_values = [_anova(x, slots * parts // number, days, share) for x, parts, share in tests]
    p_values.append(number * special.chdtrc(1, _explained(_normal_scores(quick), slots).max()))
    return float(np.min(p_values)) * len(p_values) * choices


def _anova(scores: np.ndarray, parts: np.ndarray, days: np.ndarray, share: float) -> float:
    """Give the p-value of the F test that parts of the day differ, with the days as replicates.

    Successive parts are correlated, so both degrees of freedom get Box's correction for an AR(1).
    Only this `share` of what is left counts, to allow for a longer memory.
    """
    cells = pd.factorize(days * (parts.max() + 1) + parts)[0]
    between, counts = _explained(scores, parts), np.bincount(cells)
    df, df_within = len(between) - 1, len(counts) - len(between)
    means = np.bincount(parts, scores) / np.bincount(parts)
    errors = np.bincount(cells, scores - means[parts]) / np.sqrt(counts)
    if min(df, df_within) < 1 or not (within := errors @ errors):
        return 1.0
    squared = float(errors[1:] @ errors[:-1] / within) ** 2
    kept = max(share * (1 - squared) / (1 + squared), 1 / df)
    return special.fdtrc(kept * df, kept * df_within, between.sum() / df / (within / df_within))


def _explained(scores: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Give the sum of squares that each group's mean explains."""
    counts = np.bincount(groups)
    return np.bincount(groups, scores)[counts > 0] ** 2 / counts[counts > 0]


def _normal_scores(values: np.ndarray) -> np.ndarray:
    scores = special.ndtri(pd.Series(values).rank().to_numpy() / (len(values) + 1))
    return scores - scores.mean()


def _daily_level(sizes: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Average over whole days around each return, so that the pattern cancels."""
    daily = int(np.quantile(np.unique(days, return_counts=True)[1], 0.75, method="higher"))
    window = pd.Series(sizes).rolling(daily * -(-40 // daily), min_periods=1, center=True)
    return window.mean().to_numpy() + 1e-9


def _factors(series: _Series, every: np.ndarray) -> np.ndarray:
    """Estimate the level and the pattern in turn. After the first round, outliers are capped.

    `every` has the slots of the series' sizes, and then of any later returns.
    """
    sizes, factors = series.sizes, np.ones(len(series.sizes))
    known, slots = np.unique(every[: len(sizes)], return_inverse=True)
    for cap in (np.inf, 5, 5):
        relative = sizes / _daily_level(sizes / factors, series.days)
        by_slot = _slot_means(np.minimum(relative, cap * factors), slots, known)
        by_slot = np.maximum(by_slot, _LEAST_FACTOR * np.quantile(by_slot[slots], 0.75))
        by_slot /= np.exp(np.log(by_slot[slots]).mean())
        factors = by_slot[slots]
    return np.interp(every, known, by_slot)


def _slot_means(values: np.ndarray, slots: np.ndarray, minutes: np.ndarray) -> np.ndarray:
    """Average each slot with its neighbours, for as long as the confidence intervals intersect.

    So a smooth stretch is smoothed, and a spike, as at the open or at a release of news, is kept.
    """
    sums, counts = (np.append(0, np.bincount(slots, x).cumsum()) for x in (values, None))
    means, low, high = np.ones(len(minutes)), -np.inf, np.inf
    widening = np.ones(len(minutes), bool)
    for reach in (0, *_REACHES):
        first, end = np.searchsorted(minutes, [minutes - reach, minutes + reach + 1])
        count = counts[end] - counts[first]
        # A quarter of an average return keeps a slot with one or two returns away from zero.
        mean = (sums[end] - sums[first] + 0.25) / (count + 0.25)
        margin = 1.2 / np.sqrt(count)  # About one and a half standard errors of its logarithm.
        low, high = np.maximum(low, np.log(mean) - margin), np.minimum(high, np.log(mean) + margin)
        widening &= low <= high
        means = np.where(widening, mean, means)
        widening &= count < _ENOUGH
    return means
