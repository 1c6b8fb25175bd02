"""Free coordinates u for theta: a smooth map from all of space onto the admissible set."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from eccc_jax.model.distributions import support
from eccc_jax.model.joint_constraints import Chart, conditions
from eccc_jax.model.parameters import Origins, Parameters
from eccc_jax.model.prior import Prior


class Coordinates(NamedTuple):
    """The map, as a pytree on padded vectors. u is free of the data's units and of order 1.

    The conditions' charts map the parameters that they cover. Any other parameter maps onto its
    own range. Saved proposals are in these coordinates, so changing them needs a migration.
    """

    active: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    scale: np.ndarray
    partner: np.ndarray
    charts: tuple[Chart, ...]
    plain: np.ndarray
    """The free parameters that no chart covers."""
    tangled: np.ndarray
    """Those whose posterior is often far from normal."""
    straight: np.ndarray
    cloud: np.ndarray
    """Two rows: the centre and the width of the plausible values of each, or NaN."""
    origins: Origins | None

    @classmethod
    def of(cls, parameters: Parameters, prior: Prior) -> "Coordinates":
        free, padding = parameters.free, (0, len(parameters.all) - len(parameters.free))
        charts = [condition.chart(prior.max_persistence) for condition in conditions(parameters)]
        present = tuple(chart for chart in charts if chart is not None)
        active = np.pad(np.ones(len(free), dtype=bool), padding)
        plain = active & ~np.any([chart.covers for chart in present], axis=0)
        lower, upper = parameters.lower.copy(), parameters.upper.copy()
        straight = np.array([p.family.straight for p in free], dtype=bool)
        lower[straight], upper[straight] = -np.inf, np.inf
        for k in np.flatnonzero(plain):
            least, most = support(prior.law(free[k]))
            lower[k], upper[k] = max(lower[k], least), min(upper[k], most)
        clouds = [np.multiply(p.family.cloud or (np.nan, np.nan), p.scale) for p in free]
        origins = parameters.origins
        if origins:  # The range of a user's own law is in the data's units.
            unbound = np.pad(np.isinf(lower) & np.isinf(upper), padding)
            origins = origins._replace(
                offset=origins.offset * unbound, slope=origins.slope * unbound
            )
        return cls(
            active,
            np.pad(lower, padding, constant_values=-np.inf),
            np.pad(upper, padding, constant_values=np.inf),
            np.pad([p.scale * p.family.typical for p in free], padding, constant_values=1),
            np.pad(parameters.partner, padding, constant_values=-1),
            present,
            plain,
            np.pad([p.family.tangled for p in free], padding),
            np.pad(straight, padding),
            np.pad(np.reshape(clouds, (-1, 2)).T, ((0, 0), padding), constant_values=np.nan),
            origins,
        )

    @property
    def ridged(self) -> Any:
        return self.straight.any()

    def forward(self, u: Array) -> tuple[Array, Array]:
        """Theta, and the log Jacobian of the map."""
        u = jnp.where(self.active, u, 0.0)
        below, above, edge, length = self._intervals()
        log_share = jnp.where(below & above, jax.nn.log_sigmoid(u), u)
        log_slope = jnp.where(below & above, 2 * log_share - u, jnp.where(below | above, u, 0.0))
        theta = jnp.where(below | above, edge + length * jnp.exp(log_share), length * u)
        log_jacobian = jnp.where(self.plain, log_slope + jnp.log(jnp.abs(length)), 0.0).sum()
        for chart in self.charts:
            excess, log_chart = chart.forward(u)
            theta = jnp.where(chart.covers, edge + excess, theta)
            log_jacobian += log_chart
        if self.origins:
            theta += self.origins.at(theta)
        return theta - jnp.where(self.partner >= 0, theta[self.partner], 0.0), log_jacobian

    def inverse(self, theta: Array) -> Array:
        below, above, edge, length = self._intervals()
        if self.origins:
            theta -= self.origins.at(theta)
        excess = theta + jnp.where(self.partner >= 0, theta[self.partner], 0.0) - edge
        share = excess / length
        odds = share / jnp.where(below & above, 1 - share, 1.0)
        u = jnp.where(below | above, jnp.log(odds), share)
        for chart in self.charts:
            u = jnp.where(chart.covers, chart.inverse(excess), u)
        return u

    def spread(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre and the width of a wide cloud of plausible coordinates."""
        centre = np.zeros(len(self.active))
        width = np.where(self.tangled, 1.5, np.where(np.isfinite(self.lower), 0.3, 0.05))
        for k in np.flatnonzero(np.isfinite(self.cloud[0])).tolist():
            centre[k], width[k] = self._cloud(k)
        for chart in self.charts:
            centre, width = np.where(chart.covers, chart.spread(), (centre, width))
        return centre, width * self.active

    def _cloud(self, k: int) -> tuple[float, float]:
        """A cloud of values as one of their coordinate, to first order and clear of the ends."""
        lower, upper, scale = self.lower[k], self.upper[k], self.scale[k]
        width = min(self.cloud[1, k], (upper - lower) / 2)
        centre = min(max(self.cloud[0, k], lower + width), upper - width)
        gaps = np.array([gap for gap in (centre - lower, upper - centre) if np.isfinite(gap)])
        if not len(gaps):
            return centre / scale, width / scale
        return np.log(gaps[0] / (gaps[1] if len(gaps) > 1 else scale)), width * (1 / gaps).sum()

    def _intervals(self) -> tuple[Array, ...]:
        """Which bounds exist; the bound to count from; and the signed length or scale."""
        below, above = jnp.isfinite(self.lower), jnp.isfinite(self.upper)
        edge = jnp.where(below, self.lower, jnp.where(above, self.upper, 0.0))
        signed_scale = jnp.where(above, -self.scale, self.scale)
        return below, above, edge, jnp.where(below & above, self.upper - self.lower, signed_scale)
