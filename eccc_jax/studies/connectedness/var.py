"""Many VARs at once: least squares, and Diebold and Yilmaz's shares of forecast-error variance."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from eccc_jax.data.labels import label_text
from eccc_jax.exceptions import DataError

BLOCK_VALUES = 2**22
"""Dates are worked on in blocks, whose arrays hold about this many values."""
_NEGLIGIBLE = 1e-8
_SQUARINGS = 8


class VARs(NamedTuple):
    """The estimates of a VAR for each of several dates, which are the first axis."""

    coefficients: np.ndarray
    """The slopes, (date, N, N * lags), with a row for each equation and the first lag first."""
    root: np.ndarray
    """A lower triangular root of the errors' covariance, up to a factor."""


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
        diagonal = np.abs(np.diagonal(r, axis1=1, axis2=2))
        spanned = diagonal <= _NEGLIGIBLE * np.linalg.norm(r, axis=1)
        for k, column in np.argwhere(spanned)[:1]:
            start, end = map(label_text, table.index[[first + k, first + k + window - 1]])
            raise DataError(
                f"From {start} to {end}, {table.columns[(column - 1) % n]!r} is constant or "
                "follows exactly from the other series and the past, so the VAR has no solution. "
                "Leave out that series or those dates."
            )
        yield r


def fit_windows(table: pd.DataFrame, lags: int, window: int) -> Iterator[VARs]:
    """Fit a VAR with a constant to each window, and yield the estimates in blocks."""
    for r in factorise(table, lags, window):
        yield solve(r, 1 + table.shape[1] * lags)


def solve(r: np.ndarray, width: int) -> VARs:
    """Read VARs with `width` coefficients in each equation off the factors of their values."""
    coefficients = np.linalg.solve(r[:, :width, :width], r[:, :width, width:])
    return VARs(coefficients[:, 1:].mT, r[:, width:, width:].mT)


def responses(var: VARs, horizon: int, method: str) -> Iterator[np.ndarray]:
    """Yield each row's response to each column's shock, from 0 to `horizon` - 1 steps later."""
    coefficients, root = var
    n = root.shape[-1]
    response = root
    if method == "generalised":
        response = root @ root.mT / np.linalg.norm(root, axis=2)[:, None, :]
    yield response
    recent = np.zeros((len(root), coefficients.shape[-1], n))
    for _ in range(horizon - 1):
        recent = np.concatenate([response, recent[:, :-n]], axis=1)
        response = coefficients @ recent
        yield response


def shares(var: VARs, horizon: int, method: str) -> np.ndarray:
    """Return the percent of each row's forecast-error variance that is due to each column."""
    squares = np.zeros(var.root.shape)
    for response in responses(var, horizon, method):
        squares += response**2
    return 100 * squares / squares.sum(2, keepdims=True)


def explosive_roots(var: VARs) -> np.ndarray:
    """Return the largest root of each VAR that is not stationary, and 0 for the others.

    A companion matrix is stable if some power of it has a norm below 1. That clears most VARs at a
    small part of the cost of their eigenvalues.
    """
    count, n, size = var.coefficients.shape
    shift = np.broadcast_to(np.eye(size - n, size), (count, size - n, size))
    companion = power = np.concatenate([var.coefficients, shift], axis=1)
    for _ in range(_SQUARINGS):
        power = power @ power
    cleared = np.linalg.norm(power, axis=(1, 2)) < 1
    roots = np.zeros(count)
    roots[~cleared] = np.abs(np.linalg.eigvals(companion[~cleared])).max(1)
    return np.where(roots < 1, 0.0, roots)
