"""Engle's dynamic conditional correlations."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from eccc_jax.exceptions import ModelError, check_choice
from eccc_jax.model import linalg
from eccc_jax.model.blocks import Block, Blocks, Columns
from eccc_jax.model.linalg import Tensor
from eccc_jax.model.parameters import Parameters
from eccc_jax.model.parts.correlation import RHO, Scored
from eccc_jax.model.parts.dcc_lanes import in_lanes
from eccc_jax.model.parts.definiteness import Definiteness
from eccc_jax.model.parts.moving import Moving


@dataclass(frozen=True)
class DCC(Moving):
    """Engle's dynamic conditional correlations, Q = (1 - a - b) target + a u u' + b Q.

    An "estimated" target is the correlation matrix `rho`. A "sample" target is the sample
    covariance of the standardised residuals u, and has no parameters.
    """

    target: str = "estimated"

    def __post_init__(self) -> None:
        check_choice("target", self.target, ("estimated", "sample"))

    @property
    def takes_sample_target(self) -> bool:
        return self.target == "sample"

    def describe(self) -> str:
        return f"DCC correlations about {'the sample' if self.takes_sample_target else 'an estimated'} target"

    def blocks(self, columns: Columns) -> list[Block]:
        rho, *weights = super().blocks(columns)
        return [rho._replace(parameters=[]) if self.takes_sample_target else rho, *weights]

    def initial(self, p: Blocks) -> Tensor:
        return p["target"]

    def matrix(self, p: Blocks, state: Tensor) -> Tensor:
        return linalg.to_correlation(state)

    def update(self, p: Blocks, state: Tensor, standardised: Tensor) -> Tensor:
        return self.blend(p, linalg.outer(standardised), state)

    def for_simulation(self, names: Collection[str], series: tuple[str, ...]) -> "DCC":
        if self.takes_sample_target and not any(name.startswith("rho[") for name in names):
            raise ModelError(
                'There is no sample from which DCC(target="sample") could take its target. Add '
                f"its correlations to params, as rho[{series[1]},{series[0]}] and so on."
            )
        return DCC()

    def residual_density(
        self,
        likelihood: Any,
        parameters: Parameters,
        theta: np.ndarray,
        standardised: np.ndarray,
        positions: np.ndarray,
    ) -> Scored | None:
        if any(parameters.free[k].family == RHO for k in positions):
            return None
        if self.takes_sample_target:
            goal = np.cov(standardised[likelihood.sample.rows.fitted].T, ddof=0)
        else:
            goal = Definiteness(parameters).matrix(theta)
        return in_lanes(likelihood, goal, standardised, positions)
