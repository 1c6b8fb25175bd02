"""Judge by its values whether a column describes the asset of a price, or is another series.

Columns are oldest first, with NaN for gaps. Ranks keep a split or a wrong value from deciding.
"""

import numpy as np
import pandas as pd

LEAST_ROWS = 10
"""With fewer rows than this, the values tell nothing and the names decide."""


def is_return(values: np.ndarray) -> bool:
    """Tell whether a column is often negative, as no price is. Zeros are not counted."""
    return bool(np.sum(values < 0) > 0.2 * np.sum(np.abs(values) > 0))


def is_dummy(values: np.ndarray) -> bool:
    """Tell whether a column holds nothing but zeros and ones."""
    return bool(np.isin(values[np.isfinite(values)], (0, 1)).all())


def has_small_steps(values: np.ndarray, share: float = 0.15) -> bool:
    """Tell whether the median step is below this share of the median value, unlike a volume's."""
    known = pd.Series(values).dropna()
    return bool(known.diff().abs().median() < share * known.median())


def is_walk(values: np.ndarray) -> bool:
    """Tell whether a column moves like a price: in most rows, by small, uncorrelated steps."""
    steps = np.diff(_logs(values[values > 0]))
    return bool(
        len(steps) >= LEAST_ROWS
        and not is_return(values)
        and 0 < np.median(np.abs(steps)) < 0.1
        and abs(_correlation(steps[1:], steps[:-1])) < 0.25 + 2 / np.sqrt(len(steps))
    )


def follows(values: np.ndarray, price: np.ndarray) -> bool:
    """Tell whether a column is the price's change, or moves with it like a bid, P/E or yield."""
    moves = np.diff(_logs(price))
    if is_return(values):
        given = np.where(moves != 0, values[1:], np.nan)  # A holiday may repeat the last return.
        return max(_correlation(given, x) for x in (moves, np.diff(price))) > 0.98
    # An open or a day's average moves at other hours, but never strays from the price.
    strays = pd.Series(_logs(values) - _logs(price)).std() / (pd.Series(moves).std() or np.nan)
    return bool(strays < 1.5) or abs(_correlation(np.diff(_logs(values)), moves)) > 0.9


def is_near_duplicate(values: np.ndarray, price: np.ndarray) -> bool:
    """Tell whether a column moves more like the price than even a related asset's would."""
    return _correlation(np.diff(_logs(values)), np.diff(_logs(price))) > 0.998


def is_unrelated(values: np.ndarray, price: np.ndarray) -> bool:
    """Tell whether a column varies, in enough rows to show that it does not follow the price."""
    known = values[np.isfinite(values + price)]
    if len(known) < LEAST_ROWS or not np.ptp(known):
        return False
    return is_dummy(known) or not follows(values, price)


def is_separate(values: np.ndarray, price: np.ndarray) -> bool:
    """Tell whether a column is surely not a field, but a dummy or another price or return."""
    known = values[np.isfinite(values + price)]
    if not is_unrelated(values, price) or _is_count(known):
        return False
    return is_dummy(known) or is_return(values) or is_walk(values)


def looks_like_field(values: np.ndarray, price: np.ndarray) -> bool:
    """Tell whether a column is constant, follows the price, or is a count, volume or average."""
    if not is_unrelated(values, price):
        return True
    known = values[np.isfinite(values + price)]
    if is_dummy(known):
        return False
    steps = np.diff(known)
    smooth = np.mean(steps != 0) > 0.5 and _correlation(steps[1:], steps[:-1]) > 0.5
    jumpy = known.min() >= 0 and np.median(known) > 0 and not has_small_steps(known)
    return bool(smooth or jumpy or _is_count(known)) and not is_walk(values)


def is_adjusted(values: np.ndarray, price: np.ndarray) -> bool:
    """Tell whether a column is the price times a factor that changes in steps and ends at one."""
    both = (values > 0) & (price > 0)
    if both.sum() < LEAST_ROWS or not np.isclose(values[both][-1], price[both][-1]):
        return False
    logs = np.log([values[both], price[both]])
    factor, (own, moves) = logs[0] - logs[1], np.abs(np.diff(logs))
    steps = np.abs(np.diff(factor))
    if np.median(steps) > 0.1 * np.median(moves) or np.abs(factor).mean() <= 3 * steps.mean():
        return False
    # The price may be the adjusted one: it then lacks a split's jump, or lies lower for dividends.
    splits = steps > 0.15
    return bool(own[splits].sum() < moves[splits].sum() if splits.any() else factor.mean() < 0)


def is_log(values: np.ndarray, price: np.ndarray) -> bool:
    """Tell whether a column is the natural or the decimal logarithm of the price."""
    errors = (pd.Series(values - _logs(price) / base).abs().median() for base in (1, np.log(10)))
    return min(errors) < 0.005


def runs_backwards(price: np.ndarray, opens: list[np.ndarray], changes: list[np.ndarray]) -> bool:
    """Tell whether an open continues, or a change starts from, the price in the row below."""
    gaps = [[pd.Series(x - np.roll(price, k)).abs().median() for k in (-1, 1)] for x in opens]
    by_open = any(below < 0.75 * above for below, above in gaps)
    by_change = any(follows(x[::-1], price[::-1]) and not follows(x, price) for x in changes)
    return len(price) >= 2 * LEAST_ROWS and (by_open or by_change)


def _is_count(values: np.ndarray) -> bool:
    """Tell whether the values are whole and exceed one, like shares, splits or open interest."""
    return not (values % 1).any() and bool(np.abs(values).max() > 1)


def _logs(values: np.ndarray) -> np.ndarray:
    return np.log(np.where(values > 0, values, np.nan))


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    """Return the rank correlation over the rows where both columns are finite."""
    both = np.isfinite(a) & np.isfinite(b)
    x, y = (pd.Series(v[both]).rank().to_numpy() - (both.sum() + 1) / 2 for v in (a, b))
    scale = np.sqrt((x @ x) * (y @ y))
    return float(x @ y / scale) if scale else 0.0
