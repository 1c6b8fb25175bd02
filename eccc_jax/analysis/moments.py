"""Expected squares of the shocks, and the linear dynamics that they give the variances."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from eccc_jax.analysis.filtering import begin
from eccc_jax.model import linalg
from eccc_jax.model.blocks import Blocks
from eccc_jax.model.correlation import CCC
from eccc_jax.model.recursion import Recursion
from eccc_jax.model.target import Target
from eccc_jax.runtime import compiled, key_data

_ERRORS = 2**21
"""Random values behind the share of a skewed error's variance that lies below zero."""


def _has_correlated_errors(recursion: Recursion) -> bool:
    """Skewing correlates the coordinates of errors that share a random scale."""
    errors = recursion.errors
    return errors.skew and recursion.n > 1 and errors.shares_a_scale


def has_exact_variances(recursion: Recursion) -> bool:
    """Whether a shock's expected contribution to later variances is a known multiple of its own."""
    if recursion.errors.skew and recursion.variance.asymmetric:
        return False
    return recursion.correlation == CCC() or not _has_correlated_errors(recursion)


def second_moments(recursion: Recursion, p: Blocks, correlation: Array) -> Array:
    """The covariance of the standardised shocks. It is `correlation`, except for the skew-t.

    In a scale mixture of normals, E|x_i||x_j| is 2/pi and not the product of the means.
    """
    if not _has_correlated_errors(recursion):
        return correlation
    lean = (p["skew"] - p["unskew"]) / p["stretch"]
    between = (2 / jnp.pi - p["mean_abs"] ** 2) * jnp.outer(lean, lean)
    lower = linalg.cholesky(correlation)[0]
    return lower @ jnp.where(jnp.eye(recursion.n, dtype=bool), 1.0, between) @ lower.T


def expected_squares(target: Target, thetas: np.ndarray, p: Blocks) -> tuple[np.ndarray, ...]:
    """E u² and E u² 1(u < 0) of the standardised shocks u, at the correlations' target.

    Each is (draws, N). The second has no closed form for skewed errors. Its share of the first is
    then simulated at the mean of the draws, from a fixed seed.
    """
    recursion, share = target.recursion, 0.5
    if recursion.errors.skew and recursion.variance.asymmetric:
        centre, _ = begin(target, thetas.mean(0, keepdims=True))
        share = _negative_share(recursion, jax.tree.map(lambda x: x[0], centre), key_data(0))
    squares = _squares(recursion, p)
    return squares, squares * share


@compiled
def lag_matrices(
    recursion: Recursion, p: Blocks, square: Array, negative_square: Array, variance: Array
) -> Array:
    """What series j adds to the variance of i at each lag, (draws, lag, i, j).

    The last three arguments, each (draws, N), are what each series feeds to A, G and B.
    """

    def column(p: Blocks, unit: Array, *inputs: Array) -> Array:
        added = recursion.variance.push(p, at_rest(recursion), *(x * unit for x in inputs))
        return jnp.stack(added or [0 * unit])

    def matrices(p: Blocks, *inputs: Array) -> Array:
        return jax.vmap(lambda unit: column(p, unit, *inputs), out_axes=-1)(jnp.eye(recursion.n))

    return jax.vmap(matrices)(p, square, negative_square, variance)


def at_rest(recursion: Recursion) -> tuple[Array, ...]:
    """The state of the variances when the past adds nothing."""
    depth = max((lag for _, _, lag in recursion.variance.terms), default=0)
    return (jnp.zeros(recursion.n),) * depth


@compiled
def _squares(recursion: Recursion, p: Blocks) -> Array:
    return jax.vmap(lambda p: jnp.diagonal(second_moments(recursion, p, _usual(p))))(p)


@compiled
def _negative_share(recursion: Recursion, p: Blocks, key: Array) -> Array:
    shape = (_ERRORS // max(recursion.n, 4), recursion.n)
    errors = recursion.errors.draw(p, jax.random.wrap_key_data(key), shape)
    u = errors @ linalg.cholesky(_usual(p))[0].T
    return (jnp.minimum(u, 0) ** 2).sum(0) / (u**2).sum(0)


def _usual(p: Blocks) -> Array:
    return linalg.to_correlation(p["target"])
