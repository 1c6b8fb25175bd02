"""Conditions that several parameters must meet together, as the host sees them.

A family names its condition. Compiled code tests the same set through its part's `admissible`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from jax import Array

from eccc_jax.model.distributions import LogIntegral
from eccc_jax.model.parameters import Parameters


class Bijector(Protocol):
    """A smooth map from free coordinates onto a condition's set. A pytree, on padded vectors.

    It works on each parameter's excess over its lower bound, or on its value if it has none.
    Entries outside `covers` mean nothing.
    """

    @property
    def covers(self) -> np.ndarray: ...

    def forward(self, u: Array) -> tuple[Array, Array]:
        """The excesses, and the log Jacobian."""

    def inverse(self, excess: Array) -> Array: ...

    def spread(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre and the width of a wide cloud of plausible coordinates."""


class LinearInequality(NamedTuple):
    """A flat face of the set: weights @ theta <= room."""

    weights: np.ndarray
    limit: float
    label: str


NonlinearInequality = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""A curved face: from theta, a slack that is positive inside, and its gradient."""


Inequalities = tuple[list[LinearInequality], list[NonlinearInequality]]

CORRELATION_PERSISTENCE = "persistence of the correlations"
"""The label of the one face that can depend on the sample."""


class MLEPoint(NamedTuple):
    """Where maximum likelihood ended."""

    parameters: Parameters
    theta: np.ndarray
    boundary: tuple[str, ...]
    """The labels of the faces that it is on; that of a parameter's own bound is its name."""
    observations: int


class FitWarning(NamedTuple):
    """A warning about a summit, and the labels that then need no other. Without text, an excuse."""

    text: str | None
    explains: Sequence[str] = ()


class JointConstraint(ABC):
    """One condition, on the parameters whose families name it."""

    label: ClassVar[str]
    ordinary: ClassVar[bool] = False
    """Whether real data often has its one maximum on the edge of this set."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters

    @property
    def constrained(self) -> list[int]:
        """The positions in theta whose prior `log_integrals` integrates."""
        return [k for k, p in enumerate(self.parameters.free) if p.group.constraint is type(self)]

    @abstractmethod
    def check(self, theta: np.ndarray, cap: float) -> None:
        """Refuse values outside the set, and say why. `cap` is the largest persistence."""

    @abstractmethod
    def log_integrals(self, priors: Sequence[Any], cap: float) -> Iterator[LogIntegral]:
        """The factors of the prior's integral over the set; `laws` has one for each of theta."""

    @abstractmethod
    def inequalities(self, positions: np.ndarray, cap: float) -> Inequalities:
        """The faces that these entries of theta can reach."""

    def bijector(self, cap: float) -> Bijector | None:
        """Without one, each parameter maps onto its own range, and the sampler meets a wall."""
        return None

    def check_fixed(self) -> None:
        """Refuse fixed values that leave the set empty."""
        return

    def held_on_edge(self, theta: np.ndarray, moved: np.ndarray) -> list[str]:
        """In words, what stays on the edge at theta and at every point that a null allows."""
        return []

    def fit_warnings(self, optimum: MLEPoint) -> Iterator[FitWarning]:
        yield from ()


def joint_constraints(parameters: Parameters) -> list[JointConstraint]:
    kinds = dict.fromkeys(p.group.constraint for p in parameters.all)
    return [kind(parameters) for kind in kinds if kind is not None]
