"""The posterior density up to the prior's constant."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from eccc_jax.exceptions import ModelError
from eccc_jax.model import linalg
from eccc_jax.model.distributions import PriorDensity
from eccc_jax.model.likelihood import Likelihood
from eccc_jax.model.parameters import Layout, Origins, Parameters


class PriorKernel(NamedTuple):
    """The log prior of the padded theta, without its constant or its truncation. A pytree."""

    mean: np.ndarray
    precision: np.ndarray
    rate: np.ndarray
    cap: float
    replaced: tuple[tuple[Any, Layout], ...]
    """Each of the user's distributions, and where theta has its argument."""
    origins: Origins | None
    """Where the built-in laws have their zeros."""
    scaled_by_delta: np.ndarray

    @classmethod
    def of(
        cls,
        laws: Sequence[Any],
        replaced: Sequence[tuple[str, Any]],
        cap: float,
        parameters: Parameters,
    ) -> "PriorKernel":
        """`laws` has one for each of theta, and `replaced` the user's own by group."""
        built_in = np.reshape(
            [law if isinstance(law, PriorDensity) else PriorDensity() for law in laws], (-1, 3)
        )
        mean, variance, rate = built_in.T
        mean, precision, rate = parameters.pad(np.array([mean, 1 / variance, rate]))
        own = [(law, _argument(group, law, parameters)) for group, law in replaced]
        own = [(law, layout) for law, layout in own if (layout.source >= 0).any()]
        scaled_by_delta = parameters.pad(
            np.array([p.group.scaled_by_delta for p in parameters.free])
        )
        return cls(
            mean, precision, rate, float(cap), tuple(own), parameters.origins, scaled_by_delta
        )

    def __call__(self, theta: Array, adcc_delta: Array | None) -> Array:
        """The laws are those of the stretched values, so that the constant does not vary."""
        value = jnp.zeros(())
        if adcc_delta is not None:
            theta = jnp.where(self.scaled_by_delta, theta * adcc_delta, theta)
            value += self.scaled_by_delta.sum() * jnp.log(adcc_delta)
        x = theta - self.origins.at(theta) if self.origins else theta
        value -= jnp.sum(0.5 * self.precision * (x - self.mean) ** 2 + self.rate * x)
        for law, (source, fixed) in self.replaced:
            x = jnp.where(source >= 0, theta[source], fixed)
            if law.event_shape:  # LKJ is a power of the determinant.
                eye = jnp.eye(len(x))
                log_determinant = linalg.log_determinant(eye + x + x.T)
                value += law.log_prob(eye) + (law.concentration - 1) * log_determinant
            else:
                value += jnp.where(law.support(x), law.log_prob(x), -jnp.inf).sum()
        return value


def _argument(group: str, law: Any, parameters: Parameters) -> Layout:
    """A group's free parameters or, for the law of a matrix, its whole lower triangle."""
    members = [(k, p) for k, p in enumerate(parameters.all) if p.group_name == group]
    if not members:
        raise ModelError(f"The prior names {group}, which this model does not have.")
    if not law.event_shape:
        positions = np.flatnonzero([p.group_name == group for p in parameters.free])
        return Layout(positions, np.zeros(len(positions)))
    if law.event_shape != (parameters.n,) * 2:
        raise ModelError(f"The LKJ prior has dimension {law.dimension}, for {parameters.n} series.")
    source, fixed = np.full(law.event_shape, -1), np.zeros(law.event_shape)
    for k, p in members:
        source[p.entry], fixed[p.entry] = parameters.source[k], parameters.fixed[k]
    return Layout(source, fixed)


class Density(NamedTuple):
    """A pytree: pass it to compiled code as an argument. Its methods take the padded theta."""

    likelihood: Likelihood
    prior: PriorKernel

    def log_prior(self, theta: Array) -> Array:
        value = self.prior(theta, self.likelihood.adcc_delta(theta))
        inside = self.likelihood.admissible(theta, self.prior.cap)
        return jnp.where(inside & jnp.isfinite(value), value, -jnp.inf)

    def terms(self, theta: Array) -> tuple[Array, Array]:
        """The log likelihood and the log prior, each -inf if either is."""
        log_likelihood, log_prior = self.likelihood.unchecked(theta), self.log_prior(theta)
        finite = jnp.isfinite(log_likelihood + log_prior)
        return jnp.where(finite, log_likelihood, -jnp.inf), jnp.where(finite, log_prior, -jnp.inf)

    def summed(self, theta: Array) -> Array:
        """Give the same log density as a plain sum over the observations.

        It is slower for a batch, but its gradient compiles faster.
        """
        in_likelihood = self.likelihood.sample.rows.in_likelihood
        value = jnp.where(
            in_likelihood, self.likelihood.pointwise(theta), 0.0
        ).sum() + self.log_prior(theta)
        return jnp.where(jnp.isfinite(value), value, -jnp.inf)

    def __call__(self, theta: Array) -> Array:
        log_likelihood, log_prior = self.terms(theta)
        return log_likelihood + log_prior
