"""Estimators of a log normalising constant, each with its standard error.

Terms from the posterior have axes (chains, draws); terms from a proposal are independent.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logsumexp

from eccc_jax.runtime import compiled

_BATCHES = 24


@compiled
def chib_jeliazkov(
    log_kernel: Array, log_arrivals: Array, log_departures: Array
) -> tuple[Array, Array]:
    """The log kernel at theta*, less the log posterior ordinate there.

    `log_arrivals` holds log(alpha q) of a move to theta* from each posterior draw, and
    `log_departures` holds log alpha of a move from theta* to each proposal.
    """
    numerator, numerator_variance = _log_mean(log_arrivals)
    denominator, denominator_variance = _log_mean(log_departures[:, None])
    return log_kernel - numerator + denominator, jnp.sqrt(numerator_variance + denominator_variance)


@compiled
def bridge(posterior_ratios: Array, proposal_ratios: Array) -> tuple[Array, Array]:
    """Meng and Wong's optimal bridge, from log(kernel / proposal) at draws of each."""

    def improve(value: Array, _: None) -> tuple[Array, Array]:
        above, above_variance = _log_mean(jax.nn.log_sigmoid(proposal_ratios - value)[:, None])
        below, below_variance = _log_mean(jax.nn.log_sigmoid(value - posterior_ratios))
        return value + above - below, above_variance + below_variance

    value, variances = lax.scan(improve, jnp.median(posterior_ratios), length=12)
    return value, jnp.sqrt(variances[-1])


def _log_mean(log_terms: Array) -> tuple[Array, Array]:
    """The log of the mean, and its variance from the means of whole chains or of long batches."""
    chains, draws = log_terms.shape
    value = logsumexp(log_terms) - jnp.log(log_terms.size)
    cuts = min(-(-_BATCHES // chains), draws)
    batches = log_terms[:, : draws - draws % cuts].reshape(chains * cuts, -1)
    return value, jnp.exp(batches - value).mean(1).var(ddof=1) / len(batches)
