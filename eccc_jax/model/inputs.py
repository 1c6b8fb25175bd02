"""Arrange a checked table as the arrays that the recursion reads."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.model.parts.mean import Mean
from eccc_jax.model.parts.variance.interface import Variance, summarise


class Inputs(NamedTuple):
    """The recursion reads these at one date. With a leading axis, they hold all dates."""

    returns: np.ndarray
    regressors: np.ndarray
    het: np.ndarray
    present: np.ndarray
    """False for the padding at the end."""
    fitted: np.ndarray
    """Whether the observation belongs to the estimation sample."""
    in_likelihood: np.ndarray
    """Whether the observation adds a term to the likelihood."""


class Sample(NamedTuple):
    """A sample holds the inputs of all dates, and the statistics that the start-up rules need."""

    rows: Inputs
    root: np.ndarray
    """With W = [-coefficients, I]', the presample variance is `backcast` + sum((root W)²)."""
    backcast: np.ndarray
    het: np.ndarray
    """The start-up rule takes these for the variances' regressors: their first values or means."""
    size: np.ndarray
    """Each series' largest absolute return is a unit in which running products cannot overflow."""


def arrange(
    table: pd.DataFrame,
    series: tuple[str, ...],
    mean: Mean,
    variance: Variance,
    fitted_rows: int,
    capacity: int = 0,
) -> Sample:
    """Arrange the observations after the first `mean.lags`.

    The table's first `fitted_rows` are the estimation sample. The arrays are padded to at least
    `capacity`, and then to a round length, so that samples of similar length share a compilation.
    """
    values = table.to_numpy(dtype=float)
    y, exog, het = (
        values[:, [table.columns.get_loc(name) for name in names]]
        for names in (series, mean.exog.union, variance.het.union)
    )
    x, y, het = mean.design(y, exog), y[mean.lags :], het[mean.lags :]
    n = fitted_rows - mean.lags
    time = np.arange(round_up(max(len(y), capacity)))
    cycle = time % len(y)  # Padding repeats real data, so it is as well behaved.
    in_likelihood = (variance.presample_size <= time) & (time < n)
    inputs = Inputs(y[cycle], x[cycle], het[cycle], time < len(y), time < n, in_likelihood)
    start_het = het[0] if variance.start == "first-row" else het[:n].mean(0)
    size = np.where(y[:n].any(0), np.abs(y[:n]).max(0), 1.0)
    return Sample(inputs, *summarise(variance.start, x[:n], y[:n]), start_het, size)


def round_up(count: int) -> int:
    """Round up to five leading bits, which adds at most 6%."""
    step = 1 << max(int(count).bit_length() - 5, 0)
    return -(-count // step) * step
