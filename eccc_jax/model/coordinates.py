"""Free coordinates u for theta: a smooth map from all of space onto the admissible set."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from eccc_jax.model import linalg
from eccc_jax.model.dynamics import Dynamics
from eccc_jax.model.parameters import Parameters
from eccc_jax.model.prior import Prior, support
from eccc_jax.model.stationary_maps import Radial, Shares

_TYPICAL = {"omega": 0.05, "nu": 6.0, "delta": 1.5}


class PartialCorrelations(NamedTuple):
    """Unrestricted rho from partial correlations, each in (-1, 1) whatever the others are."""

    positions: np.ndarray
    """N x N: below the diagonal, the position of each rho in theta; -1 elsewhere."""
    place: np.ndarray
    """For each entry of theta, its index in the flattened matrix, or -1."""

    def forward(self, theta: Array) -> tuple[Array, Array]:
        n = len(self.positions)
        partial = jnp.where(self.positions >= 0, theta[self.positions], 0.0)
        log_rest = jnp.log1p(-(partial**2))
        lower = (partial + jnp.eye(n)) * jnp.exp((jnp.cumsum(log_rest, 1) - log_rest) / 2)
        log_jacobian = (log_rest * (n - 2 - np.arange(n)) / 2).sum()
        return self._put(theta, (lower[:, None] * lower).sum(-1)), log_jacobian

    def inverse(self, theta: Array) -> Array:
        rho = jnp.where(self.positions >= 0, theta[self.positions], 0.0)
        lower, _ = linalg.cholesky(rho + rho.T + jnp.eye(len(rho)))
        return self._put(theta, lower * jax.lax.rsqrt(1 - jnp.cumsum(lower**2, 1) + lower**2))

    def _put(self, theta: Array, matrix: Array) -> Array:
        return jnp.where(self.place >= 0, matrix.ravel()[self.place], theta)


class Coordinates(NamedTuple):
    """The map, as a pytree on padded vectors. u is free of the data's units and of order 1.

    Restricted correlations of three or more series map onto (-1, 1) each, a wider set.
    """

    active: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    scale: np.ndarray
    partner: np.ndarray
    stationary: Shares | Radial
    partial: PartialCorrelations | None
    tangled: np.ndarray
    """The parameters of the variances and of DCC, whose posterior is far from normal."""

    @classmethod
    def of(cls, parameters: Parameters, prior: Prior) -> "Coordinates":
        free, cap = parameters.free, prior.max_persistence
        dynamics = Dynamics.of(parameters, cap)
        kind = Shares if Shares.suits(parameters, dynamics) else Radial
        stationary = kind.of(parameters, dynamics, cap)
        partial = _partial_correlations(parameters)
        lower, upper = parameters.lower.copy(), parameters.upper.copy()
        for k, parameter in enumerate(free):
            if not stationary.covers[k] and (partial is None or partial.place[k] < 0):
                least, most = support(prior.law(parameter))
                lower[k], upper[k] = max(lower[k], least), min(upper[k], most)
        padding = (0, len(parameters.all) - len(free))
        return cls(
            np.pad(np.ones(len(free), dtype=bool), padding),
            np.pad(lower, padding, constant_values=-np.inf),
            np.pad(upper, padding, constant_values=np.inf),
            np.pad(
                [p.scale * _TYPICAL.get(p.group, 1.0) for p in free], padding, constant_values=1
            ),
            np.pad(parameters.partner, padding, constant_values=-1),
            stationary,
            partial,
            np.pad([p.cell is not None or p.group == "omega" for p in free], padding),
        )

    def forward(self, u: Array) -> tuple[Array, Array]:
        """Theta, and the log Jacobian of the map."""
        u = jnp.where(self.active, u, 0.0)
        below, above, edge, length = self._intervals()
        log_share = jnp.where(below & above, jax.nn.log_sigmoid(u), u)
        log_slope = jnp.where(below & above, 2 * log_share - u, jnp.where(below | above, u, 0.0))
        theta = jnp.where(below | above, edge + length * jnp.exp(log_share), length * u)
        plain = self.active & ~self.stationary.covers
        log_jacobian = jnp.where(plain, log_slope + jnp.log(jnp.abs(length)), 0.0).sum()

        excess, log_stationary = self.stationary.forward(u)
        theta = jnp.where(self.stationary.covers, edge + excess, theta)
        theta -= jnp.where(self.partner >= 0, theta[self.partner], 0.0)
        if self.partial is not None:
            theta, log_partial = self.partial.forward(theta)
            log_jacobian += log_partial
        return theta, log_jacobian + log_stationary

    def inverse(self, theta: Array) -> Array:
        if self.partial is not None:
            theta = self.partial.inverse(theta)
        below, above, edge, length = self._intervals()
        excess = theta + jnp.where(self.partner >= 0, theta[self.partner], 0.0) - edge
        share = excess / length
        odds = share / jnp.where(below & above, 1 - share, 1.0)
        u = jnp.where(below | above, jnp.log(odds), share)
        return jnp.where(self.stationary.covers, self.stationary.inverse(excess), u)

    def spread(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre and the width of a wide cloud of plausible coordinates."""
        centre, width = self.stationary.spread()
        plain = np.where(self.tangled, 1.5, np.where(np.isfinite(self.lower), 0.3, 0.05))
        covers = self.stationary.covers
        return np.where(covers, centre, 0.0), np.where(covers, width, plain) * self.active

    def _intervals(self) -> tuple[Array, ...]:
        """Which bounds exist; the bound to count from; and the signed length or scale."""
        below, above = jnp.isfinite(self.lower), jnp.isfinite(self.upper)
        edge = jnp.where(below, self.lower, jnp.where(above, self.upper, 0.0))
        signed_scale = jnp.where(above, -self.scale, self.scale)
        return below, above, edge, jnp.where(below & above, self.upper - self.lower, signed_scale)


def _partial_correlations(parameters: Parameters) -> PartialCorrelations | None:
    n = parameters.blocks[0].shape[0]
    rho = {p.entry: k for k, p in enumerate(parameters.free) if p.group == "rho"}
    if n < 3 or len(rho) < n * (n - 1) // 2:
        return None
    positions, place = np.full((n, n), -1), np.full(len(parameters.all), -1)
    for (i, j), k in rho.items():
        positions[i, j], place[k] = k, i * n + j
    return PartialCorrelations(positions, place)
