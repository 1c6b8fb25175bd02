"""Check the returns of hundreds of series, of which there may be more than observations."""

import numpy as np
import pandas as pd

from eccc_jax.data.check import FEW_OBSERVATIONS, check_returns
from eccc_jax.data.diagnostics import check_collinearity, check_series
from eccc_jax.data.faults import warn_of_faults
from eccc_jax.data.time_of_day import warn_of_time_of_day
from eccc_jax.exceptions import DataWarning, recording, warn

_SMALL_EIGENVALUE = 0.002


def check_panel(returns: pd.DataFrame, least_observations: int, advise_t: bool) -> None:
    """Judge the series as `check_returns` does, but give only the first few warnings in full."""
    names, count = list(returns), len(returns)
    if count < max(least_observations, FEW_OBSERVATIONS):
        with recording():
            check_returns(returns.iloc[:, :1], least_observations=least_observations)
        warn(
            f"The data has only {count} observations, which say little about volatility. Use "
            "several hundred or more. Rows must be dates, and columns series.",
            DataWarning,
        )
    series = np.ascontiguousarray(returns.to_numpy().T)
    columns = zip(names, series, strict=True)
    found = {name: check_series(name, x, returns.index, advise_t) for name, x in columns}
    text = _check_dependence(names, series)
    warn_of_faults(found)
    if text:
        warn(text, DataWarning)
    warn_of_time_of_day(returns)


def _check_dependence(names: list[str], series: np.ndarray) -> str | None:
    """With many series for the observations, all look collinear, so only pairs can be judged."""
    correlations = np.corrcoef(series)
    if 2 * len(series) <= series.shape[1]:
        return check_collinearity(names, series) if _nearly_singular(correlations) else None
    closeness = np.abs(np.triu(correlations, 1))
    pair = list(np.unravel_index(closeness.argmax(), closeness.shape))
    return check_collinearity([names[k] for k in pair], series[pair])


def _nearly_singular(correlations: np.ndarray) -> bool:
    """Screen by a Cholesky factor, which is cheaper than the eigenvectors that name the series."""
    try:
        np.linalg.cholesky(correlations - _SMALL_EIGENVALUE * np.eye(len(correlations)))
    except np.linalg.LinAlgError:
        return True
    return False
