"""Linear recursions over time, whose adjoint is the same scan run backwards.

JAX's own reverse mode would store and revisit every step. Here the derivative by the coefficients
is one product of the path with its adjoint. Time is the last axis of every path.
"""

from collections.abc import Mapping
from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from eccc_jax.runtime import devices
from eccc_jax.runtime.compiling import one_kernel

Coefficients = Mapping[int, Array]
"""By lag, a matrix, or its diagonal, or one number for the whole diagonal."""


def solve(coefficients: Coefficients, drive: Array) -> Array:
    """Return the x that starts from zero and follows x[t] = drive[t] + sum of B[lag] x[t - lag]."""
    if not coefficients:
        return drive
    return lax.custom_linear_solve(
        lambda x: x - lagged(coefficients, x),
        drive,
        lambda _, drive: _run(coefficients, drive),
        lambda _, drive: _run({k: b.T for k, b in coefficients.items()}, drive, reverse=True),
    )


def lagged(coefficients: Coefficients, x: Array) -> Array:
    """Return the sum of B[lag] x[t - lag] for every t, with zeros before the first date."""
    terms = (_delayed(_times(b, x), lag) for lag, b in coefficients.items())
    return sum(terms, jnp.zeros_like(x))


def _delayed(x: Array, lag: int) -> Array:
    return jnp.pad(x, [(0, 0), (lag, 0)])[:, : x.shape[1]]


def _times(b: Array, x: Array) -> Array:
    return b @ x if b.ndim == 2 else b[..., None] * x


def _run(coefficients: Coefficients, drive: Array, reverse: bool = False) -> Array:
    if devices.accelerated() and list(coefficients) == [1]:
        order = slice(None, None, -1 if reverse else 1)
        return _by_doubling(coefficients[1], drive[:, order])[:, order]
    transposed = {lag: b.T for lag, b in coefficients.items()}
    return one_kernel(partial(_in_order, reverse))(transposed, drive.T).T


def _in_order(reverse: bool, transposed: Coefficients, drive: Array) -> Array:
    def term(b: Array, x: Array) -> Array:
        return sum((b[j] * x[j] for j in range(1, len(x))), b[0] * x[0]) if b.ndim == 2 else b * x

    def step(past: tuple[Array, ...], x: Array) -> tuple[tuple[Array, ...], Array]:
        x = sum((term(b, past[lag - 1]) for lag, b in transposed.items()), x)
        return (x, *past[:-1]), x

    return lax.scan(step, (jnp.zeros_like(drive[0]),) * max(transposed), drive, reverse=reverse)[1]


def _by_doubling(b: Array, x: Array) -> Array:
    """Take few sequential steps, each of which doubles the reach into the past."""
    for doubling in range((x.shape[1] - 1).bit_length()):
        x, b = x + _delayed(_times(b, x), 2**doubling), b @ b if b.ndim == 2 else b * b
    return x
