"""Distributions of the errors, each with mean 0 and variance 1 in every coordinate."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from eccc_jax.exceptions import ModelError
from eccc_jax.messages import Advice, Message
from eccc_jax.model.blocks import Block, Blocks, Parameter, ParameterGroup
from eccc_jax.model.distributions import PriorDensity
from eccc_jax.model.joint_constraints import FitWarning, MLEPoint
from eccc_jax.model.linalg import Tensor, each, total
from eccc_jax.model.parts.interface import Columns, Part

SKEW = ParameterGroup(
    "skew",
    PriorDensity(0.0, 1.25**2),
    0,
    open=True,
    default=1.0,
    null_value=1.0,
    search=(0.02, 50.0),
)
NU = ParameterGroup(
    "nu",
    PriorDensity(8.0, 100.0),
    lower=2,
    open=True,
    shrunk=PriorDensity(rate=0.04),
    default=8.0,
    null_value=math.inf,
    scale_hint=6.0,
    search=(2.01, 500.0),
    log_search=(2.01, 500.0),
)
DELTA = ParameterGroup(
    "delta",
    PriorDensity(8.0, 100.0),
    lower=0,
    open=True,
    default=1.5,
    null_value=2.0,
    scale_hint=1.5,
    search=(0.1, 50.0),
    log_search=(0.1, 50.0),
)


class Kernel(NamedTuple):
    """The log density, up to a constant, is `term` + power * log(`factor`).

    The power is the same on every date, so the likelihood can multiply the factors and take one
    logarithm.
    """

    term: Array | float = 0.0
    factor: Array | float = 1.0


@dataclass(frozen=True)
class Errors(Part):
    """A symmetric distribution, and its skewed form after Bauwens and Laurent (2005)."""

    skew: bool = field(default=False, kw_only=True)
    title: ClassVar[str] = ""
    """The distribution's name in a sentence, if it is not that of the class."""
    shares_a_scale: ClassVar[bool] = False
    """This is true for a scale mixture of normals; otherwise the coordinates are independent."""
    groups: ClassVar[tuple[ParameterGroup, ...]] = (SKEW,)

    @property
    def gaussian(self) -> bool:
        return False

    @property
    def elliptical(self) -> bool:
        """Say whether every weighted sum is normal, or Student-t with `degrees_of_freedom`."""
        return False

    @property
    def correlated(self) -> bool:
        """Say whether the coordinates are correlated, as skewed ones that share a scale are."""
        return self.skew and self.shares_a_scale

    def describe(self) -> str:
        return f"{'skewed ' if self.skew else ''}{self.title or type(self).__name__} errors"

    def degrees_of_freedom(self, p: Blocks) -> Array | None:
        return None

    def light_tails(self, p: Any) -> bool:
        """Say whether E exp(c z) is finite for every c, in all the draws."""
        return False

    def covariance(self, p: Blocks) -> Array:
        """Return the covariance matrix of `correlated` errors.

        It uses that E|x_i||x_j| is 2/pi in a scale mixture of normals.
        """
        lean = (p["skew"] - p["unskew"]) / p["skew_sd"]
        between = (2 / jnp.pi - p["mean_abs"] ** 2) * jnp.outer(lean, lean)
        return jnp.where(jnp.eye(len(lean), dtype=bool), 1.0, between)

    def _shape_parameters(self) -> list[Parameter]:
        return []

    @abstractmethod
    def _constants(self, p: Blocks, n: int) -> Blocks:
        """Return `log_constant`, a coordinate's `mean_abs`, and whatever `_kernel` needs."""

    @abstractmethod
    def _kernel(self, p: Blocks, x: Tensor) -> Kernel: ...

    @abstractmethod
    def _draw(self, p: Blocks, key: Array, shape: tuple[int, int]) -> Array: ...

    def blocks(self, columns: Columns) -> list[Block]:
        skews = [
            Parameter(f"skew[{y}]", SKEW, (i,), f"skew of {y}'s errors; 1 is symmetric")
            for i, y in enumerate(columns.series)
        ]
        shapes = [Block(shape.name, (), [shape]) for shape in self._shape_parameters()]
        return [Block("skew", (len(skews),), skews), *shapes] if self.skew else shapes

    def prepare(self, p: Blocks, n: int) -> Blocks:
        constants = {"power": jnp.zeros(()), **self._constants(p, n)}
        if self.skew:
            gamma = p["skew"]
            shift = constants["mean_abs"] * (gamma - 1 / gamma)
            sd = jnp.sqrt(gamma**2 + gamma**-2 - 1 - shift**2)
            constants["log_constant"] += jnp.log(2 * sd / (gamma + 1 / gamma)).sum()
            constants |= {"shift": shift, "skew_sd": sd, "unskew": 1 / gamma}
        return constants

    def kernel(self, p: Blocks, z: Tensor) -> Kernel:
        if self.skew:
            z = z * p["skew_sd"] + p["shift"]
            z = each(lambda x, up, down: x * jnp.where(x < 0, down, up), z, p["unskew"], p["skew"])
        return self._kernel(p, z)

    def log_product(self, p: Blocks, count: Array, terms: Array, log_factors: Array) -> Array:
        """Return the log density of `count` observations, from the sums over their kernels."""
        return count * p["log_constant"] + terms + p["power"] * log_factors

    def log_density(self, p: Blocks, z: Tensor) -> Array:
        term, factor = self.kernel(p, z)
        return p["log_constant"] + term + p["power"] * jnp.log(factor)

    def draw(self, p: Blocks, key: Array, shape: tuple[int, int]) -> Array:
        """Draw independent error vectors, in an array of shape (periods, N)."""
        size_key, side_key = jax.random.split(key)
        x = self._draw(p, size_key, shape)
        if not self.skew:
            return x
        gamma = p["skew"]
        positive = jax.random.uniform(side_key, shape) < gamma**2 / (1 + gamma**2)
        return (jnp.abs(x) * jnp.where(positive, gamma, -1 / gamma) - p["shift"]) / p["skew_sd"]


