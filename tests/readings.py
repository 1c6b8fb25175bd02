"""Make up prices, and read them in a way that also returns the reader's warnings."""

import warnings

import numpy as np
import pandas as pd

from eccc_jax import DataWarning, read_returns

DAYS = pd.bdate_range("2021-01-04", periods=60, name="Date", unit="us")


def walk(seed):
    return (100 * np.exp(np.random.default_rng(seed).normal(0, 0.01, len(DAYS)).cumsum())).round(2)


def prices(*names):
    return pd.DataFrame({name: walk(seed) for seed, name in enumerate(names)}, DAYS)


def bars(seed=0):
    """Each day is twenty steps of one walk, after five in the night."""
    rng = np.random.default_rng(seed)
    path = 100 * np.exp(rng.normal(0, 0.002, 25 * len(DAYS)).cumsum()).reshape(-1, 25)[:, 5:]
    fields = {"Open": path[:, 0], "High": path.max(1), "Low": path.min(1), "Close": path[:, -1]}
    return pd.DataFrame(fields, DAYS).round(2).assign(Volume=rng.integers(500, 9000, len(DAYS)))


def returns(levels):
    levels = pd.DataFrame(levels).dropna()
    return 100 * np.log(levels / levels.shift()).iloc[1:]


def read(*paths, reader=read_returns, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        table = reader(list(paths), **options)
    return table, "\n".join(str(warning.message) for warning in caught)


def assert_same(table, expected):
    assert list(table) == list(expected)
    assert list(table.index) == list(expected.index)
    np.testing.assert_allclose(table, expected, atol=1e-10)
