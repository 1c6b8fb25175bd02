"""Linear algebra on JAX arrays and, for a few series, on arrays unrolled into scalars.

A recursion over 2 x 2 matrices is ten times faster as scalar arithmetic, because a batch of
parameter vectors then fills the processor's vector lanes. Each function here takes either form,
so that a model part writes its step once.
"""

import operator
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

UNROLL_UP_TO = 5
"""The most series for which scalar code is worth its compile time."""

Tensor = Any
"""A vector or a matrix, as a JAX array or `Unrolled`."""


def _elementwise(op: Callable[[Any, Any], Any]) -> Callable[["Unrolled", Any], "Unrolled"]:
    def method(self: "Unrolled", other: Any) -> "Unrolled":
        if isinstance(other, Unrolled):
            return Unrolled(op(a, b) for a, b in zip(self, other, strict=True))
        return Unrolled(op(a, other) for a in self)

    return method


@jax.tree_util.register_pytree_node_class
class Unrolled:
    """A vector held as separate scalars, or a matrix held as a vector of its rows."""

    def __init__(self, items: Iterable[Any]) -> None:
        self.items = tuple(items)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.items)

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, index: int) -> Any:
        return self.items[index]

    __add__ = __radd__ = _elementwise(operator.add)
    __mul__ = __rmul__ = _elementwise(operator.mul)
    __sub__ = _elementwise(operator.sub)

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return self.items, None

    @classmethod
    def tree_unflatten(cls, _: None, items: Iterable[Any]) -> "Unrolled":
        return cls(items)


def unroll(tree: Any) -> Any:
    """Split every array in a tree into scalars."""

    def split(x: Array) -> Any:
        return Unrolled(map(split, jnp.unstack(x) if len(x) else ())) if jnp.ndim(x) else x

    return jax.tree.map(split, tree)


def pack(tree: Any) -> Any:
    """Join every `Unrolled` in a tree into an array."""

    def join(x: Any) -> Any:
        return jnp.array([join(item) for item in x]) if isinstance(x, Unrolled) else x

    return jax.tree.map(join, tree, is_leaf=lambda x: isinstance(x, Unrolled))


each = jax.tree.map
"""Apply an elementwise function to tensors of either form."""


def total(x: Tensor) -> Array:
    return _sum(x) if isinstance(x, Unrolled) else x.sum()


def matvec(matrix: Tensor, x: Tensor) -> Tensor:
    if isinstance(matrix, Unrolled):
        return Unrolled(total(row * x) for row in matrix)
    return (matrix * x).sum(-1)


def lower_matvec(lower: Tensor, x: Tensor) -> Tensor:
    """`matvec` that skips the zeros of a lower triangular matrix."""
    if isinstance(lower, Unrolled):
        return Unrolled(_sum((row * x).items[: i + 1]) for i, row in enumerate(lower))
    return matvec(lower, x)


def outer(x: Tensor) -> Tensor:
    return Unrolled(x * item for item in x) if isinstance(x, Unrolled) else jnp.outer(x, x)


def scatter(vectors: tuple[Tensor, ...]) -> Tensor:
    """The sum of the outer products of the vectors' deviations from their mean."""
    if isinstance(vectors[0], Unrolled):
        mean = _sum(vectors) * (1 / len(vectors))
        return _sum(outer(vector - mean) for vector in vectors)
    stacked = jnp.stack(vectors)
    deviations = stacked - stacked.mean(0)
    return deviations.T @ deviations


def diagonal(matrix: Tensor) -> Tensor:
    if isinstance(matrix, Unrolled):
        return Unrolled(row[i] for i, row in enumerate(matrix))
    return jnp.diagonal(matrix)


def to_correlation(covariance: Tensor, floor: float = 0.0) -> Tensor:
    """Scale to a unit diagonal; `floor` is added to each variance so that none is zero."""
    scaled = covariance * outer(each(lambda v: lax.rsqrt(v + floor), diagonal(covariance)))
    if isinstance(scaled, Unrolled):
        return Unrolled(
            Unrolled(jnp.ones_like(x) if i == j else x for j, x in enumerate(row))
            for i, row in enumerate(scaled)
        )
    return jnp.where(jnp.eye(len(scaled), dtype=bool), 1.0, scaled)


def cholesky(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """The lower Cholesky factor and the reciprocals of its diagonal; NaN if there is none."""
    n = len(matrix)
    if not isinstance(matrix, Unrolled):
        if n <= UNROLL_UP_TO:
            return pack(cholesky(unroll(matrix)))
        factor = jnp.linalg.cholesky(matrix)
        return factor, 1 / jnp.diagonal(factor)
    lower = [[jnp.zeros_like(matrix[0][0])] * n for _ in range(n)]
    reciprocals = []
    for j in range(n):
        for i in range(j, n):
            rest = matrix[i][j] - _sum(lower[i][k] * lower[j][k] for k in range(j))
            if i == j:
                reciprocals.append(lax.rsqrt(rest))
            lower[i][j] = rest * reciprocals[j]
    return Unrolled(map(Unrolled, lower)), Unrolled(reciprocals)


def solve_lower(lower: Tensor, reciprocals: Tensor, x: Tensor) -> Tensor:
    """Forward substitution with the two results of `cholesky`."""
    if not isinstance(lower, Unrolled):
        return solve_triangular(lower, x, lower=True)
    solution: list[Array] = []
    for row, reciprocal, value in zip(lower, reciprocals, x, strict=True):
        solution.append((value - _sum(map(operator.mul, row, solution))) * reciprocal)
    return Unrolled(solution)


def solve(matrix: Array, x: Array) -> Array:
    """Solve a system that needs no pivoting, as I - P does for a stationary persistence P."""
    n = len(matrix)
    if n > UNROLL_UP_TO:
        return jnp.linalg.solve(matrix, x)
    system = jnp.column_stack([matrix, x])
    for k in range(n):
        pivot = system[k] / system[k, k]
        system = jnp.where(jnp.arange(n)[:, None] == k, pivot, system - system[:, k, None] * pivot)
    return system[:, n]


def _sum(terms: Iterable[Any]) -> Any:
    items = list(terms)
    return reduce(operator.add, items) if items else 0.0
