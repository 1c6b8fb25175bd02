"""Diebold and Yilmaz's shares of forecast-error variance, for many windows of a VAR at once."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from eccc_jax.data.labels import label_text
from eccc_jax.exceptions import DataError

_BLOCK_VALUES = 2**22
_NEGLIGIBLE = 1e-8


def fit_windows(table: pd.DataFrame, lags: int, window: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Fit a least-squares VAR with a constant to each window, and yield them in blocks.

    Each has the coefficients, (window, N, N * lags), and a lower triangular root of the errors'
    covariance up to a factor. One QR factorisation of regressors and responses gives both.
    """
    # Shares depend on neither units nor origins, and centred columns keep the digits.
    y = table.to_numpy() - table.to_numpy().mean(0)
    (length, n), width = y.shape, 1 + y.shape[1] * lags
    shifted = [y[lags - lag : length - lag] for lag in (*range(1, lags + 1), 0)]
    design = np.column_stack([np.ones(length - lags), *shifted])
    windows = sliding_window_view(design, window - lags, axis=0).mT
    step = max(_BLOCK_VALUES // windows[0].size, 1)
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
        coefficients = np.linalg.solve(r[:, :width, :width], r[:, :width, width:])
        yield coefficients[:, 1:].mT, r[:, width:, width:].mT


def shares(coefficients: np.ndarray, root: np.ndarray, horizon: int, method: str) -> np.ndarray:
    """Return the percent of each row's forecast-error variance that is due to each column.

    The errors are those from 1 to `horizon` steps ahead.
    """
    n = root.shape[-1]
    impact = root
    if method == "generalised":
        impact = root @ root.mT / np.linalg.norm(root, axis=2)[:, None, :]
    recent = np.zeros((len(root), coefficients.shape[-1], n))
    response, squares = impact, impact**2
    for _ in range(horizon - 1):
        recent = np.concatenate([response, recent[:, :-n]], axis=1)
        response = coefficients @ recent
        squares += response**2
    return 100 * squares / squares.sum(2, keepdims=True)


def largest_root(coefficients: np.ndarray) -> float:
    """Return the spectral radius of one VAR."""
    n, size = coefficients.shape
    return np.abs(np.linalg.eigvals(np.vstack([coefficients, np.eye(size - n, size)]))).max()
