"""Priors: independent densities by group of parameters, truncated to the admissible set."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from eccc_jax.exceptions import ModelError, suggest
from eccc_jax.model.blocks import Parameter
from eccc_jax.model.distributions import PriorDensity
from eccc_jax.model.parts.interface import Part, check_hooks
from eccc_jax.model.parts.variance.stationarity.constraint import Stationarity

_RATE = 2.5
"""This is the rate of the exponential prior on persistence, which makes it as dense at zero as
Woźniak's half-normal.
"""


@dataclass(frozen=True)
class Prior:
    """The prior of a model. Make one with `Prior.diffuse`, `.shrinkage` or `.unit_free`.

    The first two are in the units of the data, and suit returns in percent.
    """

    variances: tuple[float, float] | None = None
    """These are (lambda1, lambda2) of the shrinkage prior, or None for the diffuse one."""
    max_persistence: float = 1.0
    replaced: tuple[tuple[str, Any], ...] = ()

    def __init_subclass__(cls) -> None:
        check_hooks(cls)

    def __post_init__(self) -> None:
        for name, value in zip(("lambda1", "lambda2"), self.variances or (), strict=False):
            if not (isinstance(value, Real) and 0 < value < math.inf):
                raise ModelError(f"{name} is a variance and must be positive; got {value!r}.")
        if not (isinstance(self.max_persistence, Real) and 0 < self.max_persistence <= 1):
            raise ModelError(f"max_persistence must be in (0, 1]; got {self.max_persistence!r}.")

    @classmethod
    def diffuse(cls, max_persistence: float = 1.0) -> "Prior":
        """Return the prior of Fioruci, Ehlers and Louzada, which has wide truncated normals."""
        return cls(None, max_persistence)

    @classmethod
    def shrinkage(
        cls, lambda1: float = 100.0, lambda2: float = 0.1, max_persistence: float = 1.0
    ) -> "Prior":
        """Return Woźniak's prior.

        It has the variance `lambda1` for the mean and omega, and `lambda2` for the dynamics.
        """
        return cls((lambda1, lambda2), max_persistence)

    @classmethod
    def unit_free(cls, max_persistence: float = 1.0) -> "Prior":
        """Return a prior in units of each column's standard deviation.

        No answer then depends on the data's units. The prior penalises persistence equally, whether
        a variance has it from its own past or from a spillover.
        """
        return UnitFree(None, max_persistence)

    def replace(self, distributions: Mapping[str, Any]) -> "Prior":
        """Return a copy in which each named group, such as "nu" or "A", has a NumPyro distribution.

        A scalar distribution applies to each parameter of its group; "rho" also takes `LKJ`.
        """
        from numpyro import distributions as dist

        groups = Part.known_groups()
        for group, given in distributions.items():
            if group not in groups:
                raise ModelError(f"There is no group {group!r}. {suggest(group, groups)}")
            if not isinstance(given, dist.Distribution) or given.is_discrete:
                raise ModelError(f"The prior of {group} must be a continuous NumPyro distribution.")
            if given.batch_shape or (
                given.event_shape and (group, type(given)) != ("rho", dist.LKJ)
            ):
                raise ModelError(
                    f"The prior of {group} has shape {given.shape()}. Give a scalar distribution, "
                    "which applies to each parameter of the group, or LKJ for rho."
                )
        replaced = dict(self.replaced) | dict(distributions)
        return dataclasses.replace(self, replaced=tuple(replaced.items()))

    def distribution(self, parameter: Parameter) -> Any:
        """Return a parameter's prior: the user's distribution, or else a `PriorDensity`."""
        return dict(self.replaced).get(parameter.group_name) or self._built_in(parameter)

    def describe(self) -> str:
        """Describe the prior in words, leaving out any distributions given to `replace`."""
        if not self.variances:
            return "diffuse"
        level, dynamics = self.variances
        return f"shrinkage, with variances {level:g} for levels and {dynamics:g} for dynamics"

    def _built_in(self, parameter: Parameter) -> PriorDensity:
        group = parameter.group
        if isinstance(group.prior, PriorDensity):
            return group.shrunk if self.variances and group.shrunk else group.prior
        level, dynamics = self.variances or (group.diffuse,) * 2
        return PriorDensity(0.0, level if group.prior == "level" else dynamics)


@dataclass(frozen=True)
class UnitFree(Prior):
    """This is the prior that `Prior.unit_free` returns."""

    def describe(self) -> str:
        return "unit-free"

    def _built_in(self, parameter: Parameter) -> PriorDensity:
        group, scale = parameter.group, parameter.scale
        if isinstance(group.prior, PriorDensity):
            return group.shrunk or group.prior
        if group.prior == "level":
            return PriorDensity(0.0, scale**2)
        if group.constraint is Stationarity:
            return PriorDensity(rate=_RATE * group.weight / scale)
        return PriorDensity(0.0, 0.1 * scale**2)
