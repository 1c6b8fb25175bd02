"""Choosing draws, summarising over them, and labelling the answers."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.exceptions import ModelError, check_count
from eccc_jax.runtime import lazy_xarray as xr

DRAWS = 1_000
"""How many of a posterior's draws an answer uses, unless it is asked for more."""


class Interval(NamedTuple):
    """The ends of a central credible interval, each in the form of the answer itself."""

    lower: Any
    upper: Any


def thin(thetas: np.ndarray, draws: int) -> np.ndarray:
    """At most `draws` rows, evenly spread, so that every chain has its share."""
    check_count("draws", draws)
    count = min(draws, len(thetas))
    return thetas[np.arange(count) * len(thetas) // count]


def tails(level: float) -> tuple[float, float]:
    """The probabilities at the ends of a central interval."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise ModelError(f"level must be between 0 and 1, such as 0.9; got {level!r}.")
    return (1 - level) / 2, (1 + level) / 2


def quantiles(values: np.ndarray, probabilities: Sequence[float], axis: int = 0) -> np.ndarray:
    """The nearest order statistics, along a new first axis. They may be infinite."""
    ranks = np.rint(np.multiply(probabilities, values.shape[axis] - 1)).astype(int)
    return np.moveaxis(np.partition(values, ranks, axis).take(ranks, axis), axis, 0)


def horizons(count: int) -> pd.Index:
    return pd.RangeIndex(1, count + 1, name="horizon")


def labelled(
    values: np.ndarray, index: pd.Index, series: Sequence[str], last: str = "other"
) -> Any:
    """A DataFrame of (rows, N) values, or a DataArray of (rows, N, N) values."""
    if values.ndim == 2:
        return pd.DataFrame(values, index, list(series))
    first = "horizon" if index.name == "horizon" else "date"
    labels = index.to_flat_index().rename(first)
    return xr.DataArray(values, [(first, labels), ("series", list(series)), (last, list(series))])
