"""Step two of a DCC model, with stretches of time in the processor's vector lanes.

Given the standardised residuals, Q is linear in its past. So the state at the start of every
stretch is cheap to find, and all stretches can then be factorised side by side.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from eccc_jax.inference.ml.objective import checked
from eccc_jax.inference.ml.region import Region
from eccc_jax.model.admissible import correlations
from eccc_jax.model.parameters import Layout
from eccc_jax.model.recursion import Recursion
from eccc_jax.model.target import Target
from eccc_jax.runtime import compiled, in_parallel, on_device, one_kernel

_LANES, _PARTS = 32, 2
"""Each part of the sample has this many stretches, and a core to itself."""


class Dynamics:
    """The log density of standardised residuals, by corr_a, corr_b and the errors' shape."""

    def __init__(
        self, target: Target, region: Region, theta: np.ndarray, standardised: np.ndarray
    ) -> None:
        recursion, sample, layout, _ = target.likelihood
        self.region, self._theta = region, target.parameters.pad(theta)
        if recursion.correlation.target == "sample":  # type: ignore[union-attr]
            goal = np.cov(standardised[sample.rows.fitted].T, ddof=0)
        else:
            goal = correlations(target.parameters, theta)
        lanes = _in_lanes(standardised), _in_lanes(sample.rows.scored)
        self._context = on_device((recursion, layout, goal, *lanes, region.positions))
        self._outer: dict[bytes, np.ndarray] = {}

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        theta, slopes = self._theta.copy(), self.region.slopes(x)
        theta[self.region.positions] = self.region.values(x)
        parts = in_parallel(lambda part: _evaluate(*self._context, theta, part), range(_PARTS))
        value, gradient, outer = (np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
        self._outer[x.tobytes()] = outer
        return checked(float(value), gradient, slopes)

    def curvature(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The outer product of the scores, which came with the gradient."""
        slopes = self.region.slopes(x)
        return self._outer[x.tobytes()] * np.outer(slopes, slopes)


def _in_lanes(rows: np.ndarray) -> np.ndarray:
    """(rows, ...) as (rows of a stretch, ..., stretches), padded with zeros."""
    padding = np.zeros((-len(rows) % (_PARTS * _LANES), *rows.shape[1:]), rows.dtype)
    stretches = np.concatenate([rows, padding]).reshape(_PARTS * _LANES, -1, *rows.shape[1:])
    return np.ascontiguousarray(np.moveaxis(stretches, 0, -1))


@compiled
def _evaluate(
    recursion: Recursion,
    layout: Layout,
    goal: Array,
    u: Array,
    scored: Array,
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
        return (jnp.where(_lanes_of(part, scored), each + log_jacobian, 0.0).ravel(),) * 2

    scores, values = jax.jacfwd(densities, has_aux=True)(here)
    return values.sum(), scores.sum(0), scores.T @ scores


def _lanes_of(part: Array, x: Array) -> Array:
    return lax.dynamic_slice_in_dim(x, part * _LANES, _LANES, axis=-1)


def _with_slopes(weights: Array, goal: Array, u: Array, part: Array) -> tuple[Any, Any]:
    def along(direction: Array) -> Any:
        return jax.jvp(lambda w: _whitened(w[0], w[1], goal, u, part), (weights,), (direction,))

    return jax.vmap(along, out_axes=(None, 0))(jnp.eye(2))


def _whitened(a: Array, b: Array, goal: Array, u: Array, part: Array) -> tuple[Array, Array]:
    """A part's whitened residuals and their log Jacobians, with Q = goal + a * memory."""

    def remember(memory: Array, row: Array) -> Array:
        return b * memory + row[:, None] * row - goal

    def step(memory: Array, row: Array) -> tuple[Array, tuple[Array, Array]]:
        return remember(memory, row), _factorise(goal + a * memory, row)

    blank = jnp.zeros((len(goal), *u.shape[1:]))
    ends, _ = lax.scan(lambda memory, row: (remember(memory, row), None), blank, u)
    decay = b ** len(u)
    _, begins = lax.scan(
        lambda m, end: (decay * m + end, m), blank[..., 0], jnp.moveaxis(ends, -1, 0)
    )
    z, ratios = lax.scan(step, _lanes_of(part, jnp.moveaxis(begins, 0, -1)), _lanes_of(part, u))[1]
    return z, jnp.log(ratios)


def _factorise(q: Array, u: Array) -> tuple[Array, Array]:
    """Cholesky elimination of Q, bordered by the residuals in Q's scale; the lanes are last."""
    n = len(q)
    roots = jnp.sqrt(q.reshape(n * n, -1)[:: n + 1])

    def eliminate(rest: Array, j: Array) -> tuple[Array, tuple[Array, Array]]:
        row = rest[j]
        reciprocal = lax.rsqrt(row[j])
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
