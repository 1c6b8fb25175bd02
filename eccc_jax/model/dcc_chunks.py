"""DCC's density of given standardised residuals, and its gradient, on chunks of time at once.

Given those residuals, Q is linear in its past, so its value at the start of every chunk is cheap to
find. A scan then takes one date of all chunks at each step. The chunks are the last axis of every
array, along which the processor's SIMD instructions run.

For Q = L L', the whitened residual is z = inv(L) x, where x is the residual in Q's scale. With g
the slope of the errors' log density at z, the slope by Q is -inv(L)' (I + S) inv(L) / 2. S is the
symmetric matrix that has the lower triangle of g z'.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add, mul
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from eccc_jax.model import linalg, linear_recursion
from eccc_jax.model.blocks import Blocks
from eccc_jax.runtime import devices
from eccc_jax.runtime.compiling import computed_once, one_kernel

_CHUNKS = 32
_ACCELERATED_DATES = 16
"""On an accelerator, a chunk has this many dates."""
_PANEL = 5
"""Gaussian elimination updates the rest of a matrix once for about this many pivots."""
_SCALARS_UP_TO, _PANELS_UP_TO = 8, 32
"""Each way to factorise is quicker than the next, but past so many series too slow to compile."""

_once = lax.optimization_barrier
"""It stops XLA from computing a row again for each element that reads it."""


class Dynamics(NamedTuple):
    """Q starts at `first`, and then follows Q = constant + b Q + the sum of weight v v'."""

    first: Array
    constant: Array
    b: Array
    weights: tuple[Array, ...]
    """The v of the first weight is the residual, and that of any second is its negative part."""

    @classmethod
    def of(cls, target: Array, a: Array, b: Array) -> "Dynamics":
        return cls(target, (1 - a - b) * target, b, (a,))


def whiten(dynamics: Dynamics, u: Array) -> tuple[Array, Array]:
    """Solve each residual against its correlations' Cholesky factor; also give the log Jacobians.

    `u` has axes (series, dates).
    """
    chunks = cut(u)
    z, log_jacobians = whiten_chunks(at_chunks(dynamics, chunks), chunks)
    return _joined(z, u.shape[1]), _joined(log_jacobians, u.shape[1])


def log_likelihood(errors: Any, p: Blocks, dynamics: Dynamics, u: Array, counted: Array) -> Array:
    """Sum the log densities of the `counted` dates. The first derivative takes one more scan."""
    chunks = cut(u)
    return _total(errors, p, at_chunks(dynamics, chunks), chunks, cut(counted * 1.0))


