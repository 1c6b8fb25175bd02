"""Estimators of a log normalising constant, each with its standard error.

Values at posterior draws have axes (chains, draws). Those at draws of a proposal are independent.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import log_expit

from eccc_jax.runtime.compiling import briefly_run

_BATCHES = 24
_LEAST_CAPACITY = 2**16
"""Draws are padded to a power of two, and at least to this, so that runs share a compilation."""


class _Padded(NamedTuple):
    """An array of `count` values followed by padding.

    Its leading values form `batches` batches of equal `length`.
    """

    values: Any
    count: Any
    batches: Any
    length: Any


def chib_jeliazkov(
    log_star: float, at_posterior: np.ndarray, at_proposals: np.ndarray, log_q: np.ndarray | float
) -> tuple[float, float]:
    """Estimate by Chib and Jeliazkov's identity at a point theta*.

    A move is accepted with probability min(1, w(new) / w(old)). The first three arguments are
    log w at theta*, at the posterior draws, and at proposals made from theta*. For a symmetric
    proposal, w is the posterior kernel, and `log_q` is the log density of proposing theta* from
    each posterior draw. For an independent one, w is the kernel over its density, and `log_q` is 0.
    """
    both = at_posterior, at_proposals[:, None]
    capacity = max(_LEAST_CAPACITY, *(1 << (x.size - 1).bit_length() for x in both))
    log_q = _pad(np.broadcast_to(log_q, at_posterior.shape), capacity).values
    value, se = _chib_jeliazkov(float(log_star), *(_pad(x, capacity) for x in both), log_q)
    return float(value), float(se)


@briefly_run
def _chib_jeliazkov(
    log_star: Array, posterior: _Padded, proposals: _Padded, log_q: Array
) -> tuple[Array, Array]:
    """Return the log kernel minus the log posterior ordinate at theta*, and its standard error."""
    arrivals = jnp.minimum(log_star - posterior.values, 0) + log_q
    departures = jnp.minimum(proposals.values - log_star, 0)
    both = posterior._replace(values=arrivals), proposals._replace(values=departures)
    log_means, variances = jax.vmap(_padded_log_mean)(jax.tree.map(lambda *x: jnp.stack(x), *both))
    return log_star - (log_means[0] - log_means[1]), jnp.sqrt(variances.sum())


def _padded_log_mean(log_terms: _Padded) -> tuple[Array, Array]:
    """Give the log of the mean, and its variance from the spread of the batches' means."""
    values, count, batches, length = log_terms
    index = jnp.arange(len(values))
    values = jnp.where(index < count, values, -jnp.inf)
    terms = jnp.exp(values - values.max())
    mean = terms.sum() / count
    means = jax.ops.segment_sum(terms, index // length, len(values)) / length
    variance = jnp.var(means / mean, ddof=1, where=index < batches) / batches
    return values.max() + jnp.log(mean), variance


def bridge(at_posterior: np.ndarray, at_proposals: np.ndarray) -> tuple[float, float]:
    """Estimate by Meng and Wong's optimal bridge, from log(kernel / proposal) at draws of each.

    It serves as a check on Chib and Jeliazkov's estimator, so the two share no arithmetic.
    """
    value = float(np.median(at_posterior))
    for _ in range(12):
        above, above_variance = _log_mean(log_expit(at_proposals - value)[:, None])
        below, below_variance = _log_mean(log_expit(value - at_posterior))
        value += above - below
        if abs(above - below) < 1e-6:
            break
    return float(value), float(np.sqrt(above_variance + below_variance))


def _log_mean(log_terms: np.ndarray) -> tuple[float, float]:
    """Give the log of the mean, and its variance from the spread of the batches' means."""
    terms = np.exp(log_terms - (top := log_terms.max()))
    means = _in_batches(terms)[0].mean(1)
    return top + np.log(terms.mean()), (means / terms.mean()).var(ddof=1) / len(means)


def _in_batches(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut few chains into long batches, and leave many whole. Also give the draws left over."""
    chains, draws = x.shape
    cuts = min(-(-_BATCHES // chains), draws)
    used = draws - draws % cuts
    return x[:, :used].reshape(chains * cuts, -1), x[:, used:]


def _pad(x: np.ndarray, capacity: int) -> _Padded:
    batches, rest = _in_batches(x)
    values = np.concatenate([batches, rest, np.zeros(capacity - x.size)], axis=None)
    return _Padded(values, x.size, *batches.shape)
