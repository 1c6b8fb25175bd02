"""The warning that a panel holds prices, which must spare volatilities that are as persistent."""

import numpy as np
import pandas as pd

from eccc_jax.exceptions import DataWarning, warn
from eccc_jax.messages import in_quotes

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


def warn_of_prices(table: pd.DataFrame) -> None:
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
