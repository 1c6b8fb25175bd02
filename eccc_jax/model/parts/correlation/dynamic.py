"""DCC and VCC share this base: a matrix that moves with the weights `corr_a` and `corr_b`."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from jax import Array

from eccc_jax.model.blocks import Block, Blocks, Channel, Parameter, ParameterGroup
from eccc_jax.model.dcc_kernels import blend
from eccc_jax.model.joint_constraints import FitWarning, MLEPoint
from eccc_jax.model.linalg import Tensor
from eccc_jax.model.parameters import Parameters
from eccc_jax.model.parts.correlation.interface import RHO, WithRho
from eccc_jax.model.parts.interface import Columns, Draft
from eccc_jax.model.parts.variance.stationarity.constraint import Stationarity
from eccc_jax.model.parts.variance.stationarity.matrix import add_while_stationary

CORR_A = ParameterGroup(
    "corr_a", "dynamics", 0, constraint=Stationarity, non_gaussian=True, channel=Channel.SHOCK
)
CORR_B = CORR_A._replace(name="corr_b", channel=Channel.VARIANCE)

_STARTS = ((0.02, 0.95), (0.005, 0.985), (0.05, 0.75), (0.03, 0.10))
"""The first (a, b) is near the usual optimum, and the rest near others that real data have."""


class Dynamic(WithRho):
    groups: ClassVar[tuple[ParameterGroup, ...]] = (CORR_A, CORR_B, RHO)
    moves: ClassVar[bool] = True

    def blocks(self, columns: Columns) -> list[Block]:
        weights = [
            Parameter("corr_a", CORR_A, meaning="ARCH term of the correlations"),
            Parameter("corr_b", CORR_B, meaning="GARCH term of the correlations"),
        ]
        return [*super().blocks(columns), *(Block(p.name, (), [p]) for p in weights)]

    def admissible(self, p: Blocks, cap: Array | float) -> Array:
        return super().admissible(p, cap) & (self.persistence(p) < cap)

    def persistence(self, p: Any) -> Any:
        return self.arch_weight(p) + p["corr_b"]

    def arch_weight(self, p: Any) -> Any:
        return p["corr_a"]

    def blend(self, p: Blocks, arch: Tensor, previous: Tensor) -> Tensor:
        return blend(p["corr_a"], p["corr_b"], p["target"], arch, previous)

    def starts(self, draft: Draft) -> list[dict[str, float]]:
        parameters, (rho,) = draft.parameters, super().starts(draft)
        arch, garch = (np.array([p.group == g for p in parameters.free]) for g in (CORR_A, CORR_B))
        starts = []
        for a, b in _STARTS:
            extra = (a * arch + b * garch) * ~draft.given
            theta, _ = add_while_stationary(parameters, draft.theta, extra, slice(-1, None))
            weights = {parameters.free[k].name: theta[k] for k in np.flatnonzero(arch | garch)}
            starts.append(rho | weights)
        return starts

    def unidentified(self, parameters: Parameters, theta: np.ndarray) -> list[int]:
        arch = self.arch_weight(parameters.arrays(theta))
        garch = parameters.source[parameters.position["corr_b"]]
        return [garch] if garch >= 0 and abs(arch) <= 1e-8 else []

    def fit_warnings(self, optimum: MLEPoint) -> Iterator[FitWarning]:
        if self.unidentified(optimum.parameters, optimum.theta):
            yield FitWarning(
                "The correlations do not move: corr_a is zero, so corr_b cannot be identified. Use "
                "CCC."
            )
