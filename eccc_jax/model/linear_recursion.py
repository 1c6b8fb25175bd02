"""Linear recursions over time, whose adjoint is the same scan run backwards.

JAX's own reverse mode would store and revisit every step. Here the derivative by the coefficients
is one product of the path with its adjoint. Time is the last axis of every path.
"""

from collections.abc import Mapping
from functools import partial, reduce
from operator import add

import jax.numpy as jnp
from jax import Array, lax

from eccc_jax.runtime import devices
from eccc_jax.runtime.compiling import computed_once, one_kernel

Coefficients = Mapping[int, Array]
"""By lag, a matrix, or its diagonal, or one number for the whole diagonal."""


def solve(coefficients: Coefficients, drive: Array) -> Array:
    """Return the x that starts from zero and follows x[t] = drive[t] + sum of B[lag] x[t - lag]."""
    if not coefficients:
        return drive
    return lax.custom_linear_solve(
        lambda x: x - lagged((coefficients, x)),
        drive,
        lambda _, drive: _run(coefficients, drive),
        lambda _, drive: _run({k: b.T for k, b in coefficients.items()}, drive, reverse=True),
    )


def lagged(*terms: tuple[Coefficients, Array]) -> Array:
    """Sum B[lag] x[t - lag] over these pairs (B, x), with zeros before the first date."""
    total = jnp.zeros_like(terms[0][1])
    for lag in sorted({lag for coefficients, _ in terms for lag in coefficients}):
        total += _delayed(reduce(add, (_times(b[lag], x) for b, x in terms if lag in b)), lag)
    return total


def _delayed(x: Array, lag: int) -> Array:
    """Shift by a plain copy, since XLA does not vectorise arithmetic that it fuses with padding."""
    kept = computed_once(x)[:, : max(x.shape[1] - lag, 0)]
    return computed_once(jnp.hstack([jnp.zeros_like(x[:, :lag]), kept]))


def _times(b: Array, x: Array) -> Array:
    return b @ x if b.ndim == 2 else b[..., None] * x


def _run(coefficients: Coefficients, drive: Array, reverse: bool = False) -> Array:
    if devices.accelerated() and list(coefficients) == [1]:
        order = slice(None, None, -1 if reverse else 1)
        return _by_doubling(coefficients[1], drive[:, order])[:, order]
    transposed = {lag: b.T for lag, b in coefficients.items()}
    # XLA would otherwise lay the neighbouring arrays out as the scan's, and not vectorise them.
    path = one_kernel(partial(_in_order, reverse))(transposed, computed_once(drive).T)
    return computed_once(path.T)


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
