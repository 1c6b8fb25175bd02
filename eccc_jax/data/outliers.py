"""Find wrong values among returns or volatilities, however many of them would hide each other.

The rules do not depend on units. Their yardsticks rest on quantiles, which a tenth of the values
cannot move far.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.data.labels import label_text, row_name
from eccc_jax.exceptions import DataWarning, warn
from eccc_jax.messages import Message, in_quotes

_LEAST_OBSERVATIONS = 20
_MONTH = 20
_MOST_DATES = 8

_SIGMAS, _RECENT_SIGMAS = 30, 15
"""An outlier is this far out against the other returns, and against the month before."""
_UNDONE_SIGMAS, _LEFT_OVER = 20, 0.1
"""The bar is lower if the next return undoes all but this share, as after a wrong price."""
_FAR = 10
"""Returns beyond this multiple of the 80% quantile of their sizes may hide each other."""

_LOG_SIGMAS = 6
"""A level is an outlier if its logarithm is this far from the median and from the month before."""
_FACTOR, _UNDONE_FACTOR = 8, 2
"""It must also be off by this factor, or by the smaller one if the next value is back."""
_IN_FULL = 3


class Outliers(NamedTuple):
    """The positions of one series' outliers, and the size of the largest in words."""

    rows: np.ndarray
    size: str

    def text(self, name: str, index: pd.Index, remedy: str) -> str:
        first = row_name(index, self.rows[0])
        if len(self.rows) == 1:
            return f"Column {name!r} has an outlier {first}, {self.size}. {remedy}"
        others = ", ".join(map(label_text, index[self.rows[1:_MOST_DATES]]))
        if len(self.rows) > _MOST_DATES:
            others += f", and so on up to {label_text(index[self.rows[-1]])}"
        return (
            f"Column {name!r} has an outlier {first}, and {len(self.rows) - 1:,} more ({others}). "
            f"The largest is {self.size}. {remedy}"
        )


def warn_of_outliers(frame: pd.DataFrame) -> None:
    """Warn of the outliers in a table of returns, by series and date. Values may be missing."""
    found = {}
    series = np.ascontiguousarray(frame.to_numpy(dtype=float, na_value=np.nan).T)
    for name, values in zip(map(str, frame.columns), series, strict=True):
        seen = np.isfinite(values)
        found[name] = return_outliers(
            name, values[seen], frame.index if seen.all() else frame.index[seen]
        )
    warn_of_faults(found)


def return_outliers(
    name: str, values: np.ndarray, index: pd.Index, advise_t: bool = False, first: int = 0
) -> str | None:
    """Describe the outliers among one series' returns, from position `first` on."""
    if not (found := _among_returns(values, first)):
        return None
    remedy = (
        "An outlier can dominate the fit. Check for a wrong price or unit, a split or a "
        f"missing-value code. If it is real, {'use Student-t errors, and ' * advise_t}compare with "
        "a sample that leaves it out."
    )
    return found.text(name, index, remedy)


def level_outliers(
    name: str, values: np.ndarray, index: pd.Index, *, logs: bool = False, first: int = 0
) -> str | None:
    """Describe the outliers of a volatility or a regressor, from position `first` on.

    A series that is seldom negative is judged by its logarithms, so a variance fares as its root
    does. Any other is judged as returns are. With `logs`, logarithms are what the model takes or
    what the values are, so a value that is far too small counts too.
    """
    if np.mean(values < 0) > (0 if logs else 0.1):
        found = _among_logs(values, first, True) if logs else _among_returns(values, first)
    else:
        rows = np.flatnonzero(values > 0)
        found = _among_logs(np.log(values[rows]), int(np.searchsorted(rows, first)), logs)
        if found:
            found = found._replace(rows=rows[found.rows])
        elif values.min() < 0:
            found = _among_returns(values, first)
        else:
            found = _among_absolute_returns(values, first)
    remedy = (
        "An outlier can dominate the result. Check for a wrong price or unit, or a missing-value "
        "code. If it is real, compare with a sample that leaves it out."
    )
    return found.text(name, index, remedy) if found else None


