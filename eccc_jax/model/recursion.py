"""The parts joined into one step, which the likelihood, filters and simulations all run."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from eccc_jax.model import linalg
from eccc_jax.model.blocks import Blocks
from eccc_jax.model.correlation import DCC, Correlation
from eccc_jax.model.errors import Errors
from eccc_jax.model.linalg import Tensor
from eccc_jax.model.mean import VAR
from eccc_jax.model.parameters import Layout
from eccc_jax.model.rows import Row, Sample
from eccc_jax.model.variance import GARCH, Pending
from eccc_jax.runtime import one_kernel

_MOST_SCALARS = 160
"""With more coefficients than this, scalar code would take too long to compile."""


class State(NamedTuple):
    """All that the past contributes to the coming variances and correlations."""

    variance: Pending
    correlation: Any


class Observation(NamedTuple):
    """One row, seen through the model."""

    mean: Tensor
    variance: Tensor
    standardised: Tensor
    """The shock over its standard deviation."""
    whitened: Tensor
    """The shock solved against the Cholesky factor of its covariance."""
    jacobian: Tensor
    """The reciprocals of that factor's diagonal."""


@jax.tree_util.register_static
@dataclass(frozen=True)
class Recursion:
    """The form of a model: all that compiled code depends on, and nothing else."""

    mean: VAR
    variance: GARCH
    correlation: Correlation
    errors: Errors
    n: int
    shapes: tuple[tuple[str, tuple[int, ...]], ...]

    @property
    def unrolled(self) -> bool:
        scalars = sum(math.prod(shape) for _, shape in self.shapes)
        return self.n <= linalg.UNROLL_UP_TO and scalars <= _MOST_SCALARS

    def blocks(self, layout: Layout, theta: Array) -> Blocks:
        """The parts' arrays from the free vector, which may be padded."""
        values = jnp.where(layout.source >= 0, theta[layout.source], layout.fixed)
        blocks, offset = {}, 0
        for key, shape in self.shapes:
            blocks[key] = values[offset : offset + math.prod(shape)].reshape(shape)
            offset += math.prod(shape)
        return blocks

    def admissible(self, p: Blocks, cap: Array | float = 1.0) -> Array:
        """The joint conditions: every persistence below `cap`, and valid correlations."""
        return self.variance.stationary(p, cap) & self.correlation.admissible(p, cap)

    def prepare(self, p: Blocks) -> Blocks:
        """Add the constants that the step needs."""
        return p | self.correlation.prepare(p) | self.errors.prepare(p, self.n)

    def start(self, p: Blocks, sample: Sample) -> tuple[Blocks, State]:
        """The prepared arrays, and the state before the first row."""
        p = self.prepare(p)
        weights = jnp.hstack([-p["mean"], jnp.eye(self.n)])
        projected = (weights[:, None, :] * sample.root).sum(-1)
        presample = sample.backcast + (projected**2).sum(-1)
        pending = self.variance.initial(p, presample, jnp.asarray(sample.mean_het))
        if self.correlation == DCC("sample"):
            p["target"] = self._sample_covariance(p, pending, sample.rows)
        return p, State(pending, self.correlation.initial(p))

    def observe(self, p: Blocks, state: State, row: Row) -> tuple[State, Observation]:
        """One step: judge a row by the state before it, then take it in."""
        mean, variance, precision, shock = self._predict(p, state.variance, row)
        standardised = shock * precision
        whitened, pivots = self.correlation.whiten(p, state.correlation, standardised)
        after = State(
            self.variance.update(p, state.variance, shock, variance),
            self.correlation.update(p, state.correlation, standardised),
        )
        return after, Observation(mean, variance, standardised, whitened, precision * pivots)

    def log_density(self, p: Blocks, seen: Observation) -> Array:
        """The log predictive density of one row."""
        log_jacobian = linalg.total(linalg.each(jnp.log, seen.jacobian))
        return self.errors.log_density(p, seen.whitened) + log_jacobian

    def scan(self, step: Callable, p: Blocks, carry: Any, rows: Any) -> tuple[Any, Any]:
        """`lax.scan` of step(p, carry, row), on scalars and as one kernel if the model is small.

        Arrays go in and come out; only `step` sees them unrolled.
        """
        if not self.unrolled:
            return lax.scan(lambda carry, row: step(p, carry, row), carry, rows)

        def loop(p: Blocks, carry: Any, rows: Any) -> tuple[Any, Any]:
            def body(carry: Any, row: Any) -> tuple[Any, Any]:
                carry, out = step(p, carry, linalg.unroll(row))
                return carry, linalg.pack(out)

            return lax.scan(body, carry, rows)

        carry, out = one_kernel(loop)(linalg.unroll(p), linalg.unroll(carry), rows)
        return linalg.pack(carry), out

    def _predict(self, p: Blocks, pending: Pending, row: Row) -> tuple[Tensor, ...]:
        mean = self.mean.level(p, row.regressors)
        variance = self.variance.level(p, pending, row.het)
        return mean, variance, linalg.each(lax.rsqrt, variance), row.returns - mean

    def _sample_covariance(self, p: Blocks, pending: Pending, rows: Row) -> Array:
        def step(p: Blocks, carry: Any, row: Row) -> tuple[Any, None]:
            pending, sums, products = carry
            _, variance, precision, shock = self._predict(p, pending, row)
            u = shock * precision * row.fitted
            pending = self.variance.update(p, pending, shock, variance)
            return (pending, sums + u, products + linalg.outer(u)), None

        zeros = jnp.zeros(self.n), jnp.zeros((self.n, self.n))
        (_, sums, products), _ = self.scan(step, p, (pending, *zeros), rows)
        count = jnp.sum(rows.fitted)
        return products / count - jnp.outer(sums, sums) / count**2
