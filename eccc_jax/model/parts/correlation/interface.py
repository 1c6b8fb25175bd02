"""What a model of the correlations owns, and the constant ones."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import combinations
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from eccc_jax.model import linalg
from eccc_jax.model.blocks import Block, Blocks, Parameter, ParameterGroup
from eccc_jax.model.distributions import PriorDensity
from eccc_jax.model.linalg import Tensor
from eccc_jax.model.parameters import Parameters
from eccc_jax.model.parts.correlation.definiteness import Definiteness
from eccc_jax.model.parts.interface import Columns, Draft, Part

RHO = ParameterGroup(
    "rho", PriorDensity(), -1, 1, open=True, constraint=Definiteness, search=(-1 + 1e-9, 1 - 1e-9)
)

ResidualDensity = Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]]
"""From the padded theta: a log density, its gradient, and the outer product of its scores."""


class Correlation(Part):
    """Its `prepare` gives the "target": the matrix about which the correlations move."""

    moves: ClassVar[bool] = False

    @property
    def takes_sample_target(self) -> bool:
        """Whether the sample covariance of the standardised residuals replaces the target."""
        return False

    @property
    def is_asymmetric(self) -> bool:
        """Whether it has elastic parameters, whose room depends on the target."""
        return False

    def adcc_delta(self, p: Blocks) -> Array:
        """The factor, at least 1, by which that raises their weight."""
        return jnp.ones(())

    def effective_persistence(self, p: Blocks) -> Array:
        """The persistence at the raised weights. Below 1, the matrices stay positive definite."""
        return self.persistence(p)

    def moments(self, standardised: Tensor) -> tuple[Tensor, ...]:
        """What a sample target needs the means of."""
        return ()

    def from_sample(self, means: tuple[Array, ...]) -> Blocks:
        """The prepared arrays that those means replace."""
        return {}

    def initial(self, p: Blocks) -> Any:
        """The state before the first row."""
        return ()

    def matrix(self, p: Blocks, state: Any) -> Tensor:
        """The correlation matrix of the coming row."""
        return p["target"]

    def whiten(self, p: Blocks, state: Any, standardised: Tensor) -> tuple[Tensor, Tensor]:
        """Solve against the Cholesky factor; also give the reciprocals of its diagonal."""
        return linalg.whiten(self.matrix(p, state), standardised)

    def update(self, p: Blocks, state: Any, standardised: Tensor) -> Any:
        return state

    def usual(self, p: Blocks) -> Array:
        return linalg.to_correlation(p["target"])

    def persistence(self, p: Any) -> Any:
        """The share of a departure from the target that is left a row later."""
        return 0.0

    def arch_weight(self, p: Any) -> Any:
        """How far a surprise in the product of two residuals moves their correlation."""
        return 0.0

    def for_simulation(self, names: Collection[str], series: tuple[str, ...]) -> "Correlation":
        """The part that simulates this one, given parameters of these names."""
        return self

    def by_moments(self, parameters: Parameters) -> np.ndarray:
        """The positions in theta that sample correlations can estimate, each at its `entry`."""
        rho = np.flatnonzero([p.group == RHO for p in parameters.free])
        return rho if len(rho) == sum(p.group == RHO for p in parameters.all) else rho[:0]

    def residual_density(
        self,
        likelihood: Any,
        parameters: Parameters,
        theta: np.ndarray,
        standardised: np.ndarray,
        positions: np.ndarray,
    ) -> ResidualDensity | None:
        """A short cut for step two, which moves these positions of theta, if it has one."""
        return None


@dataclass(frozen=True)
class Uncorrelated(Correlation):
    """For one series, for a series fitted alone, and beside a model of the whole covariance."""

    def blocks(self, columns: Columns) -> list[Block]:
        return []

    def prepare(self, p: Blocks, n: int) -> Blocks:
        return {"target": jnp.eye(n)}

    def whiten(self, p: Blocks, state: Any, standardised: Tensor) -> tuple[Tensor, Tensor]:
        return standardised, linalg.each(jnp.ones_like, standardised)


class WithRho(Correlation):
    """Correlations whose target is the matrix of rho."""

    groups: ClassVar[tuple[ParameterGroup, ...]] = (RHO,)

    def blocks(self, columns: Columns) -> list[Block]:
        role = "correlation target" if self.moves else "correlation"
        parameters = [
            Parameter(f"rho[{y},{x}]", RHO, (i, j), f"{role} of {y} and {x}")
            for (j, x), (i, y) in combinations(enumerate(columns.series), 2)
        ]
        return [Block("rho", (len(columns.series),) * 2, parameters)]

    def prepare(self, p: Blocks, n: int) -> Blocks:
        return {"target": _symmetric(p["rho"])}

    def admissible(self, p: Blocks, cap: Array | float) -> Array:
        return jnp.all(jnp.isfinite(linalg.cholesky(_symmetric(p["rho"]))[1]))

    def starts(self, draft: Draft) -> list[dict[str, float]]:
        variances = np.diagonal(draft.moments)
        sample = draft.moments / np.sqrt(np.outer(variances, variances))
        return [{p.name: sample[p.entry] for p in draft.parameters.free if p.group == RHO}]


@dataclass(frozen=True)
class CCC(WithRho):
    """Constant conditional correlations."""

    def describe(self) -> str:
        return "constant correlations"

    def prepare(self, p: Blocks, n: int) -> Blocks:
        matrix = _symmetric(p["rho"])
        lower, reciprocals = linalg.cholesky(matrix)
        inverse = jax.vmap(linalg.solve, (None, 1), 1)(lower, jnp.eye(n))
        return {"target": matrix, "whitener": inverse, "pivots": reciprocals}

    def whiten(self, p: Blocks, state: Any, standardised: Tensor) -> tuple[Tensor, Tensor]:
        return linalg.lower_matvec(p["whitener"], standardised), p["pivots"]


def _symmetric(lower: Array) -> Array:
    return lower + lower.T + jnp.eye(len(lower))
