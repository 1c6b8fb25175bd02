"""Checks that a table holds levels of volatility, and enough of them for a VAR."""

import numpy as np
import pandas as pd

from eccc_jax.data.check import as_table
from eccc_jax.data.diagnostics import long_run
from eccc_jax.data.faults import warn_of_faults
from eccc_jax.data.labels import row_name
from eccc_jax.data.outliers import level_outliers, return_outliers
from eccc_jax.data.time_of_day import warn_of_time_of_day
from eccc_jax.exceptions import DataError, DataWarning, ModelError, warn
from eccc_jax.messages import Message, Option
from eccc_jax.studies.connectedness.prices import warn_of_prices


def as_levels(data: object, log: bool) -> pd.DataFrame:
    """Return the rows that the VAR takes, before any logarithms."""
    table = as_table(data, advise_composite=False)
    if table.shape[1] < 2:
        raise DataError("Connectedness needs two series or more, each in a column.")
    return _positive_rows(table) if log else table


def warn_of_levels(table: pd.DataFrame, log: bool, fitted: bool) -> None:
    """Warn of returns, prices, daily patterns and faults. What is `fitted` cannot be prices."""
    y = table.to_numpy()
    centred = y - y.mean(0)
    transient = (centred[1:] * centred[:-1]).sum(0) < 0.15 * (centred**2).sum(0)
    if not log and (transient & (np.abs(y.mean(0)) < 0.2 * y.std(0))).all():
        warn(
            "These values lie around zero and hardly persist, as returns do, so the shares are "
            "those of returns. For volatilities, pass a fitted result or range volatilities.",
            DataWarning,
        )
    if not fitted:
        warn_of_prices(table)
    warn_of_time_of_day(table)
    columns = zip(table.columns, np.ascontiguousarray(y.T), strict=True)
    warn_of_faults({name: _faults(name, x, table.index, log) for name, x in columns})


def _faults(name: str, values: np.ndarray, index: pd.Index, log: bool) -> str:
    above = values > np.median(values)
    # Signs show persistence whatever the outliers: they agree on half of the dates for returns.
    transient = np.mean(above[1:] == above[:-1]) < 0.6 + 1 / np.sqrt(len(values))
    if transient and 0.25 < np.mean(values < 0) < 0.6:
        outliers = return_outliers(name, values, index)
    else:  # A negative value or two is a code for a missing one, and more are logarithms.
        logs = log or len(np.unique(values[values < 0])) > 2
        outliers = level_outliers(name, values, index, logs=logs)
    stale = (run := long_run(values)) and (
        f"Column {name!r} is constant for {len(run):,} observations, starting "
        f"{row_name(index, run.start)}, as after a halt. The VAR takes that for certainty, which "
        "distorts the shares. Leave out that series or those dates."
    )
    return " ".join(text for text in (outliers, stale) if text)


def _positive_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Refuse negative values, and drop zeros, which downloads have on days without trading."""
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
    return table[~zero.any(1)]


def sample_length(
    table: pd.DataFrame, lags: int, length: int | None, option: str, spare: int = 0
) -> int:
    """Check the observations of one least-squares VAR: all, or the `length` that `option` gives.

    They must leave `spare` observations of the table.
    """
    n, most = table.shape[1], len(table) - spare
    size = 1 + n * lags
    least = lags + size + n
    lead = f"A VAR({lags}) of {n} series has {size} coefficients in each equation and needs "
    fewer = [Message("fewer ", Option("lags"), ", ")] * (lags > 1) + ["fewer series, "] * (n > 2)
    if most < least:
        problem = f"{lead}{least + spare} observations; got {len(table)}. Use "
        raise DataError(problem, *fewer, "or " * bool(fewer), "more data.")
    if length is None:
        return most
    change = "shorter" if length > most else "longer"
    remedy = Message(f"Use a {change} ", Option(option), f", from {least:,} to {most:,}.")
    if length > most:
        problem = "leaves none of" if spare else "is longer than"
        problem = f" {problem} the {len(table):,} observations. "
        raise ModelError(Option(option, length), problem, remedy)
    if length < least:
        raise ModelError(f"{lead}{least} observations; got {length}. ", remedy)
    return int(length)
