"""The prediction of each row after the estimation sample from the rows before it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import logsumexp

from eccc_jax.analysis import risk
from eccc_jax.analysis.filtering import Step, begin, count_draws, sweep
from eccc_jax.limits import check_size
from eccc_jax.model import linalg
from eccc_jax.model.blocks import Blocks
from eccc_jax.model.recursion import Recursion
from eccc_jax.model.target import Target
from eccc_jax.runtime import compiled, key_data

_IN_TAIL = 500
"""Simulated returns in the tail, for errors under which the risk has no closed form."""


class Predictions(NamedTuple):
    """One row for each predicted date; the risks have a column for each portfolio."""

    value_at_risk: np.ndarray
    expected_shortfall: np.ndarray
    log_scores: np.ndarray


def predict_rows(
    target: Target, thetas: np.ndarray, held: np.ndarray, tail: float, seed: int
) -> Predictions:
    """`held` has the weights of a portfolio in each column."""
    p, _ = begin(target, thetas)
    errors, degrees = None, target.recursion.errors.degrees_of_freedom(p)
    if not target.recursion.errors.elliptical:
        each = math.ceil(_IN_TAIL / tail / len(thetas))
        check_size("The simulated tail", each * len(thetas) * len(held), "Use a milder level.")
        errors = _errors(target.recursion, p, key_data(seed), np.arange(each))
    rows = []
    for mean, factor, log_density in _new_rows(target, thetas):
        location, loadings = mean.T @ held, factor.T @ held  # Draws first: (D, K) and (D, N, K).
        if errors is None:
            deviation = np.linalg.norm(loadings, axis=1)
            losses = risk.mixture_risk(location.T, deviation.T, degrees, tail)
        else:
            returns = location[:, None] + errors @ loadings
            losses = risk.sampled_risk(returns.reshape(-1, held.shape[1]), tail)
        rows.append((*losses, logsumexp(log_density) - math.log(len(thetas))))
    return Predictions(*map(np.array, zip(*rows, strict=True)))


def _new_rows(target: Target, thetas: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    fitted = np.count_nonzero(target.likelihood.sample.rows.fitted)
    for block in sweep(target, thetas, _predictive):
        yield from zip(*(x[max(fitted, 0) :] for x in block), strict=True)
        fitted -= len(block[0])


def _predictive(step: Step) -> tuple[Array, Array, Array]:
    """The mean, the Cholesky factor of the covariance, and the log density of the row."""
    factor = jnp.sqrt(step.seen.variance)[:, None] * linalg.cholesky(step.correlation)[0]
    return step.seen.mean, factor, step.recursion.log_density(step.p, step.seen)


@compiled
def _errors(recursion: Recursion, p: Blocks, key: Array, each: Array) -> Array:
    keys = jax.random.split(jax.random.wrap_key_data(key), count_draws(p))
    return jax.vmap(lambda p, key: recursion.errors.draw(p, key, (len(each), recursion.n)))(p, keys)
