"""The parts joined into one step, which the likelihood, filters and simulations all run."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import add, and_
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from eccc_jax.model import linalg, parallel_scan
from eccc_jax.model.blocks import Blocks
from eccc_jax.model.inputs import Inputs, Sample
from eccc_jax.model.linalg import Tensor
from eccc_jax.model.parameters import Layout
from eccc_jax.model.parts.correlation.interface import Correlation
from eccc_jax.model.parts.errors import Errors
from eccc_jax.model.parts.interface import Part
from eccc_jax.model.parts.mean import VAR
from eccc_jax.model.parts.variance.interface import Variance
from eccc_jax.model.parts.variance.presample import Presample
from eccc_jax.runtime import devices
from eccc_jax.runtime.arithmetic import is_plain
from eccc_jax.runtime.compiling import computed_once, one_kernel
from eccc_jax.runtime.roots import rsqrt

_MOST_SCALARS = 160
"""With more coefficients than this, scalar code would take too long to compile."""
_LARGEST_STRETCHED = 100
"""Numbers in a state. Stretches need a matrix of that order for each parameter vector."""


class State(NamedTuple):
    """All that the past contributes to the coming variances and correlations."""

    variance: Any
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
    variance: Variance
    correlation: Correlation
    errors: Errors
    n: int
    shapes: tuple[tuple[str, tuple[int, ...]], ...]

    @property
    def parts(self) -> tuple[Part, ...]:
        return self.mean, self.variance, self.correlation, self.errors

    @property
    def correlations_move(self) -> bool:
        return self.n > 1 and (self.correlation.moves or self.variance.models_covariance)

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
        return reduce(and_, (part.admissible(p, cap) for part in self.parts), jnp.array(True))

    def prepare(self, p: Blocks) -> Blocks:
        """Add the constants that the step needs. A part may use those of the parts after it."""
        for part in reversed(self.parts):
            p = p | part.prepare(p, self.n)
        return p

    def start(self, p: Blocks, sample: Sample) -> tuple[Blocks, State]:
        """The prepared arrays, and the state before the first row."""
        p = self.prepare(p)
        root = (self.mean.to_residuals(p)[:, None, :] * sample.root).sum(-1)
        presample = Presample(root, jnp.asarray(sample.backcast), jnp.asarray(sample.het))
        pending = self.variance.initial(p, presample)
        if self.correlation.takes_sample_target:
            p |= self.correlation.from_sample(self._sample_means(p, pending, sample.rows))
        return p, State(pending, self.correlation.initial(p))

    def coming(self, p: Blocks, state: State, het: Tensor) -> tuple[Tensor, Tensor]:
        """The variances and the correlation matrix of the coming row."""
        level = self.variance.conditional_variance(p, state.variance, het)
        if self.variance.models_covariance:
            return linalg.diagonal(level), linalg.to_correlation(level)
        return level, self.correlation.matrix(p, state.correlation)

    def observe(self, p: Blocks, state: State, row: Inputs) -> tuple[State, Observation]:
        """One step: judge a row by the state before it, then take it in."""
        mean, level, shock = self._predict(p, state.variance, row)
        variance = linalg.diagonal(level) if self.variance.models_covariance else level
        precision = linalg.each(rsqrt, variance)
        standardised = shock * precision
        if self.variance.models_covariance:
            whitened, jacobian = linalg.whiten(level, shock)
        else:
            whitened, pivots = self.correlation.whiten(p, state.correlation, standardised)
            jacobian = precision * pivots
        after = State(
            self.variance.update(p, state.variance, shock, level),
            self.correlation.update(p, state.correlation, standardised),
        )
        return after, Observation(mean, variance, standardised, whitened, jacobian)

    def unlike(self, inner: "Recursion") -> str | None:
        """Why no restriction of this form gives the other one, whatever their parameters."""
        kinds = {(type(x), x.takes_sample_target) for x in (inner.correlation, self.correlation)}
        if inner.correlation.moves and len(kinds) > 1:
            return "has another kind of correlation"
        if type(inner.variance) is not type(self.variance):
            return "has another kind of variance"
        return "has another start-up rule" if inner.variance.start != self.variance.start else None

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

        p, carry = linalg.unroll((p, carry))
        kernel = one_kernel(loop) if self._fits_a_kernel(step, (p, carry), rows) else loop
        carry, out = kernel(p, carry, rows)
        return linalg.pack(carry), out

    def tally(
        self, step: Callable, p: Blocks, state: State, totals: Any, rows: Inputs, tidy: Callable
    ) -> Any:
        """The totals after state, totals = step(p, state, totals, row) for every row.

        They pass through `tidy` every few rows, and gain a first axis for stretches of the sample.
        There is one stretch, unless the device wants many and the state allows them.
        """
        if devices.accelerated() and self._is_linear(state):
            return self._in_stretches(step, p, state, totals, rows, tidy)

        def loop(p: Blocks, carry: Any, rows: Inputs) -> Any:
            p, carry = self._form((p, carry))

            def one(carry: Any, time: Array) -> tuple[Any, None]:
                row = jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, time, 0, False), rows)
                return step(p, *carry, self._form(row)), None

            def few(carry: Any, times: Array) -> tuple[Any, None]:
                state, totals = lax.scan(one, carry, times)[0]
                return (state, tidy(totals)), None

            times = jnp.arange(len(rows.returns), dtype=jnp.uint32)
            length = math.gcd(len(times), 8 if self.n <= 2 else 4)
            return lax.scan(few, carry, times.reshape(-1, length))[0][1]

        kernel = one_kernel(loop) if self._fits_a_kernel(step, (p, state, totals), rows) else loop
        totals = kernel(p, (state, totals), rows)
        return jax.tree.map(lambda x: x[None], linalg.pack(totals))

    def _fits_a_kernel(self, step: Callable, arguments: tuple, rows: Any) -> bool:
        """Whether a loop of step(*arguments, row) can be compiled as one kernel.

        The steps of built-in parts are known to, and are spared the tracing that finds it out.
        """
        if not self.unrolled or all(type(x).__module__.startswith("eccc_jax.") for x in self.parts):
            return self.unrolled
        row = jax.tree.map(lambda x: jnp.zeros(x.shape[1:], x.dtype), rows)
        return is_plain(step, *linalg.unroll((*arguments, row)))

    def _in_stretches(
        self, step: Callable, p: Blocks, state: State, totals: Any, rows: Inputs, tidy: Callable
    ) -> Any:
        def whole(carry: tuple, row: Inputs) -> tuple:
            state, after = linalg.pack(step(*self._form((p, State(*carry[0]), carry[1], row))))
            return tuple(state), tidy(after)

        cut = parallel_scan.cut(rows)
        states = parallel_scan.beginnings(
            lambda x, row: whole((x, totals), row)[0], tuple(state), cut
        )
        return parallel_scan.through(whole, (states, parallel_scan.repeated(totals, cut)), cut)[1]

    def _is_linear(self, state: State) -> bool:
        """And small enough for stretches."""
        sizes = [sum(map(jnp.size, jax.tree.leaves(entry))) for entry in state]
        parts = zip((self.variance, self.correlation), sizes, strict=True)
        return all(not size or (part.linear and size <= _LARGEST_STRETCHED) for part, size in parts)

    def _form(self, tree: Any) -> Any:
        """As a step takes it."""
        return linalg.unroll(tree) if self.unrolled else tree

    def _predict(self, p: Blocks, pending: Any, row: Inputs) -> tuple[Tensor, ...]:
        mean = self.mean.conditional_mean(p, row.regressors)
        shock = row.returns - mean
        if isinstance(shock, linalg.Unrolled):
            shock = computed_once(shock)
        return mean, self.variance.conditional_variance(p, pending, row.het), shock

    def _sample_means(self, p: Blocks, pending: Any, rows: Inputs) -> tuple[Array, ...]:
        """Of the correlations' `moments`, over the estimation sample."""

        def step(p: Blocks, state: State, sums: Any, row: Inputs) -> tuple[State, Any]:
            _, variance, shock = self._predict(p, state.variance, row)
            terms = self.correlation.moments(shock * linalg.each(rsqrt, variance) * row.fitted)
            after = State(self.variance.update(p, state.variance, shock, variance), ())
            return after, linalg.each(add, sums, terms)

        zeros = self.correlation.moments(jnp.zeros(self.n))
        sums = self.tally(step, p, State(pending, ()), zeros, rows, tidy=lambda sums: sums)
        return tuple(x.sum(0) / jnp.sum(rows.fitted) for x in sums)
