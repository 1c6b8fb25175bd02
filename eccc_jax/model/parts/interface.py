"""What every part owns. `Variance`, `Correlation` and `Errors` add the step of each kind."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from jax import Array

from eccc_jax.exceptions import ModelError
from eccc_jax.model.blocks import Block, Blocks, ParameterGroup, PerEquation
from eccc_jax.model.joint_constraints import FitWarning, MLEPoint
from eccc_jax.model.parameters import Parameters

_HOOKS = {"families": "groups", "idle": "unidentified", "doubts": "fit_warnings"}
"""Maps each name that is no longer read to the hook that replaces it."""
_HOOKS |= {"level": "conditional_variance", "whole": "models_covariance", "kinked": "nonsmooth"}
_HOOKS |= {"settled": "steady_state", "decay": "persistence_summary", "unscored": "presample_size"}
_HOOKS |= {"stretches": "is_asymmetric", "stretch": "adcc_delta", "load": "effective_persistence"}
_HOOKS |= {"news": "arch_weight", "law": "distribution"}


class Columns(NamedTuple):
    """The modelled series, and the standard deviation of each column of the data."""

    series: tuple[str, ...]
    spread: Mapping[str, float]


class Draft(NamedTuple):
    """What the parts' starting values are made from."""

    parameters: Parameters
    theta: np.ndarray
    """The user's values where `given`, and elsewhere each family's usual one."""
    given: np.ndarray
    moments: np.ndarray
    """The second moments of the least-squares residuals, N x N."""


class Part(ABC):
    """A frozen dataclass that holds a form and no data, so that it can be compiled in.

    Its methods on `p`, the arrays that `blocks` declares, run under JAX. Written with `linalg`,
    they serve both arrays and unrolled scalars.
    """

    groups: ClassVar[tuple[ParameterGroup, ...]] = ()
    linear: ClassVar[bool] = False
    """True if its state follows x' = M x + c, where only c depends on the row."""

    def __init_subclass__(cls) -> None:
        """`linear` is not inherited, as a subclass may have a step of its own."""
        check_hooks(cls)
        cls.linear = vars(cls).get("linear", False)

    @abstractmethod
    def blocks(self, columns: Columns) -> list[Block]:
        """Its parameters. Their families give the ranges, priors and joint conditions."""

    def describe(self) -> str:
        """The part in words, to stand in a list of a model's parts."""
        return type(self).__name__

    def prepare(self, p: Blocks, n: int) -> Blocks:
        """What its step needs beyond the parameters, computed once."""
        return {}

    def admissible(self, p: Blocks, cap: Array | float) -> Array | bool:
        """Whether its joint conditions hold, with every persistence below `cap`."""
        return True

    def starts(self, draft: Draft) -> list[dict[str, float]]:
        """Sets of values by name to climb from, the likeliest first."""
        return [{}]

    def unidentified(self, parameters: Parameters, theta: np.ndarray) -> list[int]:
        """The positions in theta that have no effect at these values."""
        return []

    def fit_warnings(self, optimum: MLEPoint) -> Iterator[FitWarning]:
        """What makes a maximum likelihood estimate of this part doubtful."""
        yield from ()

    @classmethod
    def known_groups(cls) -> list[str]:
        """The names of the families of all parts."""
        inherited = (name for kind in cls.__subclasses__() for name in kind.known_groups())
        return list(dict.fromkeys([*(group.name for group in cls.groups), *inherited]))


Names = str | Sequence[str] | Mapping[str, str | Sequence[str]] | None


def check_hooks(cls: type) -> None:
    """Refuse a subclass that defines a hook under an obsolete name, which nothing would read.

    The name is free for other uses: in a class that has no such hook or that also defines the
    present name, and for a value where the hook is a method, such as a field called `decay`.
    """
    own = vars(cls)
    for old, new in _HOOKS.items():
        unread = old in own and new not in own and hasattr(cls, new)
        if unread and callable(own[old]) == callable(getattr(cls, new)):
            raise ModelError(f"{cls.__name__}.{old} would be ignored. Rename it to `{new}`.")


def column_names(argument: str, given: Names) -> PerEquation:
    """Read an argument that names columns of the data."""

    def read(names: object) -> tuple[str, ...]:
        listed = [names] if isinstance(names, str) else names
        if not isinstance(listed, list | tuple) or not all(isinstance(n, str) for n in listed):
            raise ModelError(
                f"{argument} takes names of columns of the data, such as ['x1'] or "
                f"{{'honda': ['x1']}}; got {type(names).__name__}. Join the values to the returns "
                "as named columns."
            )
        return tuple(dict.fromkeys(listed))

    if isinstance(given, PerEquation):
        return given
    if isinstance(given, Mapping):
        return PerEquation(by_series=tuple((str(k), read(v)) for k, v in given.items()))
    return PerEquation(() if given is None else read(given))


def listed(names: list[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")


def with_features(name: str, features: Sequence[str], regressors: Sequence[str] = ()) -> str:
    """A part's description from its name and its optional features; empty ones are left out."""
    named = f"the regressor{'s' * (len(regressors) > 1)} {listed(list(regressors))}"
    present = [*filter(None, features), *[named] * bool(regressors)]
    return f"{name} with {' and '.join(present)}" if present else name
