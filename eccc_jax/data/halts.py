"""Recognise the zero returns of markets that did not trade, which say nothing of volatility."""

import numpy as np
import pandas as pd

from eccc_jax.exceptions import DataWarning, warn
from eccc_jax.messages import listed

_SHORTEST_HALT = 5
"""Rounded prices give shorter runs of zero returns by chance."""
_WORTH_A_WARNING = 20


def without_halts(returns: pd.DataFrame) -> pd.DataFrame:
    """Put NaN in halts, and on holidays that were filled with the last prices.

    A halt is a run of five or more zero returns. On such a holiday, two or more series have a
    value and none of them moves. A series that never moves is left for `check_returns` to refuse.
    """
    seen = returns.notna().to_numpy()
    zero = (returns == 0).to_numpy()
    holidays = (zero == seen).all(1) & (seen.sum(1) > 1)
    shut = zero & holidays[:, None]
    for j in np.flatnonzero(zero.sum(0) >= _SHORTEST_HALT):
        dates = np.flatnonzero(seen[:, j] & ~holidays)
        runs = np.cumsum(~zero[dates, j])
        lengths = np.bincount(runs, zero[dates, j])
        shut[dates, j] = zero[dates, j] & (lengths[runs] >= _SHORTEST_HALT)
    return returns.mask(shut & (zero != seen).any(0))


def warn_of_halts(returns: pd.DataFrame, traded: pd.DataFrame) -> None:
    """Name the series that `without_halts` took many observations from."""
    lost = (returns.count() - traded.count()).sort_values(ascending=False, kind="stable")
    if len(lost := lost[lost >= _WORTH_A_WARNING]):
        named = listed((f"{n} of {name!r}" for name, n in lost.items()), 3)
        warn(
            f"Zero returns were left out as dates without trading: {named}. They lie in runs "
            f"of {_SHORTEST_HALT} or more, or on dates when no series moves, as halts, pegs and "
            "holidays filled with the last price do.",
            DataWarning,
        )
