"""Estimators of a log normalising constant, each with its standard error.

Terms from the posterior have axes (chains, draws); terms from a proposal are independent.
"""

import numpy as np
from scipy.special import log_expit

_BATCHES = 24


def chib_jeliazkov(
    log_kernel: float, log_arrivals: np.ndarray, log_departures: np.ndarray
) -> tuple[float, float]:
    """The log kernel at theta*, less the log posterior ordinate there.

    `log_arrivals` holds log(alpha q) of a move to theta* from each posterior draw, and
    `log_departures` holds log alpha of a move from theta* to each proposal.
    """
    numerator, numerator_variance = _log_mean(log_arrivals)
    denominator, denominator_variance = _log_mean(log_departures[:, None])
    return log_kernel - numerator + denominator, np.sqrt(numerator_variance + denominator_variance)


def bridge(posterior_ratios: np.ndarray, proposal_ratios: np.ndarray) -> tuple[float, float]:
    """Meng and Wong's optimal bridge, from log(kernel / proposal) at draws of each."""
    value = float(np.median(posterior_ratios))
    for _ in range(12):
        above, above_variance = _log_mean(log_expit(proposal_ratios - value)[:, None])
        below, below_variance = _log_mean(log_expit(value - posterior_ratios))
        value += above - below
        if abs(above - below) < 1e-6:
            break
    return value, np.sqrt(above_variance + below_variance)


def _log_mean(log_terms: np.ndarray) -> tuple[float, float]:
    """The log of the mean, and its variance from the means of whole chains or of long batches."""
    chains, draws = log_terms.shape
    terms = np.exp(log_terms - (top := log_terms.max()))
    cuts = min(-(-_BATCHES // chains), draws)
    means = terms[:, : draws - draws % cuts].reshape(chains * cuts, -1).mean(1)
    return top + np.log(terms.mean()), (means / terms.mean()).var(ddof=1) / len(means)
