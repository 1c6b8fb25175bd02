"""Joint constraints bind several parameters together. The code here runs on the host.

A parameter group names its constraint. Compiled code tests the same set through the `admissible`
method of the group's part.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from jax import Array

from eccc_jax.model.distributions import LogIntegral
from eccc_jax.model.parameters import Parameters


class Bijector(Protocol):
    """A bijector maps the unconstrained space smoothly onto the set that a constraint allows.

    It is a pytree, and takes padded vectors. It works on each parameter's excess over its lower
    bound, or on its value if it has none. Entries outside `covers` mean nothing, and the log
    Jacobian is that of the covered entries alone.
    """

    @property
    def covers(self) -> np.ndarray: ...

    def forward(self, u: Array) -> tuple[Array, Array]:
        """Return the excesses and the log Jacobian."""

    def inverse(self, excess: Array) -> Array: ...

    def spread(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the centre and the width of a wide range of plausible unconstrained values."""


class LinearInequality(NamedTuple):
    """The constraint weights @ theta <= limit."""

    weights: np.ndarray
    limit: float
    label: str


NonlinearInequality = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""A nonlinear constraint maps theta to a slack, which is positive inside, and its gradient."""


Inequalities = tuple[list[LinearInequality], list[NonlinearInequality]]

CORRELATION_PERSISTENCE = "persistence of the correlations"
"""The label of the only inequality constraint that can depend on the sample."""


class MLEPoint(NamedTuple):
    """The point at which the maximisation of the likelihood ended."""

    parameters: Parameters
    theta: np.ndarray
    boundary: tuple[str, ...]
    """The labels of the active constraints. A parameter's own bound is labelled by its name."""
    observations: int


class FitWarning(NamedTuple):
    """A warning about a maximum likelihood estimate.

    `explains` lists the active constraints that it covers, so that they get no generic boundary
    warning. If `text` is None, they are silenced without a message.
    """

    text: str | None
    explains: Sequence[str] = ()


class JointConstraint(ABC):
    """A joint constraint applies to the parameters whose groups name it."""

    label: ClassVar[str]
    ordinary: ClassVar[bool] = False
    """Whether real data often have their only maximum on the boundary of this set."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters

    @property
    def constrained(self) -> list[int]:
        """Return the positions in theta over which `log_integrals` integrates the prior."""
        return [k for k, p in enumerate(self.parameters.free) if p.group.constraint is type(self)]

    @abstractmethod
    def check(self, theta: np.ndarray, cap: float) -> None:
        """Refuse values outside the set, and say why. `cap` is the largest persistence."""

    @abstractmethod
    def log_integrals(self, priors: Sequence[Any], cap: float) -> Iterator[LogIntegral]:
        """Yield the factors of the prior's integral over the set.

        `priors` has an entry for each free parameter.
        """

    @abstractmethod
    def inequalities(self, positions: np.ndarray, cap: float) -> Inequalities:
        """Return the linear and nonlinear inequalities that these entries of theta can reach."""

    def bijector(self, cap: float) -> Bijector | None:
        """Return a bijector onto the set, if there is one.

        Without one, each parameter is mapped onto its own range, and the constraint is a hard
        boundary for the sampler.
        """
        return None

    def whitening_bijector(self, covariance: np.ndarray) -> Bijector | None:
        """Return a bijector that straightens the posterior, given the residuals' covariance.

        Only models of the whole covariance are asked. Its image may be larger than the set.
        """
        return None

    def check_fixed(self) -> None:
        """Refuse fixed values that leave the set empty."""
        return

    def fixed_on_boundary(self, theta: np.ndarray, moved: np.ndarray) -> list[str]:
        """Name the quantities that are on the boundary both at theta and at all the points `moved`.

        Those are points that a null hypothesis allows.
        """
        return []

    def explosion_warning(self, thetas: np.ndarray) -> str | None:
        """Return a warning if the set admits these rows of thetas although they are explosive."""
        return None

    def fit_warnings(self, optimum: MLEPoint) -> Iterator[FitWarning]:
        yield from ()


def joint_constraints(parameters: Parameters) -> list[JointConstraint]:
    kinds = dict.fromkeys(p.group.constraint for p in parameters.all)
    return [kind(parameters) for kind in kinds if kind is not None]
