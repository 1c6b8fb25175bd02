"""Map unconstrained vectors u smoothly onto the admissible values of theta."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from eccc_jax.model.distributions import support
from eccc_jax.model.joint_constraints import Bijector, joint_constraints
from eccc_jax.model.parameters import Origins, Parameters
from eccc_jax.model.prior import Prior

VERSION = 2
"""The version of the unconstrained space. Version 1 has no whitening bijectors."""


class Transform(NamedTuple):
    """The transform is a pytree on padded vectors. u is of order 1, in any units of the data.

    The joint constraints' bijectors map the parameters that they cover. Any other parameter is
    mapped onto its own range. Saved proposals are in the unconstrained space, so a change to the
    transform needs a new `VERSION`.
    """

    active: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    scale: np.ndarray
    nonneg_sum_with: np.ndarray
    bijectors: tuple[Bijector, ...]
    plain: np.ndarray
    """Marks the free parameters that no bijector covers."""
    non_gaussian: np.ndarray
    """Marks the parameters whose posterior is often far from normal."""
    untransformed: np.ndarray
    init_range: np.ndarray
    """Its two rows are the centre and the width of each parameter's plausible values, or NaN."""
    origins: Origins | None

    @classmethod
    def of(
        cls, parameters: Parameters, prior: Prior, covariance: np.ndarray | None = None
    ) -> "Transform":
        """Build the transform, with whitening bijectors if given the residuals' covariance."""
        free, padding = parameters.free, (0, len(parameters.all) - len(parameters.free))
        bijectors = (x.bijector(prior.max_persistence) for x in joint_constraints(parameters))
        present = tuple(bijector for bijector in bijectors if bijector is not None)
        if covariance is not None:
            present += _whitening_bijectors(parameters, prior, covariance)
        active = np.pad(np.ones(len(free), dtype=bool), padding)
        plain = active & ~np.any([bijector.covers for bijector in present], axis=0)
        lower, upper = parameters.lower.copy(), parameters.upper.copy()
        untransformed = np.array([p.group.untransformed for p in free], dtype=bool)
        lower[untransformed], upper[untransformed] = -np.inf, np.inf
        for k in np.flatnonzero(plain):
            least, most = support(prior.distribution(free[k]))
            lower[k], upper[k] = max(lower[k], least), min(upper[k], most)
        ranges = [np.multiply(p.group.init_range or (np.nan, np.nan), p.scale) for p in free]
        origins = parameters.origins
        if origins:  # The support of a user's own prior is in the data's units.
            unbound = np.pad(np.isinf(lower) & np.isinf(upper), padding)
            origins = Origins(origins.offset * unbound, origins.slope * unbound, origins.source)
        return cls(
            active,
            np.pad(lower, padding, constant_values=-np.inf),
            np.pad(upper, padding, constant_values=np.inf),
            np.pad([p.scale * p.group.scale_hint for p in free], padding, constant_values=1),
            np.pad(parameters.nonneg_sum_with, padding, constant_values=-1),
            present,
            plain,
            np.pad([p.group.non_gaussian for p in free], padding),
            np.pad(untransformed, padding),
            np.pad(np.reshape(ranges, (-1, 2)).T, ((0, 0), padding), constant_values=np.nan),
            origins,
        )

    @property
    def difficulty(self) -> int:
        """Count the dimensions that a fitted proposal must follow, a near-normal one as a third."""
        return max(int(self.non_gaussian.sum()), int(self.active.sum()) // 3, 4)

    def forward(self, u: Array) -> tuple[Array, Array]:
        """Return theta and the log Jacobian of the map."""
        u = jnp.where(self.active, u, 0.0)
        below, above, edge, length = self._intervals()
        log_share = jnp.where(below & above, jax.nn.log_sigmoid(u), u)
        log_slope = jnp.where(below & above, 2 * log_share - u, jnp.where(below | above, u, 0.0))
        theta = jnp.where(below | above, edge + length * jnp.exp(log_share), length * u)
        log_jacobian = jnp.where(self.plain, log_slope + jnp.log(jnp.abs(length)), 0.0).sum()
        for bijector in self.bijectors:
            excess, log_bijector = bijector.forward(u)
            theta = jnp.where(bijector.covers, edge + excess, theta)
            log_jacobian += log_bijector
        if self.origins:
            theta += self.origins.at(theta)
        return theta - self._summand(theta), log_jacobian

    def inverse(self, theta: Array) -> Array:
        below, above, edge, length = self._intervals()
        if self.origins:
            theta -= self.origins.at(theta)
        excess = theta + self._summand(theta) - edge
        share = excess / length
        odds = share / jnp.where(below & above, 1 - share, 1.0)
        u = jnp.where(below | above, jnp.log(odds), share)
        for bijector in self.bijectors:
            u = jnp.where(bijector.covers, bijector.inverse(excess), u)
        return u

    def spread(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the centre and the width of a wide range of plausible unconstrained values."""
        centre = np.zeros(len(self.active))
        width = np.where(self.non_gaussian, 1.5, np.where(np.isfinite(self.lower), 0.3, 0.05))
        for k in np.flatnonzero(np.isfinite(self.init_range[0])).tolist():
            centre[k], width[k] = self._unconstrained_range(k)
        for bijector in self.bijectors:
            centre, width = np.where(bijector.covers, bijector.spread(), (centre, width))
        return centre, width * self.active

    def _unconstrained_range(self, k: int) -> tuple[float, float]:
        """Map `init_range` of entry k to the unconstrained space, linearised inside its bounds."""
        lower, upper, scale = self.lower[k], self.upper[k], self.scale[k]
        width = min(self.init_range[1, k], (upper - lower) / 2)
        centre = min(max(self.init_range[0, k], lower + width), upper - width)
        gaps = np.array([gap for gap in (centre - lower, upper - centre) if np.isfinite(gap)])
        if not len(gaps):
            return centre / scale, width / scale
        return np.log(gaps[0] / (gaps[1] if len(gaps) > 1 else scale)), width * (1 / gaps).sum()

    def _summand(self, theta: Array) -> Array:
        """Return, for each entry, the parameter with which it has a nonnegative sum, or zero."""
        return jnp.where(self.nonneg_sum_with >= 0, theta[self.nonneg_sum_with], 0.0)

    def _intervals(self) -> tuple[Array, ...]:
        """Return which bounds exist, the bound to measure from, and the signed length or scale."""
        below, above = jnp.isfinite(self.lower), jnp.isfinite(self.upper)
        edge = jnp.where(below, self.lower, jnp.where(above, self.upper, 0.0))
        signed_scale = jnp.where(above, -self.scale, self.scale)
        return below, above, edge, jnp.where(below & above, self.upper - self.lower, signed_scale)


def _whitening_bijectors(
    parameters: Parameters, prior: Prior, covariance: np.ndarray
) -> tuple[Bijector, ...]:
    """Return those that cover no parameter with a bounded prior, which needs a map of its own."""
    supports = [support(prior.distribution(parameter)) for parameter in parameters.free]
    bounded = np.flatnonzero(np.isfinite(supports).any(1))
    offered = (x.whitening_bijector(covariance) for x in joint_constraints(parameters))
    return tuple(x for x in offered if x is not None and not x.covers[bounded].any())
