"""Rank-normalised R-hat and effective sample sizes, after Vehtari and others (2021).

A summary reports ArviZ's values. The stopping rule checks after every block of draws, for which
ArviZ is too slow, so `diagnose` computes three of them here. Draws have axes (chains, draws, ...).
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtri

from eccc_jax.runtime.threads import in_parallel

R_HAT = 1.01
ESS = 1_000
SD_ERROR = 0.035
"""A run aims for this relative error of each sd, so that 15% off is over four errors away."""
WARNING_SD_ERROR = 0.05
"""A relative error of an sd above this gets a warning.

Being 15% off is then within three errors, and a run with too few tail draws understates the error.
"""
_LEAST_MIXED = 2


class Diagnostics(NamedTuple):
    r_hat: np.ndarray
    ess_bulk: np.ndarray
    sd_error: np.ndarray
    """The Monte Carlo error of each standard deviation, as a share of it."""

    @property
    def passed(self) -> bool:
        return bool(np.all(self.r_hat <= R_HAT) and np.all(self.ess_bulk >= ESS))

    @property
    def shortfall(self) -> float:
        """Estimate how many times as long the run would have to be to pass."""
        ratios = np.append((self.r_hat**2 - 1) / (R_HAT**2 - 1), ESS / self.ess_bulk)
        return float(np.nan_to_num(ratios, nan=np.inf).max())

    def tail_shortfall(self, error: float) -> float:
        """Estimate how many times as long the run must be for every sd to be within `error`."""
        return float((self.sd_error.max() / error) ** 2)


def arviz_diagnostics(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Compute the diagnostic columns of a posterior's summary with ArviZ."""
    from arviz_stats.base import array_stats  # It is slow to import.

    def one(x: np.ndarray) -> list[float]:
        if _too_few(x):
            return [np.nan] * 5
        # ArviZ takes a quantity whose range is below 1e-15 for a constant.
        z = (x - x.mean()) / x.std()
        with np.errstate(divide="ignore", invalid="ignore"):
            return [
                array_stats.mcse(z, method="mean") * x.std(),
                array_stats.rhat(_two_or_more(x), method="rank"),
                array_stats.ess(x, method="bulk"),
                array_stats.ess(x, method="tail", prob=(0.05, 0.95)),
                # Before version 1, ArviZ's method="sd" ignores the autocorrelation of the squares.
                array_stats.mcse(z**2, method="mean") * x.std() / 2,
            ]

    names = "mcse", "r_hat", "ess_bulk", "ess_tail", "mcse_sd"
    return dict(zip(names, _for_each_parameter(one, draws), strict=True))


def diagnose(draws: np.ndarray) -> Diagnostics:
    """Compute what the stopping rule needs, as ArviZ would but faster."""

    def one(x: np.ndarray) -> list[float]:
        if _too_few(x):
            return [np.nan] * 3
        bulk, folded = _normal_scores(_split(_two_or_more(x)))
        with np.errstate(divide="ignore", invalid="ignore"):
            ess = _ess(bulk if len(x) > 1 else _normal_scores(_split(x))[0])
            return [max(_r_hat(bulk), _r_hat(folded)), ess, _sd_error(x)]

    return Diagnostics(*_for_each_parameter(one, draws))


def rank_r_hat(x: np.ndarray) -> float:
    """Compute ArviZ's R-hat of one quantity, which several chains drew."""
    return max(map(_r_hat, _normal_scores(_split(x))))


def indicator_r_hats(x: np.ndarray) -> np.ndarray:
    """Compute ArviZ's R-hat of each indicator that varies. Ranks change nothing for those."""
    with np.errstate(divide="ignore"):
        return _r_hat(_split(x[..., x.any((0, 1)) & ~x.all((0, 1))]))


