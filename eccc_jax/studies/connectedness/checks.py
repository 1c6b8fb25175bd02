"""Checks that a table holds enough levels of volatility, and that a request is not too large."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np
import pandas as pd

from eccc_jax import limits
from eccc_jax.data.check import as_table
from eccc_jax.data.diagnostics import long_run
from eccc_jax.data.labels import row_name
from eccc_jax.data.outliers import level_outliers, return_outliers, warn_of_faults
from eccc_jax.data.time_of_day import warn_of_time_of_day
from eccc_jax.exceptions import DataError, DataWarning, ModelError, warn
from eccc_jax.messages import Message, Option, in_quotes

LONGEST_HORIZON = 10_000
MOST_BANDS = 1_000
MOST_COEFFICIENTS = 2_000
"""A TVP-VAR may have this many in all its equations."""
MOST_WORK = 2 * 10**12
"""The limit on the arithmetic operations of one call."""

# The rest tell prices from volatilities, which may be as persistent.
_LEAST_OBSERVATIONS = 100
_DICKEY_FULLER = -2.86
"""The 5% critical value of the test for a unit root, with a constant."""
_SMALL_CHANGE = 0.03
"""A price's median change in a day or a week is below this, and a volatility's is seldom so."""
_HIGH_ROOT = 0.99
_LEAST_SKEWNESS = 0.15
"""The skewness by quantiles is 0.35 for an absolute normal shock, and more for its square."""
_LEAST_REVERSAL = 0.2
"""The signs of a moving window's changes have a correlation of -1/3 at its length."""
_ERRORS = 3
"""Both must also lie this many standard errors from zero."""
_LONGEST_WINDOW = 260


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
        _warn_of_prices(table)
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


def _warn_of_prices(table: pd.DataFrame) -> None:
    """Warn if the median series has a unit root, and changes as a price does.

    Least squares puts a random walk's root below 1, so the VAR's roots seldom show prices. And a
    test for a unit root alone takes persistent volatilities for prices in a short sample.
    """
    if len(table) < _LEAST_OBSERVATIONS:
        return
    y = table.to_numpy()
    positive = (y > 0).all(0)
    logs = np.log(y, out=y.astype(float), where=positive)  # The others may be logarithms already.
    changes = np.diff(logs, axis=0)
    with np.errstate(all="ignore"):  # A constant series gives NaN, and the VAR refuses it.
        roots, statistics = _dickey_fuller(logs)
    if not np.median(statistics) > _DICKEY_FULLER:
        return
    if np.median(np.abs(changes)) > _SMALL_CHANGE and np.median(roots) < _HIGH_ROOT:
        return
    if _rises_in_jumps(changes) or _has_moving_window(changes):
        return
    named = in_quotes(table.columns[statistics > _DICKEY_FULLER], 4)
    warn(
        f"These values wander as prices do: a unit root is not rejected for {named}. The shares "
        "of such series are partly spurious, and depend heavily on the horizon. Pass volatilities "
        "or returns; if these are volatilities, use a longer sample or less smoothing.",
        DataWarning,
    )


