"""Simulate intraday returns."""

import numpy as np
import pandas as pd

HALF_HOURS = np.array([4, 1.8, 1.3, 1, 0.9, 0.8, 0.7, 0.7, 0.8, 0.9, 1.1, 1.4, 2])
"""The volatility of each half hour of a session."""


def session(days, slots=13, minutes=30):
    """Stamp bars from ten o'clock on business days."""
    times = pd.to_timedelta(600 + minutes * np.arange(slots), "min").to_numpy()
    dates = pd.bdate_range("2021-01-04", periods=days).to_numpy()
    return pd.DatetimeIndex(np.add.outer(dates, times).ravel())


def independent(index, series="ab", seed=0, news=0.07, memory=0.88):
    """Simulate unrelated Student-t GARCH series."""
    shocks = np.random.default_rng(seed).standard_t(8, (len(index), len(series))) * 0.75**0.5
    variances = 1.0
    for row in shocks:
        row *= np.sqrt(variances)
        variances = 1 - news - memory + news * row**2 + memory * variances
    return pd.DataFrame(shocks, index, list(series))
