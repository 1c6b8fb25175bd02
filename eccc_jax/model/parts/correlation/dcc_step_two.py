"""Step two of a DCC model, with stretches of time in the processor's vector lanes.

Given the standardised residuals, Q is linear in its past. So the state at the start of every
stretch is cheap to find, and all stretches can then be factorised side by side. That is
several times as fast as the part's own step, to which a test holds it equal.
"""

from functools import reduce
from operator import mul
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from eccc_jax.model import linalg
from eccc_jax.model.parameters import Layout
from eccc_jax.model.parts.correlation.interface import Scored
from eccc_jax.runtime.compiling import compiled, one_kernel
from eccc_jax.runtime.devices import on_device
from eccc_jax.runtime.roots import rsqrt
from eccc_jax.runtime.threads import in_parallel

_STRETCHES = 64
_ONE_CORE_UP_TO = 6
"""With more series, two cores take half of the stretches each."""


def in_batches(
    likelihood: Any, goal: np.ndarray, standardised: np.ndarray, positions: np.ndarray
) -> Scored:
    """The log density of standardised residuals, by corr_a, corr_b and the errors' shape."""
    recursion, sample, layout, _ = likelihood
    lanes = _stretches(standardised), _stretches(sample.rows.in_likelihood)
    context = on_device((recursion, layout, goal, *lanes, positions))

    def density(theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        parts = in_parallel(lambda part: _evaluate(*context, theta, part), range(_parts(len(goal))))
        value, gradient, outer = (np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
        return float(value), gradient, outer

    return density


def _parts(series: int) -> int:
    return 1 if series <= _ONE_CORE_UP_TO else 2


def _stretches(rows: np.ndarray) -> np.ndarray:
    """(rows, ...) as (rows of a stretch, ..., stretches), padded with zeros."""
    padding = np.zeros((-len(rows) % _STRETCHES, *rows.shape[1:]), rows.dtype)
    stretches = np.concatenate([rows, padding]).reshape(_STRETCHES, -1, *rows.shape[1:])
    return np.ascontiguousarray(np.moveaxis(stretches, 0, -1))


@compiled
def _evaluate(
    recursion: Any,
    layout: Layout,
    goal: Array,
    u: Array,
    in_likelihood: Array,
    positions: Array,
    theta: Array,
    part: Array,
) -> tuple[Array, Array, Array]:
    """One part's value, gradient and outer product of the scores."""

    def weights(values: Array) -> Array:
        p = recursion.blocks(layout, theta.at[positions].set(values))
        return jnp.stack([p["corr_a"], p["corr_b"]])

    here = theta[positions]
    whitened, slopes = one_kernel(_with_slopes)(weights(here), goal[..., None], u, part)

    def densities(values: Array) -> tuple[Array, Array]:
        """Exact to first order, so that only two directions pass through the factorisation."""
        move = weights(values) - weights(here)
        z, log_jacobian = (
            x + move[0] * s[0] + move[1] * s[1] for x, s in zip(whitened, slopes, strict=True)
        )
        p = recursion.blocks(layout, theta.at[positions].set(values))
        p |= recursion.errors.prepare(p, recursion.n)
        each = jax.vmap(jax.vmap(lambda row: recursion.errors.log_density(p, row), 1))(z)
        return (
            jnp.where(_lanes_of(part, len(goal), in_likelihood), each + log_jacobian, 0.0).ravel(),
        ) * 2

    scores, values = jax.jacfwd(densities, has_aux=True)(here)
    return values.sum(), scores.sum(0), scores.T @ scores


def _lanes_of(part: Array, series: int, x: Array) -> Array:
    lanes = _STRETCHES // _parts(series)
    return lax.dynamic_slice_in_dim(x, part * lanes, lanes, axis=-1)


def _with_slopes(weights: Array, goal: Array, u: Array, part: Array) -> tuple[Any, Any]:
    def along(direction: Array) -> Any:
        return jax.jvp(lambda w: _whitened(w[0], w[1], goal, u, part), (weights,), (direction,))

    return jax.vmap(along, out_axes=(None, 0))(jnp.eye(2))


def _whitened(a: Array, b: Array, goal: Array, u: Array, part: Array) -> tuple[Array, Array]:
    """A part's whitened residuals and their log Jacobians, with Q = goal + a * memory."""

    def remember(memory: Array, row: Array) -> Array:
        return b * memory + row[:, None] * row - goal

    def step(memory: Array, row: Array) -> tuple[Array, tuple[Array, Array]]:
        return remember(memory, row), factorise(goal + a * memory, row)

    factorise = jax.vmap(_by_scalars, -1, -1) if len(goal) <= linalg.UNROLL_UP_TO else _by_rows
    blank = jnp.zeros((len(goal), *u.shape[1:]))
    ends, _ = lax.scan(lambda memory, row: (remember(memory, row), None), blank, u)
    decay = b ** len(u)
    _, begins = lax.scan(
        lambda m, end: (decay * m + end, m), blank[..., 0], jnp.moveaxis(ends, -1, 0)
    )
    first, own = (_lanes_of(part, len(goal), x) for x in (jnp.moveaxis(begins, 0, -1), u))
    z, ratios = lax.scan(step, first, own)[1]
    return z, jnp.log(ratios)


def _by_scalars(q: Array, u: Array) -> tuple[Array, Array]:
    """One lane's residuals solved against the factor of Q's correlations, and the Jacobian."""
    q, u = linalg.unroll((q, u))
    roots = linalg.each(jnp.sqrt, linalg.diagonal(q))
    z, reciprocals = linalg.whiten(q, u * roots)
    return linalg.pack(z), reduce(mul, reciprocals * roots)


def _by_rows(q: Array, u: Array) -> tuple[Array, Array]:
    """The same for all lanes, by elimination of Q, bordered by the residuals in Q's scale."""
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