@dataclass(frozen=True)
class Normal(Errors):
    """Normal errors."""

    title: ClassVar[str] = "normal"

    @property
    def gaussian(self) -> bool:
        return not self.skew

    @property
    def elliptical(self) -> bool:
        return not self.skew

    def light_tails(self, p: Any) -> bool:
        return True

    def _constants(self, p: Blocks, n: int) -> Blocks:
        return {
            "log_constant": jnp.asarray(-n / 2 * math.log(2 * math.pi)),
            "mean_abs": jnp.asarray(math.sqrt(2 / math.pi)),
        }

    def _kernel(self, p: Blocks, x: Tensor) -> Kernel:
        return Kernel(term=-0.5 * total(x * x))

    def _draw(self, p: Blocks, key: Array, shape: tuple[int, int]) -> Array:
        return jax.random.normal(key, shape)


@dataclass(frozen=True)
class StudentT(Errors):
    """Multivariate Student-t errors; the degrees of freedom are estimated unless `nu` is given."""

    nu: float | None = None
    title: ClassVar[str] = "Student-t"
    shares_a_scale: ClassVar[bool] = True
    groups: ClassVar[tuple[ParameterGroup, ...]] = (NU,)

    def __post_init__(self) -> None:
        if self.nu is not None and not (isinstance(self.nu, Real) and 2 < self.nu < math.inf):
            raise ModelError(
                f"nu must be a finite number above 2, or None to estimate it; got {self.nu!r}."
            )

    @property
    def elliptical(self) -> bool:
        return not self.skew

    def describe(self) -> str:
        return super().describe() + (f" with {self.nu:g} degrees of freedom" if self.nu else "")

    def degrees_of_freedom(self, p: Blocks) -> Array:
        return p["nu"]

    def fit_warnings(self, optimum: MLEPoint) -> Iterator[FitWarning]:
        if "nu" in optimum.boundary and optimum.parameters.arrays(optimum.theta)["nu"] > 100:
            text = "nu is at its upper limit: the errors have no fat tails. Use Normal errors."
            yield FitWarning(text, ["nu"])

    def _shape_parameters(self) -> list[Parameter]:
        return [Parameter("nu", NU, meaning="degrees of freedom", fixed=self.nu)]

    def _constants(self, p: Blocks, n: int) -> Blocks:
        nu = p["nu"]
        return {
            "log_constant": _log_gamma_ratio(nu / 2, n / 2) - n / 2 * jnp.log((nu - 2) * jnp.pi),
            "mean_abs": jnp.sqrt((nu - 2) / jnp.pi) * jnp.exp(_log_gamma_ratio(nu / 2, -0.5)),
            "power": -(nu + n) / 2,
            "precision": 1 / (nu - 2),
        }

    def _kernel(self, p: Blocks, x: Tensor) -> Kernel:
        return Kernel(factor=1 + p["precision"] * total(x * x))

    def _draw(self, p: Blocks, key: Array, shape: tuple[int, int]) -> Array:
        normal_key, mixing_key = jax.random.split(key)
        mixing = jax.random.chisquare(mixing_key, p["nu"], (shape[0], 1))
        return jax.random.normal(normal_key, shape) * jnp.sqrt((p["nu"] - 2) / mixing)


