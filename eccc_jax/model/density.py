"""The posterior density up to the prior's constant."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from eccc_jax.model.likelihood import Likelihood
from eccc_jax.model.prior.kernel import PriorKernel


class Density(NamedTuple):
    """A pytree: pass it to compiled code as an argument. Its methods take the padded theta."""

    likelihood: Likelihood
    prior: PriorKernel

    def log_prior(self, theta: Array) -> Array:
        value = self.prior(theta, self.likelihood.stretch(theta))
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
        scored = self.likelihood.sample.rows.scored
        value = jnp.where(scored, self.likelihood.pointwise(theta), 0.0).sum() + self.log_prior(
            theta
        )
        return jnp.where(jnp.isfinite(value), value, -jnp.inf)

    def __call__(self, theta: Array) -> Array:
        log_likelihood, log_prior = self.terms(theta)
        return log_likelihood + log_prior