def least_mixed(draws: np.ndarray) -> np.ndarray:
    """Return the draws of the few parameters whose means or variances differ most between chains.

    These are the likeliest to fail a check, and finding them costs a small part of one.
    """
    x = np.ascontiguousarray(np.moveaxis(draws, 2, 0))
    means, variances = x.mean(2), x.var(2)
    squares = variances + (means - means.mean(1, keepdims=True)) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        spreads = means.var(1) / squares.mean(1), squares.std(1) / squares.mean(1)
    return draws[..., np.unique(np.argsort(spreads)[:, -_LEAST_MIXED:])]


def _for_each_parameter(function: Callable, draws: np.ndarray) -> np.ndarray:
    # The last digits of a sum depend on the order in memory.
    by_parameter = np.ascontiguousarray(np.moveaxis(draws, 2, 0))
    return np.transpose(np.array(in_parallel(function, by_parameter), dtype=float))


def _too_few(x: np.ndarray) -> bool:
    return _two_or_more(x).shape[1] < 4 or np.ptp(x) == 0


def _two_or_more(x: np.ndarray) -> np.ndarray:
    """Split a single chain into halves, because R-hat needs at least two chains to compare."""
    return x if len(x) > 1 or x.shape[1] < 2 else _split(x)


def _sd_error(x: np.ndarray) -> float:
    squares = (x - x.mean()) ** 2
    return squares.std() / (2 * squares.mean() * np.sqrt(_ess(_split(squares))))


def _variances(x: np.ndarray) -> tuple[Any, Any]:
    """Return the within-chain variance and an estimate of the overall variance."""
    within, draws = x.var(1, ddof=1).mean(0), x.shape[1]
    return within, within * (draws - 1) / draws + x.mean(1).var(0, ddof=1)


def _r_hat(x: np.ndarray) -> Any:
    within, overall = _variances(x)
    return np.sqrt(overall / within)


def _ess(x: np.ndarray) -> float:
    """Compute the effective sample size with Geyer's initial monotone sequence estimator."""
    (within, overall), draws = _variances(x), x.shape[1]
    spectra = fft.rfft(x - x.mean(1, keepdims=True), length := fft.next_fast_len(2 * draws))
    covariances = fft.irfft((spectra * spectra.conj()).real.mean(0), length)[:draws] / draws
    if not within > 0:  # Every chain stood still.
        return float(len(x))
    correlations = np.append(1.0, 1 - (within - covariances[1:]) / overall)
    pairs = correlations[: 2 * max((draws - 1) // 2, 1)].reshape(-1, 2).sum(1)
    end = np.append(pairs[:-1] <= 0, True).argmax()
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() + max(correlations[2 * end], 0) - 1
    return x.size / max(time, 1 / np.log10(x.size))  # Antithetic chains could give any size.


def _split(x: np.ndarray) -> np.ndarray:
    half = x.shape[1] // 2
    return np.concatenate([x[:, :half], x[:, -half:]])


def _normal_scores(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the normal scores of the draws' ranks, and of their distances from the median.

    The number of draws must be even. Once the draws are sorted, the distances form two sorted runs,
    which a stable sort merges quickly.
    """
    order = np.argsort(x, axis=None)
    values = x.ravel()[order]
    distances = np.abs(values - values[x.size // 2 - 1 : x.size // 2 + 1].mean())
    merged = np.argsort(distances, kind="stable")
    scores = np.empty((2, x.size))
    scores[0, order] = _scores_of_sorted(values)
    scores[1, order[merged]] = _scores_of_sorted(distances[merged])
    return scores[0].reshape(x.shape), scores[1].reshape(x.shape)


def _scores_of_sorted(values: np.ndarray) -> np.ndarray:
    """Return the normal scores of sorted values, with ties given their mean rank."""
    edges = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1], [True]]))
    return np.repeat(_score_table(len(values))[edges[:-1] + edges[1:] - 1], np.diff(edges))


@functools.lru_cache(maxsize=2)
def _score_table(size: int) -> np.ndarray:
    """Give the normal scores of the ranks 1, 1.5, 2, and so on."""
    return ndtri((np.arange(2, 2 * size + 1) / 2 - 0.375) / (size + 0.25))
