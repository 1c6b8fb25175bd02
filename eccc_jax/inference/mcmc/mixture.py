"""The fitted proposal: a mixture of normals, after a map that makes each margin normal."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from eccc_jax.runtime.compiling import computed_once

KNOTS = np.array([-3.7, -2.7, -2.0, -1.3, -0.65, 0.0, 0.65, 1.3, 2.0, 2.7, 3.7])
"""The piecewise linear map of each margin has its knots at these normal scores."""

_SCALES = np.array([1.0, 1.25, 1.7, 3.0])
_LOG_SCALE_WEIGHTS = np.log([0.8, 0.15, 0.04, 0.01])
"""Each component is itself a scale mixture with these weights, so that its tails are heavy."""


class Mixture(NamedTuple):
    """A density on the unconstrained space u.

    It is a pytree, padded like theta, with zeros in the padding of its matrices.
    """

    quantiles: np.ndarray
    """The values of u at which the normal score z equals `KNOTS`; axes (knots, dimensions)."""
    log_weights: np.ndarray
    means: np.ndarray
    roots: np.ndarray
    """Square roots of the covariances of z; axes (components, dimensions, dimensions)."""
    inverse_roots: np.ndarray
    log_determinants: np.ndarray
    active: np.ndarray

    def locate(self, u: Array) -> tuple[Array, Array, Array]:
        """Return the normal score z, the log density, and the component probabilities given u.

        There is one probability for each pair of a component and a scale.
        """
        z, log_slopes = _interpolate(u, self.quantiles, KNOTS[:, None])
        z = jnp.where(self.active, z, 0.0)
        offsets = (self.inverse_roots * self.means[:, None]).sum(-1)
        distances = (self.inverse_roots @ z - offsets) ** 2 @ np.ones(len(z))  # Faster than a sum.
        log_peaks = (self.log_weights - self.log_determinants)[:, None] + _LOG_SCALE_WEIGHTS
        log_peaks -= self.active.sum() * np.log(np.sqrt(2 * np.pi) * _SCALES)
        half_precisions = np.kron(np.eye(len(distances)), 0.5 / _SCALES**2)
        log_terms = log_peaks.ravel() - distances @ half_precisions
        largest = log_terms.max()  # A logsumexp and a softmax, which share their exponentials.
        terms = computed_once(jnp.exp(log_terms - largest))
        total = terms.sum()
        log_slope = jnp.where(self.active, log_slopes, 0.0).sum()
        return z, largest + jnp.log(total) + log_slope, terms / total

    @property
    def component_probs(self) -> Array:
        """Return the marginal probability of each pair of a component and a scale."""
        return jnp.exp(self.log_weights[:, None] + _LOG_SCALE_WEIGHTS).ravel()

    def move(self, uniform: Array, normal: Array, probs: Array, z: Array, step: Array) -> Array:
        """Make a Crank-Nicolson move from z within a component drawn from `probs`, and return u.

        If `probs` comes from `locate` at the same point, the move is reversible with respect to the
        mixture. If it is `component_probs` and `step` is 1, the move is an independent draw.
        """
        below = probs @ np.triu(np.ones((len(probs),) * 2))
        component, scale = jnp.divmod((below[:-1] < uniform).sum(), len(_SCALES))
        mean = self.means[component]
        noise = jnp.asarray(_SCALES)[scale] * (self.roots @ normal)[component]
        moved = mean + jnp.sqrt(1 - step**2) * (z - mean) + step * noise
        return _interpolate(moved, KNOTS[:, None], self.quantiles)[0]

    def draw(self, noise: Array) -> Array:
        """Draw from the mixture, given one uniform number followed by standard normal ones."""
        origin = jnp.zeros_like(noise[1:])
        return self.move(noise[0], noise[1:], self.component_probs, origin, jnp.ones(()))


def _interpolate(x: Array, source: np.ndarray, image: np.ndarray) -> tuple[Array, Array]:
    """Interpolate each entry linearly, also beyond the knots; return values and log slopes."""
    slopes = jnp.diff(image, axis=0) / jnp.diff(source, axis=0)
    bends = jnp.diff(jnp.stack([slopes, jnp.log(slopes)]), axis=1, prepend=0)
    x, (bends, log_bends) = computed_once((x, bends))
    value, log_slope = image[0] + bends[0] * (x - source[0]), log_bends[0]
    for k in range(1, len(bends)):  # One pass over x, where a sum over the knots would take many.
        value += bends[k] * jnp.maximum(x - source[k], 0)
        log_slope += log_bends[k] * (x > source[k])
    return computed_once((value, log_slope))
