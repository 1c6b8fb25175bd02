"""A checked table, arranged as the arrays that the recursion reads."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.model.parts.mean import VAR
from eccc_jax.model.parts.variance.interface import Variance
from eccc_jax.model.parts.variance.presample import summarise


class Inputs(NamedTuple):
    """What the recursion reads at one date; or, with a leading axis, at all of them."""

    returns: np.ndarray
    regressors: np.ndarray
    het: np.ndarray
    present: np.ndarray
    """False for the padding at the end."""
    fitted: np.ndarray
    """Whether the row belongs to the estimation sample."""
    in_likelihood: np.ndarray
    """Whether it adds to the likelihood."""


class Sample(NamedTuple):
    """All rows, and what the start-up rules need to know of the estimation sample."""

    rows: Inputs
    root: np.ndarray
    """With W = [-coefficients, I]', the presample variance is `backcast` + sum((root W)²)."""
    backcast: np.ndarray
    het: np.ndarray
    """The variances' regressors as the rule takes them: their first row, or their mean."""
    size: np.ndarray
    """The largest return of each series: units in which products of rows cannot overflow."""


def arrange(
    table: pd.DataFrame,
    series: tuple[str, ...],
    mean: VAR,
    variance: Variance,
    fitted_rows: int,
    capacity: int = 0,
) -> Sample:
    """The rows after the first `mean.lags`; the table's first `fitted_rows` are the fitted ones.

    Rows are padded to at least `capacity`, and then to a round number, so that samples of
    similar length share a compilation.
    """
    values = table.to_numpy(dtype=float)
    y, exog, het = (
        values[:, [table.columns.get_loc(name) for name in names]]
        for names in (series, mean.exog.union, variance.het.union)
    )
    x, y, het = mean.design(y, exog), y[mean.lags :], het[mean.lags :]
    n = fitted_rows - mean.lags
    time = np.arange(_round_up(max(len(y), capacity)))
    cycle = time % len(y)  # Padding repeats real rows, so that it is as well behaved as they are.
    in_likelihood = (variance.presample_size <= time) & (time < n)
    inputs = Inputs(y[cycle], x[cycle], het[cycle], time < len(y), time < n, in_likelihood)
    start_het = het[0] if variance.start == "first-row" else het[:n].mean(0)
    size = np.where(y[:n].any(0), np.abs(y[:n]).max(0), 1.0)
    return Sample(inputs, *summarise(variance.start, x[:n], y[:n]), start_het, size)


def _round_up(count: int) -> int:
    """Keep five leading bits: at most 6% more rows."""
    step = 1 << max(int(count).bit_length() - 5, 0)
    return -(-count // step) * step
