"""What DCC and VCC share: a matrix that moves with the weights `corr_a` and `corr_b`."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from jax import Array

from eccc_jax.model.blocks import Block, Blocks, Channel, Columns, Parameter, ParameterGroup
from eccc_jax.model.joint_constraints import FitWarning, MLEPoint
from eccc_jax.model.linalg import Tensor
from eccc_jax.model.parameters import Parameters
from eccc_jax.model.parts.correlation.interface import RHO, WithRho
from eccc_jax.model.parts.interface import Draft
from eccc_jax.model.parts.variance.stationarity.constraint import Stationarity
from eccc_jax.model.parts.variance.stationarity.matrix import add_while_stationary

NEWS = ParameterGroup(
    "corr_a", "dynamics", 0, constraint=Stationarity, non_gaussian=True, channel=Channel.SHOCK
)
MEMORY = NEWS._replace(name="corr_b", channel=Channel.MEMORY)

_STARTS = ((0.02, 0.95), (0.005, 0.985), (0.05, 0.75), (0.03, 0.10))
"""The usual kind of optimum, then the others that real data have."""


class Moving(WithRho):
    groups: ClassVar[tuple[ParameterGroup, ...]] = (NEWS, MEMORY, RHO)
    moves: ClassVar[bool] = True

    def blocks(self, columns: Columns) -> list[Block]:
        meanings = {NEWS: "news in the correlations", MEMORY: "memory of the correlations"}
        weights = [Parameter(f.name, f, meaning=words) for f, words in meanings.items()]
        return [*super().blocks(columns), *(Block(p.name, (), [p]) for p in weights)]

    def admissible(self, p: Blocks, cap: Array | float) -> Array:
        return super().admissible(p, cap) & (self.persistence(p) < cap)

    def persistence(self, p: Any) -> Any:
        return self.news(p) + p["corr_b"]

    def news(self, p: Any) -> Any:
        return p["corr_a"]

    def blend(self, p: Blocks, news: Tensor, previous: Tensor) -> Tensor:
        a, b = p["corr_a"], p["corr_b"]
        return p["target"] * (1 - a - b) + news * a + previous * b

    def starts(self, draft: Draft) -> list[dict[str, float]]:
        parameters, (rho,) = draft.parameters, super().starts(draft)
        news, memory = (np.array([p.group == f for p in parameters.free]) for f in (NEWS, MEMORY))
        starts = []
        for a, b in _STARTS:
            extra = (a * news + b * memory) * ~draft.given
            theta, _ = add_while_stationary(parameters, draft.theta, extra, slice(-1, None))
            weights = {parameters.free[k].name: theta[k] for k in np.flatnonzero(news | memory)}
            starts.append(rho | weights)
        return starts

    def unidentified(self, parameters: Parameters, theta: np.ndarray) -> list[int]:
        news = self.news(parameters.arrays(theta))
        memory = parameters.source[parameters.position["corr_b"]]
        return [memory] if memory >= 0 and abs(news) <= 1e-8 else []

    def fit_warnings(self, optimum: MLEPoint) -> Iterator[FitWarning]:
        if self.unidentified(optimum.parameters, optimum.theta):
            yield FitWarning(
                "The correlations do not move: corr_a is zero, so corr_b cannot be identified. Use "
                "CCC."
            )
