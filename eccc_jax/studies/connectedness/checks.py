"""Checks that a table holds levels of volatility, and enough of them for a VAR."""

from typing import Any

import numpy as np
import pandas as pd

from eccc_jax import limits
from eccc_jax.data.check import as_table
from eccc_jax.data.labels import row_name
from eccc_jax.exceptions import DataError, DataWarning, ModelError, check_count, warn
from eccc_jax.messages import Message, Option

_OBSERVATIONS_PER_COEFFICIENT = 3


def as_levels(data: Any, log: bool) -> pd.DataFrame:
    table = as_table(data)
    if table.shape[1] < 2:
        raise DataError("Connectedness needs two series or more, each in a column.")
    if log:
        return _logarithms(table)
    centred, y = (table - table.mean()).to_numpy(), table.to_numpy()
    transient = (centred[1:] * centred[:-1]).sum(0) < 0.15 * (centred**2).sum(0)
    if (transient & (np.abs(y.mean(0)) < 0.2 * y.std(0))).all():
        warn(
            "These values lie around zero and hardly persist, as returns do, so the shares are "
            "those of returns. For volatilities, pass a fitted result or range volatilities.",
            DataWarning,
        )
    return table


def _logarithms(table: pd.DataFrame) -> pd.DataFrame:
    """Take logarithms, and drop dates with a zero, which downloads have on days without trading."""
    for row, column in np.argwhere(table.to_numpy() < 0)[:1]:
        raise DataError(
            f"{table.columns[column]!r} is {table.iloc[row, column]:g} "
            f"{row_name(table.index, row)}, which has no logarithm. Correct that row or, if these "
            "are logarithms already, leave out ",
            Option("log"),
            ".",
        )
    zero = table.to_numpy() == 0
    for row, column in np.argwhere(zero)[:1]:
        warn(
            f"Dropped {zero.any(1).sum():,} of {len(table):,} rows, as a volatility of zero has no "
            f"logarithm: first {table.columns[column]!r} {row_name(table.index, row)}.",
            DataWarning,
        )
    return np.log(table[~zero.any(1)])


def window_length(table: pd.DataFrame, lags: int, window: int | None) -> int:
    n, length = table.shape[1], len(table) if window is None else window
    if window is not None:
        check_count("window", window)
    if length > len(table):
        problem = f" is longer than the {len(table):,} observations. Use a shorter one."
        raise ModelError(Option("window", window), problem)
    size = 1 + n * lags
    lead = f"A VAR({lags}) of {n} series has {size} coefficients in each equation"
    more = ["more data"] if window is None else ["a longer ", Option("window")]
    remedy = Message("Use fewer series or ", Option("lags"), ", or ", *more, ".")
    if length < (least := lags + size + n):
        refusal = DataError if window is None else ModelError
        raise refusal(f"{lead} and needs {least} observations; got {length}. ", remedy)
    if length - lags < _OBSERVATIONS_PER_COEFFICIENT * size:
        problem = f"{lead}, so {length} observations overstate the connectedness. "
        warn(Message(problem, remedy), DataWarning)
    windows = len(table) - length + 1
    limits.check_size("The tables of all windows", windows * n * n, "Use fewer dates or series.")
    limits.check_size("One VAR", length * (size + n), "Use fewer observations, series or lags.")
    return int(length)
