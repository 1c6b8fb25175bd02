"""Priors: independent densities by group of parameters, truncated to the admissible set."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from eccc_jax.exceptions import ModelError, suggest
from eccc_jax.model import linalg
from eccc_jax.model.blocks import Blocks, Parameter
from eccc_jax.model.parameters import Parameters

_LEVELS = ("const", "ar", "beta", "omega", "het")
_DYNAMICS = ("A", "G", "B", "corr_a", "corr_b")
GROUPS = (*_LEVELS, *_DYNAMICS, "rho", "skew", "nu", "delta")


class Law(NamedTuple):
    """A built-in density before truncation: exp(-(x - mean)² / (2 variance) - rate x).

    It is normal; or, with an infinite variance, exponential or flat.
    """

    mean: float = 0.0
    variance: float = math.inf
    rate: float = 0.0


@dataclass(frozen=True)
class Prior:
    """The prior of a model. Make one with `Prior.diffuse` or `Prior.shrinkage`.

    Priors are in the units of the data, and the built-in ones suit returns in percent.
    """

    variances: tuple[float, float] | None = None
    """(lambda1, lambda2) of the shrinkage prior; None for the diffuse one."""
    max_persistence: float = 1.0
    replaced: tuple[tuple[str, Any], ...] = ()

    def __post_init__(self) -> None:
        for name, value in zip(("lambda1", "lambda2"), self.variances or (), strict=False):
            if not (isinstance(value, Real) and 0 < value < math.inf):
                raise ModelError(f"{name} is a variance and must be positive; got {value!r}.")
        if not (isinstance(self.max_persistence, Real) and 0 < self.max_persistence <= 1):
            raise ModelError(f"max_persistence must be in (0, 1]; got {self.max_persistence!r}.")

    @classmethod
    def diffuse(cls, max_persistence: float = 1.0) -> "Prior":
        """The prior of Fioruci, Ehlers and Louzada: wide truncated normals."""
        return cls(None, max_persistence)

    @classmethod
    def shrinkage(
        cls, lambda1: float = 100.0, lambda2: float = 0.1, max_persistence: float = 1.0
    ) -> "Prior":
        """Woźniak's prior: variance `lambda1` for the mean and omega, `lambda2` for dynamics."""
        return cls((lambda1, lambda2), max_persistence)

    def replace(self, distributions: Mapping[str, Any]) -> "Prior":
        """A copy in which each named group, such as "nu" or "A", has a NumPyro distribution.

        A scalar distribution applies to each parameter of its group; "rho" also takes `LKJ`.
        """
        from numpyro import distributions as dist

        for group, law in distributions.items():
            if group not in GROUPS:
                raise ModelError(f"There is no group {group!r}. {suggest(group, GROUPS)}")
            if not isinstance(law, dist.Distribution) or law.is_discrete:
                raise ModelError(f"The prior of {group} must be a continuous NumPyro distribution.")
            if law.batch_shape or (law.event_shape and (group, type(law)) != ("rho", dist.LKJ)):
                raise ModelError(
                    f"The prior of {group} has shape {law.shape()}. Give a scalar distribution, "
                    "which applies to each parameter of the group, or LKJ for rho."
                )
        replaced = dict(self.replaced) | dict(distributions)
        return dataclasses.replace(self, replaced=tuple(replaced.items()))

    def law(self, parameter: Parameter) -> Any:
        """A `Law`, or the user's distribution."""
        group = parameter.group
        if group in dict(self.replaced):
            return dict(self.replaced)[group]
        level, dynamics = self.variances or (100.0, 100.0)
        if group == "nu" and self.variances:
            return Law(rate=0.04)
        return {
            **dict.fromkeys(_LEVELS, Law(0.0, level)),
            **dict.fromkeys(_DYNAMICS, Law(0.0, dynamics)),
            "rho": Law(),
            "skew": Law(0.0, 1.25**2),
            "nu": Law(8.0, 100.0),
            "delta": Law(8.0, 100.0),
        }[group]


def support(law: Any) -> tuple[float, float]:
    """The ends of a distribution's own range."""
    own = getattr(law, "support", None)
    return float(getattr(own, "lower_bound", -math.inf)), float(
        getattr(own, "upper_bound", math.inf)
    )


class PriorKernel(NamedTuple):
    """The log prior of the padded theta, without its constant or its truncation. A pytree."""

    mean: np.ndarray
    precision: np.ndarray
    rate: np.ndarray
    cap: float
    replaced: tuple[tuple[Any, np.ndarray], ...]
    """Each of the user's distributions, and the positions in theta that it covers."""

    @classmethod
    def of(cls, prior: Prior, parameters: Parameters, n: int) -> "PriorKernel":
        laws = [prior.law(parameter) for parameter in parameters.free]
        built_in = np.reshape([law if isinstance(law, Law) else Law() for law in laws], (-1, 3))
        mean, variance, rate = built_in.T
        replaced = []
        for group, law in prior.replaced:
            if all(parameter.group != group for parameter in parameters.all):
                raise ModelError(f"The prior names {group}, which this model does not have.")
            if law.event_shape not in ((), (n, n)):
                raise ModelError(f"The LKJ prior has dimension {law.dimension}, for {n} series.")
            if positions := [k for k, p in enumerate(parameters.free) if p.group == group]:
                replaced.append((law, np.array(positions)))
        mean, precision, rate = parameters.pad(np.array([mean, 1 / variance, rate]))
        return cls(mean, precision, rate, float(prior.max_persistence), tuple(replaced))

    def __call__(self, theta: Array, p: Blocks) -> Array:
        value = -jnp.sum(0.5 * self.precision * (theta - self.mean) ** 2 + self.rate * theta)
        for law, positions in self.replaced:
            if law.event_shape:  # LKJ is a power of the determinant.
                eye = jnp.eye(len(p["rho"]))
                log_determinant = linalg.log_determinant(eye + p["rho"] + p["rho"].T)
                value += law.log_prob(eye) + (law.concentration - 1) * log_determinant
            else:
                x = theta[positions]
                value += jnp.where(law.support(x), law.log_prob(x), -jnp.inf).sum()
        return value
