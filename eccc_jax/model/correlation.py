"""The conditional correlations: constant, Engle's DCC, and Tse and Tsui's VCC."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from eccc_jax.exceptions import check_choice
from eccc_jax.model import linalg
from eccc_jax.model.blocks import Block, Blocks, Columns, Parameter
from eccc_jax.model.linalg import Tensor


@dataclass(frozen=True)
class CCC:
    """Constant conditional correlations."""

    def blocks(self, columns: Columns) -> list[Block]:
        return [_rho(columns, "correlation")]

    def prepare(self, p: Blocks) -> Blocks:
        """What the step needs beyond the parameters, computed once."""
        matrix = _symmetric(p["rho"])
        lower, reciprocals = linalg.cholesky(matrix)
        inverse = jax.vmap(linalg.solve, (None, 1), 1)(lower, jnp.eye(len(lower)))
        return {"target": matrix, "whitener": inverse, "pivots": reciprocals}

    def admissible(self, p: Blocks, cap: Array | float) -> Array:
        return _positive_definite(p["rho"])

    def initial(self, p: Blocks) -> Any:
        return ()

    def matrix(self, p: Blocks, state: Any) -> Tensor:
        """The correlation matrix of the coming row."""
        return p["target"]

    def whiten(self, p: Blocks, state: Any, standardised: Tensor) -> tuple[Tensor, Tensor]:
        """Solve against the Cholesky factor; also give the reciprocals of its diagonal."""
        return linalg.lower_matvec(p["whitener"], standardised), p["pivots"]

    def update(self, p: Blocks, state: Any, standardised: Tensor) -> Any:
        return state


class _Dynamic:
    """What DCC and VCC share: a matrix that moves with weights `corr_a` and `corr_b`."""

    def blocks(self, columns: Columns) -> list[Block]:
        n = len(columns.series)  # The weights have a cell of their own, after those of the series.
        meanings = {"corr_a": "news in the correlations", "corr_b": "memory of the correlations"}
        return [
            _rho(columns, "correlation target"),
            *(
                Block(key, (), [Parameter(key, key, meaning=words, lower=0, cell=(n, n))])
                for key, words in meanings.items()
            ),
        ]

    def prepare(self, p: Blocks) -> Blocks:
        return {"target": _symmetric(p["rho"])}

    def admissible(self, p: Blocks, cap: Array | float) -> Array:
        return _positive_definite(p["rho"]) & (p["corr_a"] + p["corr_b"] < cap)

    def matrix(self, p: Blocks, state: Any) -> Tensor:
        raise NotImplementedError

    def whiten(self, p: Blocks, state: Any, standardised: Tensor) -> tuple[Tensor, Tensor]:
        lower, reciprocals = linalg.cholesky(self.matrix(p, state))
        return linalg.solve_lower(lower, reciprocals, standardised), reciprocals

    def _blend(self, p: Blocks, news: Tensor, previous: Tensor) -> Tensor:
        a, b = p["corr_a"], p["corr_b"]
        return p["target"] * (1 - a - b) + news * a + previous * b


@dataclass(frozen=True)
class DCC(_Dynamic):
    """Engle's dynamic conditional correlations, Q = (1 - a - b) target + a u u' + b Q.

    An "estimated" target is the correlation matrix `rho`. A "sample" target is the sample
    covariance of the standardised residuals u, and has no parameters.
    """

    target: str = "estimated"

    def __post_init__(self) -> None:
        check_choice("target", self.target, ("estimated", "sample"))

    def blocks(self, columns: Columns) -> list[Block]:
        rho, *weights = super().blocks(columns)
        return [rho._replace(parameters=[]) if self.target == "sample" else rho, *weights]

    def initial(self, p: Blocks) -> Tensor:
        return p["target"]

    def matrix(self, p: Blocks, state: Tensor) -> Tensor:
        return linalg.to_correlation(state)

    def update(self, p: Blocks, state: Tensor, standardised: Tensor) -> Tensor:
        return self._blend(p, linalg.outer(standardised), state)


class Window(NamedTuple):
    """The state of VCC: the coming row's matrix, and the last N standardised residuals."""

    matrix: Tensor
    recent: tuple[Tensor, ...]
    seen: Array


@dataclass(frozen=True)
class VCC(_Dynamic):
    """Tse and Tsui's varying correlations, R = (1 - a - b) rho + a Psi + b R.

    Psi is the sample correlation of the last N + 1 standardised residuals, and `rho` until
    there are that many.
    """

    def initial(self, p: Blocks) -> Window:
        n = len(p["target"])
        return Window(p["target"], (jnp.zeros(n),) * n, jnp.zeros(()))

    def matrix(self, p: Blocks, state: Window) -> Tensor:
        return state.matrix

    def update(self, p: Blocks, state: Window, standardised: Tensor) -> Window:
        window = (standardised, *state.recent)
        # The floor makes a series that stood still uncorrelated instead of undefined.
        psi = linalg.to_correlation(linalg.scatter(window), floor=1e-20)
        full = state.seen >= len(state.recent)
        news = linalg.each(lambda x, y: jnp.where(full, x, y), psi, p["target"])
        return Window(self._blend(p, news, state.matrix), window[:-1], state.seen + 1)


Correlation = CCC | DCC | VCC


def _rho(columns: Columns, role: str) -> Block:
    parameters = [
        Parameter(f"rho[{y},{x}]", "rho", (i, j), f"{role} of {y} and {x}", -1, 1)
        for (j, x), (i, y) in combinations(enumerate(columns.series), 2)
    ]
    return Block("rho", (len(columns.series),) * 2, parameters)


def _symmetric(lower: Array) -> Array:
    return lower + lower.T + jnp.eye(len(lower))


def _positive_definite(lower: Array) -> Array:
    return jnp.all(jnp.isfinite(linalg.cholesky(_symmetric(lower))[1]))
