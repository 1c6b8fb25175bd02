"""Least-squares VARs with a constant, for many windows at once."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from eccc_jax.data.labels import label_text
from eccc_jax.exceptions import DataError
from eccc_jax.studies.connectedness.decomposition import BLOCK_VALUES, VARs

_NEGLIGIBLE = 1e-8


def lagged(y: np.ndarray, lags: int) -> np.ndarray:
    """Return a constant, the lags of all series and then their current values, side by side."""
    length = y.shape[-2]
    shifted = [y[..., lags - lag : length - lag, :] for lag in (*range(1, lags + 1), 0)]
    return np.concatenate([np.ones_like(y[..., lags:, :1]), *shifted], axis=-1)


def factorise(table: pd.DataFrame, lags: int, window: int) -> Iterator[np.ndarray]:
    """Yield the R of a QR factorisation of each window's `lagged` values, in blocks of windows.

    The values are centred first, which keeps their digits and changes only the constant.
    """
    y, n = table.to_numpy(), table.shape[1]
    windows = sliding_window_view(lagged(y - y.mean(0), lags), window - lags, axis=0).mT
    step = max(BLOCK_VALUES // windows[0].size, 1)
    for first in range(0, len(windows), step):
        r = np.asarray(np.linalg.qr(windows[first : first + step], mode="r"))
        spanned = np.abs(np.diagonal(r, axis1=1, axis2=2)) <= _NEGLIGIBLE * np.linalg.norm(
            r, axis=1
        )
        for k, column in np.argwhere(spanned)[:1]:
            start, end = map(label_text, table.index[[first + k, first + k + window - 1]])
            raise DataError(
                f"From {start} to {end}, {table.columns[(column - 1) % n]!r} is constant or "
                "follows exactly from the other series and the past, so the VAR has no solution. "
                "Leave out that series or those dates."
            )
        yield r


def fit_windows(table: pd.DataFrame, lags: int, window: int) -> Iterator[VARs]:
    """Fit a VAR to each window, and yield the estimates in blocks."""
    for r in factorise(table, lags, window):
        yield solve(r, 1 + table.shape[1] * lags)


def solve(r: np.ndarray, width: int) -> VARs:
    """Read VARs with `width` coefficients in each equation off the factors of their values."""
    coefficients = np.linalg.solve(r[:, :width, :width], r[:, :width, width:])
    return VARs(coefficients[:, 1:].mT, r[:, width:, width:].mT)
