"""Rank-normalised R-hat and effective sample sizes, after Vehtari and others (2021).

They are ArviZ's quantities, computed for all parameters at once: the sampler checks them as it
runs, and ArviZ takes longer to import than a whole fit. Draws have axes (chains, draws, ...).
"""

from typing import NamedTuple

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

from eccc_jax.runtime import in_parallel

R_HAT = 1.01
ESS = 1_000


class Diagnostics(NamedTuple):
    r_hat: np.ndarray
    ess_bulk: np.ndarray

    @property
    def passed(self) -> bool:
        return bool(np.all(self.r_hat <= R_HAT) and np.all(self.ess_bulk >= ESS))

    @property
    def shortfall(self) -> float:
        """Roughly how many times as long the run would have to be to pass."""
        ratios = np.append((self.r_hat**2 - 1) / (R_HAT**2 - 1), ESS / self.ess_bulk)
        return float(np.nan_to_num(ratios, nan=np.inf).max())


def diagnose(draws: np.ndarray) -> Diagnostics:
    def one(x: np.ndarray) -> tuple[float, float]:
        if x.shape[1] < 4 or np.ptp(x) == 0:
            return np.nan, np.nan
        halves = _split(x)
        bulk, folded = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(x)))
        with np.errstate(divide="ignore", invalid="ignore"):
            return max(gelman_rubin(bulk), gelman_rubin(folded)), _effective(bulk)

    return Diagnostics(*np.transpose(in_parallel(one, np.moveaxis(draws, 2, 0))))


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


def _effective(x: np.ndarray) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        size = float(effective_sample_size(x))
    # Antithetic chains can give any size, even a negative one; a chain that stood still, none.
    return float(len(x)) if np.isnan(size) else min(abs(size), x.size * np.log10(x.size))


def _split(x: np.ndarray) -> np.ndarray:
    half = x.shape[1] // 2
    return np.concatenate([x[:, :half], x[:, -half:]])


def _normal_scores(x: np.ndarray) -> np.ndarray:
    _, inverse, counts = np.unique(x, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return ndtri((ranks - 0.375) / (x.size + 0.25))[inverse].reshape(x.shape)