@dataclass(frozen=True)
class GED(Errors):
    """Independent generalised error coordinates: `delta` = 2 is normal, and 1 is Laplace."""

    groups: ClassVar[tuple[ParameterGroup, ...]] = (DELTA,)

    def light_tails(self, p: Any) -> bool:
        return bool((p["delta"] > 1).all())

    def fit_warnings(self, optimum: MLEPoint) -> Iterator[FitWarning]:
        free = zip(optimum.parameters.free, optimum.theta, strict=True)
        if any(p.group == DELTA and value <= 1 for p, value in free):
            lead = (
                "delta is at most 1, where the GED has a cusp at every observation: the maximum "
                "may be a local one, and only "
            )
            yield FitWarning(
                Message(lead, Advice.OUTER_PRODUCT, " has a meaning. Use Student-t errors.")
            )

    def _shape_parameters(self) -> list[Parameter]:
        return [Parameter("delta", DELTA, meaning="shape of the errors; 2 is normal")]

    def _constants(self, p: Blocks, n: int) -> Blocks:
        delta = p["delta"]
        log_rate = (gammaln(3 / delta) - gammaln(1 / delta)) / 2
        return {
            "log_constant": n * (jnp.log(delta / 2) + log_rate - gammaln(1 / delta)),
            "mean_abs": jnp.exp(gammaln(2 / delta) - gammaln(1 / delta) - log_rate),
            "rate": jnp.exp(log_rate),
        }

    def _kernel(self, p: Blocks, x: Tensor) -> Kernel:
        def power(size: Array) -> Array:
            zero = size == 0  # Zero is kept out of the logarithm, so gradients stay finite.
            return jnp.where(zero, 0.0, jnp.exp(p["delta"] * jnp.log(jnp.where(zero, 1.0, size))))

        return Kernel(term=-total(each(power, each(jnp.abs, x) * p["rate"])))

    def _draw(self, p: Blocks, key: Array, shape: tuple[int, int]) -> Array:
        delta: Any = p["delta"]  # JAX's annotation asks for a float, but a traced value serves.
        return jax.random.generalized_normal(key, delta, shape) / p["rate"]


def _log_gamma_ratio(x: Array, step: float) -> Array:
    """Return log Gamma(x + step) - log Gamma(x), by a series where the difference would cancel."""
    series = step * jnp.log(x) + step * (step - 1) / (2 * x) * (1 - (2 * step - 1) / (6 * x))
    return jnp.where(x > 1e5, series, gammaln(x + step) - gammaln(x))
