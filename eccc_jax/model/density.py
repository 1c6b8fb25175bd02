"""The prior and the posterior density, without the prior's normalising constant."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from eccc_jax.exceptions import ModelError
from eccc_jax.model import linalg
from eccc_jax.model.distributions import PriorDensity
from eccc_jax.model.likelihood import Likelihood
from eccc_jax.model.parameters import Layout, Origins, Parameters
from eccc_jax.model.prior import Prior
from eccc_jax.runtime.settings import own_settings


class PriorKernel(NamedTuple):
    """A pytree for the log prior of the padded theta, before truncation and normalisation."""

    mean: np.ndarray
    precision: np.ndarray
    rate: np.ndarray
    cap: float
    replaced: tuple[tuple[Any, Layout], ...]
    """Each distribution from NumPyro, with the positions of its argument in theta."""
    origins: Origins | None
    """The built-in densities are centred on these offsets, which depend on the data's units."""
    scaled_by_delta: np.ndarray

    @classmethod
    def of(cls, parameters: Parameters, prior: Prior) -> "PriorKernel":
        priors = prior.distributions(parameters)
        built_in = [x if isinstance(x, PriorDensity) else PriorDensity() for x in priors]
        mean, variance, rate = np.reshape(built_in, (-1, 3)).T
        mean, precision, rate = parameters.pad(np.array([mean, 1 / variance, rate]))
        replaced = tuple(_others(priors, parameters))
        scaled = parameters.pad(np.array([p.group.scaled_by_delta for p in parameters.free]))
        cap = float(prior.max_persistence)
        return cls(mean, precision, rate, cap, replaced, parameters.origins, scaled)

    def __call__(self, theta: Array, adcc_delta: Array | None) -> Array:
        """Evaluate the log kernel.

        The prior of asymmetric DCC's g applies to g times `adcc_delta`, so that the normalising
        constant does not depend on the correlation target.
        """
        value = jnp.zeros(())
        if adcc_delta is not None:
            theta = jnp.where(self.scaled_by_delta, theta * adcc_delta, theta)
            value += self.scaled_by_delta.sum() * jnp.log(adcc_delta)
        x = theta - self.origins.at(theta) if self.origins else theta
        value -= jnp.sum(0.5 * self.precision * (x - self.mean) ** 2 + self.rate * x)
        for prior, (source, fixed) in self.replaced:
            x = jnp.where(source >= 0, theta[source], fixed)
            if prior.event_shape:  # LKJ is a power of the determinant.
                eye = jnp.eye(len(x))
                log_determinant = linalg.log_determinant(eye + x + x.T)
                value += prior.log_prob(eye) + (prior.concentration - 1) * log_determinant
            else:
                value += jnp.where(prior.support(x), prior.log_prob(x), -jnp.inf).sum()
        return value


def _others(priors: list[Any], parameters: Parameters) -> Iterator[tuple[Any, Layout]]:
    """Pair each NumPyro distribution with its argument. The many Cauchy ones become a batch."""
    members: dict[Any, list[int]] = {}
    for k, prior in enumerate(priors):
        if not isinstance(prior, PriorDensity):
            key = "Cauchy" if type(prior).__name__ == "Cauchy" else id(prior)
            members.setdefault(key, []).append(k)
    for key, positions in members.items():
        prior = priors[positions[0]]
        if key == "Cauchy":
            loc, scale = np.array([(priors[k].loc, priors[k].scale) for k in positions], float).T
            with own_settings():
                prior = type(prior)(loc, scale, validate_args=False)
        own = Layout(np.array(positions), np.zeros(len(positions)))
        yield prior, _lower_triangle(prior, parameters) if prior.event_shape else own


def _lower_triangle(prior: Any, parameters: Parameters) -> Layout:
    """Locate the argument of an LKJ prior."""
    members = [(k, p) for k, p in enumerate(parameters.all) if p.group_name == "rho"]
    if prior.event_shape != (parameters.n,) * 2:
        raise ModelError(
            f"The LKJ prior has dimension {prior.dimension}, for {parameters.n} series."
        )
    source, fixed = np.full(prior.event_shape, -1), np.zeros(prior.event_shape)
    for k, p in members:
        source[p.entry], fixed[p.entry] = parameters.source[k], parameters.fixed[k]
    return Layout(source, fixed)


class Density(NamedTuple):
    """The unnormalised log posterior is a pytree, so pass it to compiled code as an argument.

    Its methods take the padded theta.
    """

    likelihood: Likelihood
    prior: PriorKernel

    def log_prior(self, theta: Array) -> Array:
        value = self.prior(theta, self.likelihood.adcc_delta(theta))
        inside = self.likelihood.admissible(theta, self.prior.cap)
        return jnp.where(inside & jnp.isfinite(value), value, -jnp.inf)

    def terms(self, theta: Array) -> tuple[Array, Array]:
        """Return the log likelihood and the log prior; both are -inf if either is not finite."""
        log_likelihood, log_prior = self.likelihood.unchecked(theta), self.log_prior(theta)
        finite = jnp.isfinite(log_likelihood + log_prior)
        return jnp.where(finite, log_likelihood, -jnp.inf), jnp.where(finite, log_prior, -jnp.inf)

    def summed(self, theta: Array) -> Array:
        """Give the same log density as a plain sum over the observations.

        It is slower for a batch, but its gradient compiles faster.
        """
        terms = self.likelihood.pointwise(theta)
        value = jnp.where(self.likelihood.sample.rows.in_likelihood, terms, 0.0).sum()
        value += self.log_prior(theta)
        return jnp.where(jnp.isfinite(value), value, -jnp.inf)

    def __call__(self, theta: Array) -> Array:
        log_likelihood, log_prior = self.terms(theta)
        return log_likelihood + log_prior
