"""The connectedness that estimation error alone gives, by simulation of independent series.

Each series follows its own autoregression, with its own residuals drawn anew. The seed is fixed.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eccc_jax.studies.connectedness import tvp
from eccc_jax.studies.connectedness.var import VARs, lagged, solve

Split = Callable[[VARs], np.ndarray]
"""A function that gives the shares of VARs, as (date, band, N, N)."""

_OWN_LAGS = 10
"""The autoregressions have this many lags if the data allow, to keep a long memory."""
_PAIRS = 300
"""Panels are drawn until they hold this many ordered pairs of series, or get too costly."""
_MOST_VALUES, _MOST_RESPONSES, _MOST_STATE = 100_000, 1_000_000, 20_000
_LONG = 1_000
"""Past this many observations, and ten for each coefficient, the noise falls as 1 / T."""
_MEMORIES = 2.5
"""A filter has settled after this multiple of 1 / (1 - k) dates, for a forgetting factor k."""
_DATES = 24
"""The shares are computed on about this many of the filter's dates."""


def of_least_squares(
    y: np.ndarray, lags: int, length: int, horizon: int, split: Split
) -> np.ndarray:
    """Return the mean shares, (band, N, N), of VARs on `length` observations of noise."""
    n = y.shape[1]
    size = 1 + n * lags
    drawn = min(length, max(_LONG, 10 * size))
    count = _count(n, lags, horizon, _MOST_VALUES // (drawn * (size + n)) + 1)
    r = np.linalg.qr(lagged(_independent(y, lags, count, drawn), lags), mode="r")
    shares = _mean(split(solve(np.asarray(r), size)))
    shares = shares * np.where(np.eye(n), 1, (drawn - lags - size) / (length - lags - size))
    return 100 * shares / shares.sum((0, 2), keepdims=True)


def of_filter(
    y: np.ndarray,
    lags: int,
    forgetting: tvp.Forgetting,
    training: int,
    look_ahead: bool,
    horizon: int,
    split: Split,
) -> np.ndarray:
    """Return the shares, (band, N, N), of a TVP-VAR on noise, as a mean over its dates."""
    n, dates = y.shape[1], len(y) - training
    drawn = min(dates, math.ceil(_MEMORIES / max(1 - max(forgetting), 1e-9)))
    count = _count(n, lags, horizon * _DATES // 4, _MOST_STATE // (n * (1 + n * lags)) ** 2)
    panels = _independent(y, lags, count, training + drawn)
    if look_ahead:  # The panels have a mean of zero, which a longer sample would estimate better.
        panels -= panels.mean(1, keepdims=True) * math.sqrt((training + drawn) / len(y))
    else:
        panels -= panels[:, :training].mean(1, keepdims=True)
    r = np.linalg.qr(lagged(panels[:, :training], lags), mode="r")
    state = tvp.Filter.prior(np.asarray(r), n, training - lags, constant=not look_ahead)
    rows = lagged(panels, lags)[:, training - lags :, int(look_ahead) :]
    step, kept = max(drawn // _DATES, 1), []
    for t in range(drawn):
        state.update(rows[:, t, :-n], rows[:, t, -n:], forgetting)
        if t % step == step // 2:
            kept.append(
                VARs(state.coefficients[..., -n * lags :], np.linalg.cholesky(state.errors))
            )
    shares = split(VARs(*map(np.concatenate, zip(*kept, strict=True))))
    settled = shares[-count * max(len(kept) // 2, 1) :]
    return (drawn * _mean(shares) + (dates - drawn) * _mean(settled)) / dates


def _count(n: int, lags: int, steps: int, affordable: int) -> int:
    """Return the number of panels. One is enough for many series, as its total has many terms."""
    wanted = math.ceil(_PAIRS / (n * (n - 1)))
    return max(min(wanted, affordable, _MOST_RESPONSES // (steps * n * n * lags)), 1)


def _mean(shares: np.ndarray) -> np.ndarray:
    """Average the tables, but for those of explosive VARs that overflow."""
    finite = np.isfinite(shares).all((1, 2, 3))
    return shares[finite].sum(0) / finite.sum()


def _independent(y: np.ndarray, lags: int, count: int, length: int) -> np.ndarray:
    """Draw panels, as (count, length, N), of independent series with the dynamics of those in y.

    The autoregression is applied by a Fourier transform, which needs neither a start nor a
    stationary estimate. The series are sorted, so that their order does not change the result.
    """
    rng, total = np.random.default_rng(0), 256 * math.ceil(count * length / 256)
    order = max(min(_OWN_LAGS, len(y) // 25), lags)
    fits = sorted((_autoregression(x, order) for x in y.T), key=lambda fit: fit[1].std())
    series = []
    for slopes, residuals in fits:
        # A little normal noise keeps repeated residuals from making a series constant.
        shocks = rng.choice(residuals, total) + 0.05 * residuals.std() * rng.normal(size=total)
        spectrum = np.fft.rfft(shocks)[1:] / np.fft.rfft(np.r_[1, -slopes], total)[1:]
        series.append(np.fft.irfft(np.r_[0, spectrum], total)[: count * length])
    return np.stack(series, axis=-1).reshape(count, length, -1)


def _autoregression(x: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes and residuals of one standardised series, by least squares."""
    rows = sliding_window_view((x - x.mean()) / x.std(), order + 1)[:, ::-1]
    rows = rows - rows.mean(0)
    products = rows.T @ rows
    slopes = np.linalg.lstsq(products[1:, 1:], products[1:, 0])[0]
    return slopes, rows[:, 0] - rows[:, 1:] @ slopes