def _among_returns(values: np.ndarray, first: int, centre: float | None = None) -> Outliers | None:
    """Find returns that are extreme against the sample, if one also is against the month before.

    Zero returns, of days without trading, count in neither yardstick.
    """
    moved = values != 0
    if moved.sum() < _LEAST_OBSERVATIONS:
        return None
    centred = values - (np.sort(values)[len(values) // 2] if centre is None else centre)
    sizes = np.abs(centred)
    ordered = np.sort(sizes[moved])
    far = _FAR * ordered[int(0.8 * len(ordered))]
    if not 0 < far < sizes[first:].max():
        return None
    # One wrong price spoils two returns, so the three largest never count. The other far ones count
    # as a heavy tail, unless they outweigh all the rest.
    usual, core = _root_mean_square(ordered[:-3]), _root_mean_square(ordered[ordered <= far])
    hiding = usual > 1.5 * core
    usual = core if hiding else usual
    if sizes[first:].max() < _UNDONE_SIGMAS * usual:
        return None
    undone = np.abs(centred[1:] + centred[:-1]) < _LEFT_OVER * sizes[1:]
    undone = np.r_[undone, False] | np.r_[False, undone]
    extreme = sizes >= usual * np.where(undone, _UNDONE_SIGMAS, _SIGMAS)
    ordinary = moved & ~extreme
    rows = first + np.flatnonzero(extreme[first:])

    def is_sudden(at: int) -> bool:
        month = slice(max(at - _MONTH - 1, 0), max(at - 1, 0))
        return sizes[at] >= _RECENT_SIGMAS * _root_mean_square(sizes[month][ordinary[month]])

    if not any(map(is_sudden, rows.tolist())):
        return None
    return Outliers(rows, f"{sizes[rows].max() / usual:.0f} standard deviations of the other days")


def _among_absolute_returns(values: np.ndarray, first: int) -> Outliers | None:
    """Judge absolute or squared returns as returns, since their logarithms scatter too widely.

    They come much nearer to zero than a volatility does. The lower quartile is nearly half of the
    median for normal absolute returns, and under a quarter of it for their squares.
    """
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.75])
    if not middle or low / middle > (middle / high) ** 2:
        return None
    quartile, median = np.quantile(values[values > 0], [0.25, 0.5])
    squared = quartile < median / 3
    return _among_returns(np.sqrt(values) if squared else values, first, centre=0.0)


def _root_mean_square(sizes: np.ndarray) -> float:
    largest = sizes.max(initial=0.0)
    return float(largest * np.sqrt(np.mean((sizes / largest) ** 2))) if largest else 0.0


def _among_logs(logs: np.ndarray, first: int, both_sides: bool) -> Outliers | None:
    """Find logarithms far from the median, if one is also as far from the month before."""
    if len(logs) < max(_LEAST_OBSERVATIONS, first + 1):
        return None
    low, middle, high = np.quantile(logs, [0.1, 0.5, 0.9])
    below, above = (middle - low) / 1.28, (high - middle) / 1.28  # As for a normal distribution.
    if not above:
        return None
    # An absolute return can come as near to zero as it likes, which skews its logarithm.
    below = max(below, above) * max(below / above, 1) ** 2 if both_sides else np.inf
    signs, sizes = np.sign(logs - middle), np.abs(logs - middle)
    limits = _LOG_SIGMAS * np.where(signs > 0, above, below)
    undone = np.r_[sizes[1:] < sizes[:-1] / 2, False]
    limits = np.maximum(limits, np.log(np.where(undone, _UNDONE_FACTOR, _FACTOR)))
    extreme = sizes >= limits
    rows = first + np.flatnonzero(extreme[first:])

    def is_sudden(at: int) -> bool:
        month = logs[max(at - _MONTH, 0) : at]
        return not at or signs[at] * (logs[at] - np.median(month)) >= limits[at]

    if not any(map(is_sudden, rows.tolist())):
        return None
    at = rows[sizes[rows].argmax()]
    sigmas = sizes[at] / (above if signs[at] > 0 else below)
    side = "above" if signs[at] > 0 else "below"
    return Outliers(rows, f"{sigmas:.0f} standard deviations {side} the median, in logarithms")


def warn_of_faults(texts: Mapping[str, str | None], lead: str = "") -> None:
    """Give the first few series' warnings in full, and name the other series that have one."""
    found = {name: text for name, text in texts.items() if text}
    for text in list(found.values())[:_IN_FULL]:
        warn(Message(lead, text), DataWarning)
    if others := list(found)[_IN_FULL:]:
        warn(
            f"{lead}Further columns, {len(others)} in all, have outliers, stale prices or other "
            f"faults: {in_quotes(others, 20)}. Mend or drop the first ones to see their "
            "warnings.",
            DataWarning,
        )
