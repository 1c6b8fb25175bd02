"""Rank-normalised R-hat and effective sample sizes, after Vehtari and others (2021).

They are ArviZ's quantities, computed for all parameters at once: the sampler checks them as it
runs, and ArviZ or NumPyro takes longer to import than that. Draws have axes (chains, draws, ...).
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtri

from eccc_jax.runtime.threads import in_parallel

R_HAT = 1.01
ESS = 1_000
SD_ERROR = 0.035
"""So that an sd is 15% off only at four times its error."""
DOUBTFUL_SD_ERROR = 0.05
"""Beyond this, 15% is within three errors; and a run short of far draws understates the error."""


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
        """Roughly how many times as long the run would have to be to pass."""
        ratios = np.append((self.r_hat**2 - 1) / (R_HAT**2 - 1), ESS / self.ess_bulk)
        return float(np.nan_to_num(ratios, nan=np.inf).max())

    def tail_shortfall(self, error: float) -> float:
        """The same for every standard deviation to have at most this error."""
        return float((self.sd_error.max() / error) ** 2)


def diagnose(draws: np.ndarray) -> Diagnostics:
    def one(x: np.ndarray) -> tuple[float, float, float]:
        if x.shape[1] < 4 or np.ptp(x) == 0:
            return np.nan, np.nan, np.nan
        halves = _split(x)
        bulk, folded = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(x)))
        with np.errstate(divide="ignore", invalid="ignore"):
            return max(_r_hat(bulk), _r_hat(folded)), _effective(bulk), _sd_error(x)

    # The last digits of a sum depend on the order in memory.
    by_parameter = np.ascontiguousarray(np.moveaxis(draws, 2, 0))
    return Diagnostics(*np.transpose(in_parallel(one, by_parameter)))


def ess_tail(draws: np.ndarray) -> np.ndarray:
    """The smaller effective size of the 5% and the 95% quantile."""
    return np.array(
        [
            np.min([ess_mean(x <= quantile) for quantile in np.quantile(x, [0.05, 0.95])])
            for x in np.moveaxis(draws, 2, 0)
        ]
    )


def ess_mean(x: np.ndarray) -> float:
    """The effective size for the mean of one quantity."""
    return _effective(_split(x.astype(float))) if x.shape[1] >= 4 and np.ptp(x * 1.0) else np.nan


def _sd_error(x: np.ndarray) -> float:
    squares = (x - x.mean()) ** 2
    return squares.std() / (2 * squares.mean() * np.sqrt(ess_mean(squares)))


def _variances(x: np.ndarray) -> tuple[float, float]:
    """The variance within the chains, and an estimate of that of all."""
    within, draws = x.var(1, ddof=1).mean(), x.shape[1]
    return within, within * (draws - 1) / draws + x.mean(1).var(ddof=1)


def _r_hat(x: np.ndarray) -> float:
    within, overall = _variances(x)
    return np.sqrt(overall / within)


def _effective(x: np.ndarray) -> float:
    """By Geyer's sums of pairs of autocorrelations, held positive and falling."""
    (within, overall), draws = _variances(x), x.shape[1]
    spectra = fft.rfft(x - x.mean(1, keepdims=True), length := fft.next_fast_len(2 * draws))
    covariances = fft.irfft((spectra * spectra.conj()).real.mean(0), length)[:draws] / draws
    if not within > 0:  # Every chain stood still.
        return float(len(x))
    correlations = np.append(1.0, 1 - (within - covariances[1:]) / overall)
    pairs = correlations[: draws - draws % 2].reshape(-1, 2).sum(1)
    time = 2 * (pairs[0] + np.minimum.accumulate(pairs[1:].clip(0)).sum()) - 1
    return x.size / max(time, 1 / np.log10(x.size))  # Antithetic chains could give any size.


def _split(x: np.ndarray) -> np.ndarray:
    half = x.shape[1] // 2
    return np.concatenate([x[:, :half], x[:, -half:]])


def _normal_scores(x: np.ndarray) -> np.ndarray:
    _, inverse, counts = np.unique(x, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return ndtri((ranks - 0.375) / (x.size + 0.25))[inverse].reshape(x.shape)
