"""Recognise open, high, low and close by their values, whatever their names and order."""

import itertools

import numpy as np
import pandas as pd

from eccc_jax.data.diagnostics import autocorrelation
from eccc_jax.data.reading.series.columns import Quote
from eccc_jax.data.reading.series.heuristics import has_small_steps

_LEAST_ROWS = 10
_REACH = 7
"""A bar's four columns must lie within this many neighbours, which makes chance matches rare."""


def find_bars(values: pd.DataFrame) -> list[Quote]:
    """Find each set of open, high, low and close among columns of numbers, oldest row first."""
    logs = np.log(values.where(values > 0))
    logs = logs.loc[:, logs.notna().mean() > 0.5]
    # Volumes go last, since any number of them may stand between the prices.
    names = sorted(logs, key=lambda name: not has_small_steps(values[name].to_numpy()))
    table = logs[names].to_numpy().T
    if len(logs) < 3 * len(names):  # in a short, wide table, some four columns fit by chance
        return []
    found = []
    for first in range(len(names)):
        for rest in itertools.combinations(range(len(names))[first + 1 : first + _REACH], 3):
            if match := _as_bars(table, [first, *rest]):
                found.append(match)
    bars: list[list[int]] = []
    for _, four in sorted(found):
        if not any(set(four) & set(other) for other in bars):
            bars.append(four)
    fields = ([names[i] for i in four] for four in sorted(bars))
    return [Quote(four, price=four[3], high=four[1], low=four[2]) for four in fields]


def _as_bars(table: np.ndarray, four: list[int]) -> tuple[float, list[int]] | None:
    """Order four columns as open, high, low and close, or return None if they are not bars.

    The first result is the mean gap from a close to the next open, which ranks competing sets.
    """
    table = table[four][:, np.isfinite(table[four]).all(axis=0)]
    if table.shape[1] < _LEAST_ROWS:
        return None
    low, *inner, high = np.argsort(table.mean(axis=1), kind="stable")
    left, right = sorted(inner)
    if not _are_bars(table[high], table[low], table[[left, right]]):
        return None
    gap, reverse = (
        np.abs(table[a, 1:] - table[b, :-1]).mean() for a, b in ((left, right), (right, left))
    )
    # Four markets with steady premia also enclose one another. But neither inner price continues
    # the other, and both keep to the middle, whereas a day's move spans about half of its range.
    body, span = np.abs(table[left] - table[right]).mean(), (table[high] - table[low]).mean()
    if max(gap, reverse) < 1.15 * min(gap, reverse) and body < 0.3 * span:
        return None
    if 1.15 * reverse < gap:  # where the values do not tell, the open is the one further left
        gap, left, right = reverse, right, left
    return gap, [four[i] for i in (left, high, low, right)]


def _are_bars(high: np.ndarray, low: np.ndarray, inner: np.ndarray) -> bool:
    """Tell whether a high and a low enclose two prices in nearly all rows, as one asset's do.

    Separate prices may enclose one another too. But then they keep their order and their places
    from row to row, or lie much further apart than they move.
    """
    wide = high > low
    if ((inner > high) | (inner < low)).any(axis=0).mean() > 0.05 or wide.sum() < _LEAST_ROWS:
        return False
    places = np.clip((inner - low)[:, wide] / (high - low)[wide], 0, 1)
    lead = places[1] - places[0]
    return bool(
        min(np.sum(lead > 0), np.sum(lead < 0)) > 0.15 * np.sum(lead != 0)
        and max(map(autocorrelation, [*places, lead])) < 0.5
        and np.mean(high - low) < 10 * np.abs(np.diff(inner)).mean()
    )