def _dickey_fuller(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each series' AR(1) coefficient, and the t statistic of its distance from 1."""
    past, change = (x - x.mean(0) for x in (y[:-1], np.diff(y, axis=0)))
    squares = (past**2).sum(0)
    slope = (past * change).sum(0) / squares
    variance = ((change - slope * past) ** 2).sum(0) / (len(change) - 2)
    return 1 + slope, slope * np.sqrt(squares / variance)


def _rises_in_jumps(changes: np.ndarray) -> bool:
    """Tell whether changes are skewed upward, as those of GARCH volatilities are.

    The skewness is that of quantiles, which one jump cannot move. Its error is about 1 / sqrt(T).
    """
    low, middle, high = np.quantile(changes, [0.05, 0.5, 0.95], axis=0)
    least = max(_LEAST_SKEWNESS, _ERRORS / np.sqrt(len(changes)))
    return bool(np.median(high + low - 2 * middle - least * (high - low)) > 0)


def _has_moving_window(changes: np.ndarray) -> bool:
    """Tell whether changes are undone at a fixed lag, as when a return leaves a moving window."""
    signs = np.sign(changes)
    for lag in range(2, min(_LONGEST_WINDOW, len(signs) // 2) + 1):
        products = signs[lag:] * signs[:-lag]
        counts = np.count_nonzero(products, axis=0)
        least = np.maximum(_LEAST_REVERSAL * counts, _ERRORS * np.sqrt(counts))
        if np.median(products.sum(0) + least) < 0:
            return True
    return False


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


class Size(NamedTuple):
    """All that sets the work and memory of a request, but for its horizon."""

    rows: int
    series: int
    lags: int
    dates: int
    """The number of VARs."""
    window: int | None
    """The observations of each VAR, or None for a TVP-VAR."""
    bands: int
    """The number of bands, or 0 without a split by frequency."""

    def check(self, horizon: int) -> None:
        """Refuse a request that is too large, with the remedies that would make it smaller."""
        n, lags = self.series, self.lags
        fewer = Message("Use fewer series", *((" or ", Option("lags")) if lags > 1 else ()))
        if self.window is None and (count := n * (1 + n * lags)) > MOST_COEFFICIENTS:
            raise ModelError(
                f"A TVP-VAR({lags}) of {n} series has {count:,} coefficients, and the limit is "
                f"{MOST_COEFFICIENTS:,}. ",
                fewer,
                ".",
            )
        # Each array is held a few times over while it is worked on.
        values = 3 * self.rows * n * (lags + 1)
        limits.check_size("The lagged values", values, "Use fewer observations, series or lags.")
        values = 3 * self.dates * (self.bands + 1) * n * n
        remedy = f"Use fewer dates{', bands' if self.bands else ''} or series."
        limits.check_size(f"The tables of {self.dates:,} dates", values, remedy)
        if horizon <= (longest := self.longest_horizon()):
            return
        if not self.bands and longest:
            fewer = Message(fewer, ", ", Option("horizon", longest), " or less")
        elif longest:  # The bands may need a longer horizon than is left.
            fewer = Message(fewer, ", wider ", Option("bands"), f" and a horizon up to {longest:,}")
        limits.check_size("One spectrum", self._spectrum(horizon), f"{fewer}.")
        raise ModelError(
            f"The shares of {n} series on {self.dates:,} dates, from a VAR({lags}) at a horizon of "
            f"{horizon:,}, would take about {self._work(horizon):.1e} operations, and the limit is "
            f"{MOST_WORK:.0e}. ",
            fewer,
            ", or fewer dates, such as weekly ones.",
        )

    def longest_horizon(self) -> int:
        """Return the longest horizon within the limits, or 0 if there is none."""

        def is_too_long(horizon: int) -> bool:
            too_large = 8 * self._spectrum(horizon) > limits.ARRAY_BYTES
            return too_large or self._work(horizon) > MOST_WORK

        return bisect_left(range(1, LONGEST_HORIZON + 1), True, key=is_too_long)

    def _spectrum(self, horizon: int) -> int:
        return 5 * horizon * self.series**2 if self.bands else 0

    def _work(self, horizon: int) -> int:
        """Count operations, with a pass through memory or a call of NumPy at its like in them."""
        n, past = self.series, self.series * self.lags
        if self.window is None:
            estimate = 2 * (n * (1 + past)) ** 2 * (n + 40) + 10**6
        else:
            estimate = 4 * self.window * (past + n + 1) * (past + n + 30)
        roots = 40 * past**3
        step = n * past * (2 * n + 30) + 1_000
        if self.bands:
            step += n * n * (400 + 5 * self.bands)
        return self.dates * (estimate + roots + horizon * step)
