"""Tests of equal predictive accuracy, on an array of losses by date and model."""

import math

import numpy as np
from scipy.special import stdtr

REPLICATIONS = 20_000
_LEAST_BLOCKS = 30
_LEAST_DATES = 50
_ROUNDING = 1e-12


def diebold_mariano(differences: np.ndarray, block: int) -> float:
    """Return the two-sided p-value of a zero mean difference in loss (Diebold and Mariano, 1995).

    The variance takes `block` - 1 autocovariances with Bartlett's weights, so it cannot be
    negative. The correction for small samples is Harvey, Leybourne and Newbold's (1997).
    """
    count = len(differences)
    mean = differences.mean()
    covariances = _autocovariances(differences, block - 1)
    variance = (2 * covariances @ (1 - np.arange(block) / block) - covariances[0]) / count
    if variance <= 0:
        return float(mean == 0)
    correction = (count + 1 - 2 * block + block * (block - 1) / count) / count
    return 2 * stdtr(count - 1, -abs(mean) * math.sqrt(correction / variance))


def confidence_set_p_values(
    losses: np.ndarray, block: int, rng: np.random.Generator, replications: int = REPLICATIONS
) -> np.ndarray:
    """Return each model's p-value in the confidence set of Hansen, Lunde and Nason (2011).

    The statistic is the range: the largest t ratio among the pairs still in the set. The worse
    model of that pair leaves, and its p-value is the largest of those of the steps so far.
    """
    means = losses.mean(0)
    noise = _bootstrap_means(losses - means, block, rng, replications)
    errors = np.array([np.sqrt(((own - noise) ** 2).mean(1)) for own in noise])
    errors = np.maximum(errors, np.finfo(float).tiny)  # Equal losses then have a t ratio of 0.
    with np.errstate(over="ignore"):
        ratios = (means[:, None] - means) / errors
    # The ratios alone give the order of leaving. Adding the models back in reverse then visits
    # the bootstrap samples of each pair only once.
    left = list(np.argsort(means, kind="stable")[::-1])  # Of equal models, the first one stays.
    leaving = []
    while len(left) > 1:
        leaving.append(left.pop(ratios[np.ix_(left, left)].max(1).argmax()))
    largest = np.zeros(replications)
    steps = np.ones(len(means))
    for model in reversed(leaving):
        scaled = np.abs(noise[model] - noise[left]) / errors[model, left, None]
        largest = np.maximum(largest, scaled.max(0))
        steps[model] = np.mean(largest >= ratios[model, left].max())
        left.append(model)
    steps[leaving] = np.maximum.accumulate(steps[leaving])
    return steps


def block_length(losses: np.ndarray) -> int:
    """Choose the longest block that a model's losses call for, less those of a rival.

    Its rivals are the two that are likeliest to rule it out: the best model, and the one whose
    losses are most like its own. Among all pairs, some would call for a long block by chance.
    """
    count, best = len(losses), int(losses.mean(0).argmin())
    pairs = set()
    for model, own in enumerate(losses.T):
        spread = (losses - own[:, None]).var(0)
        nearest = int(np.where(spread > 0, spread, np.inf).argmin())
        pairs |= {(min(model, rival), max(model, rival)) for rival in (best, nearest)}
    longest = max(_politis_white(losses[:, a] - losses[:, b]) for a, b in pairs)
    return math.ceil(min(max(longest, 1), 3 * math.sqrt(count), count / 3))


def seconds(dates: int, models: int, block: int) -> float:
    """Guess how long the bootstrap takes, and the work on each pair of models."""
    return 1e-8 * (REPLICATIONS * dates / block * (models + 3) + models**2 * (dates + REPLICATIONS))


def too_few_dates(count: int, block: int) -> bool:
    """Tell whether the tests would reject too often, for want of independent blocks."""
    return count < max(_LEAST_BLOCKS * block, _LEAST_DATES)


def without_rounding(losses: np.ndarray) -> np.ndarray:
    """Give a model the losses of an earlier one, if the two differ only by rounding.

    A t ratio has no scale, so it would take a bias in the last digit for a real difference.
    """
    merged = losses.copy()
    for model, own in enumerate(losses.T):
        tolerance = _ROUNDING * (np.abs(own) + np.median(np.abs(own)))
        same = (np.abs(merged[:, : model + 1].T - own) <= tolerance).all(1)
        merged[:, model] = merged[:, same.argmax()]
    return merged


def _politis_white(x: np.ndarray) -> float:
    """Estimate the best mean length of a stationary bootstrap's blocks.

    The rule is Politis and White's (2004), as Patton, Politis and White (2009) corrected it.
    """
    count = len(x)
    run = max(5, math.ceil(math.log10(count)))
    most = min(math.ceil(math.sqrt(count)) + run, count - 1)
    covariances = _autocovariances(x, most)
    small = np.abs(covariances[1:]) <= 2 * math.sqrt(math.log10(count) / count) * covariances[0]
    last = next((lag for lag in range(most - run + 1) if small[lag : lag + run].all()), most)
    width = min(2 * max(last, 1), most)
    lags = np.arange(1, width + 1)
    weighted = 2 * np.minimum(1, 2 - 2 * lags / width) * covariances[lags]
    long_run = covariances[0] + weighted.sum()
    return (count * (lags @ weighted / long_run) ** 2) ** (1 / 3) if long_run > 0 else 1.0


def _autocovariances(x: np.ndarray, lags: int) -> np.ndarray:
    centred = x - x.mean()
    return np.array([centred[k:] @ centred[: len(x) - k] for k in range(lags + 1)]) / len(x)


def _bootstrap_means(
    values: np.ndarray, block: int, rng: np.random.Generator, replications: int
) -> np.ndarray:
    """Return the columns' means in stationary bootstrap samples, as (columns, replications).

    A block's sum is a difference of two running sums, so no sample is ever built.
    """
    count = len(values)
    running = np.vstack([np.zeros_like(values[:1]), values, values]).cumsum(0)
    totals = np.zeros((replications, values.shape[1]))
    needed = np.full(replications, count)
    while needed.any():
        start = rng.integers(count, size=replications)
        length = np.minimum(rng.geometric(1 / block, replications), needed)
        totals += running.take(start + length, axis=0) - running.take(start, axis=0)
        needed -= length
    return np.ascontiguousarray(totals.T) / count
