"""Evaluate step two of a DCC fit with chunks of time along a SIMD batch axis.

Given the standardised residuals, Q is linear in its past. So the state at the start of every chunk
is cheap to find, and all chunks can then be factorised in parallel. That is several times as fast
as the part's own step, and a test checks that the two agree.
"""

from functools import partial, reduce
from operator import mul
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from eccc_jax.model import linalg
from eccc_jax.model.parameters import Layout
from eccc_jax.model.parts.correlation.interface import ResidualDensity
from eccc_jax.runtime.compiling import compiled, one_kernel
from eccc_jax.runtime.devices import on_device
from eccc_jax.runtime.roots import rsqrt
from eccc_jax.runtime.threads import in_parallel

_CHUNKS = 64
_ONE_CORE_UP_TO = 6
"""With more series than this, two workers take half of the chunks each."""


def residual_density(
    likelihood: Any, target: np.ndarray, standardised: np.ndarray, positions: np.ndarray
) -> ResidualDensity:
    """Build the standardised residuals' log density in corr_a, corr_b and the errors' shape."""
    recursion, sample, layout, _ = likelihood
    chunked = _chunked(standardised), _chunked(sample.rows.in_likelihood)
    context = on_device((recursion, layout, target, *chunked, positions))

    def density(theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        results = in_parallel(partial(_evaluate, *context, theta), range(_workers(len(target))))
        value, gradient, outer = (np.sum(terms, axis=0) for terms in zip(*results, strict=True))
        return float(value), gradient, outer

    return density


def _workers(series: int) -> int:
    return 1 if series <= _ONE_CORE_UP_TO else 2


def _chunked(x: np.ndarray) -> np.ndarray:
    """Reshape (dates, ...) to (dates of a chunk, ..., chunks), padding with zeros."""
    padding = np.zeros((-len(x) % _CHUNKS, *x.shape[1:]), x.dtype)
    chunks = np.concatenate([x, padding]).reshape(_CHUNKS, -1, *x.shape[1:])
    return np.ascontiguousarray(np.moveaxis(chunks, 0, -1))


@compiled
def _evaluate(
    recursion: Any,
    layout: Layout,
    target: Array,
    u: Array,
    in_likelihood: Array,
    positions: Array,
    theta: Array,
    worker: Array,
) -> tuple[Array, Array, Array]:
    """Return the log density, gradient and outer product of scores over one worker's chunks."""

    def weights(values: Array) -> Array:
        p = recursion.blocks(layout, theta.at[positions].set(values))
        return jnp.stack([p["corr_a"], p["corr_b"]])

    here = theta[positions]
    whitened, slopes = one_kernel(_with_slopes)(weights(here), target[..., None], u, worker)

    def densities(values: Array) -> tuple[Array, Array]:
        """Linearise in a and b, so that only two tangents pass through the factorisation."""
        move = weights(values) - weights(here)
        z, log_jacobian = (
            x + move[0] * s[0] + move[1] * s[1] for x, s in zip(whitened, slopes, strict=True)
        )
        p = recursion.blocks(layout, theta.at[positions].set(values))
        p |= recursion.errors.prepare(p, recursion.n)
        each = jax.vmap(jax.vmap(partial(recursion.errors.log_density, p), 1))(z)
        terms = jnp.where(_own_chunks(worker, len(target), in_likelihood), each + log_jacobian, 0.0)
        return terms.ravel(), terms.ravel()

    scores, values = jax.jacfwd(densities, has_aux=True)(here)
    return values.sum(), scores.sum(0), scores.T @ scores


def _own_chunks(worker: Array, series: int, x: Array) -> Array:
    count = _CHUNKS // _workers(series)
    return lax.dynamic_slice_in_dim(x, worker * count, count, axis=-1)


def _with_slopes(weights: Array, target: Array, u: Array, worker: Array) -> tuple[Any, Any]:
    def along(direction: Array) -> Any:
        return jax.jvp(lambda w: _whitened(w[0], w[1], target, u, worker), (weights,), (direction,))

    return jax.vmap(along, out_axes=(None, 0))(jnp.eye(2))


def _whitened(a: Array, b: Array, target: Array, u: Array, worker: Array) -> tuple[Array, Array]:
    """Return a worker's whitened residuals and their log Jacobians, where Q = target + a * past."""

    def advance(past: Array, u_t: Array) -> Array:
        return b * past + u_t[:, None] * u_t - target

    def step(past: Array, u_t: Array) -> tuple[Array, tuple[Array, Array]]:
        return advance(past, u_t), factorise(target + a * past, u_t)

    factorise = jax.vmap(_by_scalars, -1, -1) if len(target) <= linalg.UNROLL_UP_TO else _by_rows
    blank = jnp.zeros((len(target), *u.shape[1:]))
    ends, _ = lax.scan(lambda past, u_t: (advance(past, u_t), None), blank, u)
    discount = b ** len(u)
    ends = jnp.moveaxis(ends, -1, 0)
    _, begins = lax.scan(lambda past, end: (discount * past + end, past), blank[..., 0], ends)
    first, own = (_own_chunks(worker, len(target), x) for x in (jnp.moveaxis(begins, 0, -1), u))
    z, ratios = lax.scan(step, first, own)[1]
    return z, jnp.log(ratios)


def _by_scalars(q: Array, u: Array) -> tuple[Array, Array]:
    """Whiten one date's residuals by the correlation matrix of Q, and also return the Jacobian."""
    q, u = linalg.unroll((q, u))
    roots = linalg.each(jnp.sqrt, linalg.diagonal(q))
    z, reciprocals = linalg.whiten(q, u * roots)
    return linalg.pack(z), reduce(mul, reciprocals * roots)


def _by_rows(q: Array, u: Array) -> tuple[Array, Array]:
    """Whiten one date of every chunk at once, and also return the Jacobians.

    It runs Gaussian elimination on Q, bordered by the residuals in Q's scale.
    """
    n = len(q)
    roots = jnp.sqrt(q.reshape(n * n, -1)[:: n + 1])

    def eliminate(rest: Array, j: Array) -> tuple[Array, tuple[Array, Array]]:
        row = rest[j]
        reciprocal = rsqrt(row[j])
        row = row * reciprocal
        return rest - row[:-1, None] * row, (row[-1], reciprocal)

    rest = jnp.concatenate([q, (u * roots)[:, None]], axis=1)
    outputs = []
    for stage in np.array_split(np.arange(n), min(3, 1 + n // 10)):
        rest, out = lax.scan(eliminate, rest, jnp.arange(len(stage)))
        rest = rest[len(stage) :, len(stage) :]
        outputs.append(out)
    z, reciprocals = map(jnp.concatenate, zip(*outputs, strict=True))
    return z, jnp.prod(reciprocals * roots, axis=0)