def cut(x: Array) -> Array:
    """Reshape (..., dates) to (dates of a chunk, ..., chunks), padding with zeros."""
    *others, dates = x.shape
    chunks = -(-dates // _ACCELERATED_DATES) if devices.accelerated() else _CHUNKS
    padded = jnp.pad(x, [(0, 0)] * len(others) + [(0, -dates % chunks)])
    return computed_once(jnp.moveaxis(computed_once(padded).reshape(*others, chunks, -1), -1, 0))


def _joined(x: Array, dates: int) -> Array:
    return jnp.moveaxis(x, 0, -1).reshape(*x.shape[1:-1], -1)[..., :dates]


def at_chunks(dynamics: Dynamics, u: Array) -> Dynamics:
    """Return the dynamics with each chunk's own first Q, and with a last axis for the chunks."""
    first, constant, b, weights = dynamics
    powers = jnp.cumprod(jnp.append(1.0, jnp.full(len(u), b)))
    discounts = powers[-2::-1]
    added = constant * discounts.sum()
    for weight, v in zip(weights, _news(weights, jnp.moveaxis(u, -1, 0)), strict=True):
        added = added + (v * (weight * discounts)[:, None]).mT @ v
    drive = jnp.vstack([first[None], added[:-1]]).reshape(len(added), -1)
    firsts = linear_recursion.solve({1: powers[-1]}, drive.T)
    return Dynamics(firsts.reshape(*first.shape, -1), constant[..., None], b, weights)


def whiten_chunks(dynamics: Dynamics, u: Array) -> tuple[Array, Array]:
    """Do what `whiten` does, on the results of `at_chunks` and `cut`."""
    n = u.shape[1]
    factorise: Callable = _by_panels if n <= _PANELS_UP_TO else _by_sweeps
    if n <= _SCALARS_UP_TO:
        factorise = jax.vmap(_by_scalars, -1, -1)

    def loop(dynamics: Dynamics, u: Array) -> tuple[Array, Array]:
        def step(q: Array, u_t: Array) -> tuple[Array, tuple[Array, Array]]:
            return _advance(dynamics, q, u_t), factorise(q, u_t)

        return lax.scan(step, dynamics.first, u)[1]

    z, jacobians = one_kernel(loop)(dynamics, u)
    return z, jnp.log(jacobians)


def _news(weights: Sequence[Array], u: Array) -> tuple[Array, ...]:
    return (u, jnp.where(u < 0, u, 0.0))[: len(weights)]


def _advance(dynamics: Dynamics, q: Array, u: Array) -> Array:
    news = zip(dynamics.weights, _news(dynamics.weights, u), strict=True)
    return sum(((w * v)[:, None] * v for w, v in news), dynamics.constant + dynamics.b * q)


def _summed(errors: Any, p: Blocks, z: Array, log_jacobians: Array, counted: Array) -> Array:
    each = jax.vmap(jax.vmap(partial(errors.log_density, p), 1))(z)
    return jnp.where(counted > 0, each + log_jacobians, 0.0).sum()


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _total(errors: Any, p: Blocks, dynamics: Dynamics, u: Array, counted: Array) -> Array:
    return _summed(errors, p, *whiten_chunks(dynamics, u), counted)


@_total.defjvp
def _total_jvp(errors: Any, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    p, dynamics, u, counted = primals
    loops: Callable = partial(_there_and_back, errors)
    # Only the package's own errors are known to compile inside one kernel.
    loops = one_kernel(loops) if type(errors).__module__.startswith("eccc_jax.") else loops
    z, jacobians, slopes = loops(p, dynamics, u, counted)
    value, change = jax.jvp(
        lambda p: _summed(errors, p, z, jnp.log(jacobians), counted), (p,), (tangents[0],)
    )
    products = jax.tree.map(lambda slope, x: (slope * x).sum(), slopes, tuple(tangents[1:3]))
    return value, sum(jax.tree.leaves(products), change)


def _there_and_back(
    errors: Any, p: Blocks, dynamics: Dynamics, u: Array, counted: Array
) -> tuple[Array, Array, tuple[Dynamics, Array]]:
    """Return the whitened residuals, their Jacobians, and the slopes by the dynamics and by u.

    The slopes by what the chunks share are not yet summed over the chunks.
    """

    def back(carry: tuple, date: tuple) -> tuple[tuple, tuple]:
        (later, by_constant, by_b, by_weights), (q, u_t, counts) = carry, date
        z, jacobian, by_q, by_u = _slopes(errors, p, q, u_t)
        by_u = jnp.where(counts > 0, by_u, 0.0)
        news = _news(dynamics.weights, u_t)
        pulls = [_once(_sum(later * v[:, None])) for v in news]
        for weight, pull, reached in zip(dynamics.weights, pulls, (True, u_t < 0), strict=False):
            by_u += jnp.where(reached, 2 * weight * pull, 0.0)
        by_weights = tuple(map(add, by_weights, map(mul, pulls, news)))
        adjoint = jnp.where(counts > 0, by_q, 0.0) + dynamics.b * later
        return (adjoint, by_constant + later, by_b + _sum(later * q), by_weights), (
            z,
            jacobian,
            by_u,
        )

    qs = lax.scan(lambda q, u_t: (_advance(dynamics, q, u_t), q), dynamics.first, u)[1]
    matrix, vector = jnp.zeros_like(dynamics.first), jnp.zeros_like(u[0])
    zeros = matrix, matrix, vector, (vector,) * len(dynamics.weights)
    slopes, (z, jacobians, by_u) = lax.scan(back, zeros, (qs, u, counted), reverse=True)
    return z, jacobians, (Dynamics(*slopes), by_u)


def _slopes(errors: Any, p: Blocks, q: Array, u: Array) -> tuple[Array, Array, Array, Array]:
    """Return one date's whitened residuals and Jacobians, and the slopes by its Q and u."""
    n = len(q)
    swept, rows, roots = _swept(q, u)
    z, reciprocals, jacobians = _read(rows, roots)
    g = _once(jax.vmap(jax.grad(errors.log_density, 1), (None, 1), 1)(p, z))
    identity = np.eye(n)[..., None]
    minus_inverse, solved = swept[:n, :n] - 2 * identity, swept[:n, -1]
    if errors.elliptical:  # Then g is a multiple of z.
        size = _sum(z * z)
        by_x = _once(solved * _once(_sum(g * z) / jnp.where(size > 0, size, 1.0)))
        cross = by_x[:, None] * solved
    else:
        below = np.tri(n, k=-1)[..., None]
        inverse_root = _once((identity - below * rows[:, :n]) * reciprocals[:, None])

        def accumulate(before: Array, term: Array) -> tuple[Array, Array]:
            return before + term, before + term / 2

        left = _once(inverse_root * g[:, None])
        right = lax.scan(accumulate, jnp.zeros_like(z), inverse_root * z[:, None])[1]
        half = _once(_sum(left[:, :, None] * right[:, None]))
        by_x, cross = _once(_sum(left)), half + half.swapaxes(0, 1)
    by_diagonal = _once((by_x * u * roots + 1) / roots**2)
    return z, jacobians, (minus_inverse - cross + identity * by_diagonal) / 2, by_x * roots


def _swept(q: Array, u: Array) -> tuple[Array, Array, Array]:
    """Run blocked Gauss-Jordan elimination on Q, bordered by the residuals x in Q's scale.

    The first result has 2 I - inv(Q), and inv(Q) x in its last column. The second has each row as
    it was when its turn came: its regression on the earlier series, its pivot on the diagonal, and
    last what that regression leaves of x. The third has the roots of Q's diagonal.
    """
    n = len(q)
    panels = max(round(n / _PANEL), 1)
    size = -(-n // panels)
    spare, index = panels * size - n, jnp.arange(panels * size + 1)[:, None]
    roots = _once(jnp.sqrt(_diagonal(q)))
    padded = (
        jnp.pad(q, [(0, spare), (0, spare), (0, 0)]) + np.diag(np.arange(n + spare) >= n)[..., None]
    )
    border = jnp.pad(u * roots, [(0, spare), (0, 0)])

    def sweep(matrix: Array, first: Array) -> tuple[Array, Array]:
        rows, updates = [], list[tuple[Array, Array]]()
        for k in (first + j for j in range(size)):
            entry = partial(lax.dynamic_index_in_dim, index=k, keepdims=False)
            row = entry(matrix)
            for earlier, scaled in updates:
                row = row - entry(scaled) * earlier
            rows.append(row := _once(row))
            # With 1 taken from the pivot, the update also divides the pivot's row and column by it.
            moved = _once(row - (index == k))
            updates.append((moved, _once(moved * _once(1 / entry(row)))))
        return matrix - _sum([s[:-1, None] * moved for moved, s in updates]), jnp.stack(rows)

    firsts = jnp.arange(0, n + spare, size, dtype=jnp.uint32)
    swept, rows = lax.scan(sweep, jnp.concatenate([padded, border[:, None]], axis=1), firsts)
    return swept, rows.reshape(-1, *rows.shape[2:])[:n], roots


def _read(rows: Array, roots: Array) -> tuple[Array, Array, Array]:
    """Return the whitened residuals, the reciprocal roots of the pivots, and the Jacobians."""
    reciprocals = _once(jnp.sqrt(1 / _diagonal(rows)))
    return _once(rows[:, -1] * reciprocals), reciprocals, reduce(mul, reciprocals * roots)


def _by_sweeps(q: Array, u: Array) -> tuple[Array, Array]:
    z, _, jacobians = _read(*_swept(q, u)[1:])
    return z, jacobians


def _by_scalars(q: Array, u: Array) -> tuple[Array, Array]:
    """Whiten one date's residuals by the correlation matrix of Q, and also return the Jacobian."""
    q, u = linalg.unroll((q, u))
    roots = linalg.each(jnp.sqrt, linalg.diagonal(q))
    z, reciprocals = linalg.whiten(q, u * roots)
    return linalg.pack(z), reduce(mul, reciprocals * roots)


def _by_panels(q: Array, u: Array) -> tuple[Array, Array]:
    """Whiten by blocked Gaussian elimination on Q, bordered by the residuals in Q's scale."""
    roots = jnp.sqrt(_diagonal(q))
    rest = jnp.concatenate([q, (u * roots)[:, None]], axis=1)
    borders, inverses = [], []
    while len(rest):
        panel: list[tuple[Array, Array]] = []
        for j in range(min(_PANEL, len(rest))):
            row = rest[j]
            for earlier, inverse in panel:
                row = row - (earlier[j] * inverse) * earlier
            row = _once(row)
            panel.append((row, _once(1 / row[j])))
        done = len(panel)
        rest = rest[done:, done:]
        for row, inverse in panel:
            rest = rest - _once(row[done:-1] * inverse)[:, None] * row[done:]
            borders.append(row[-1])
            inverses.append(inverse)
        rest = _once(rest)
    reciprocals = jnp.sqrt(jnp.stack(inverses))
    return jnp.stack(borders) * reciprocals, jnp.prod(reciprocals * roots, axis=0)


def _diagonal(matrices: Array) -> Array:
    rows, columns, chunks = matrices.shape
    return matrices.reshape(rows * columns, chunks)[:: columns + 1]


def _sum(terms: Any) -> Array:
    """Add along the first axis term by term, which XLA vectorises where a reduction it does not."""
    return reduce(add, terms)
