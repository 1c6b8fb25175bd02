"""The entries of rho must form a positive definite correlation matrix."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from eccc_jax.exceptions import ModelError
from eccc_jax.model import linalg
from eccc_jax.model.distributions import LogIntegral, PriorDensity
from eccc_jax.model.joint_constraints import Inequalities, JointConstraint
from eccc_jax.model.normalising import BATCH, interval_integral, lattice, log_mean, sample


class PartialCorrelations(NamedTuple):
    """A bijector that builds an unrestricted rho from partial correlations.

    Each of those ranges over (-1, 1), whatever the others are.
    """

    covers: np.ndarray
    positions: np.ndarray
    """The position of each rho in theta below its diagonal, and else -1."""
    place: np.ndarray
    """The index of each entry of theta in the flattened matrix."""

    def forward(self, u: Array) -> tuple[Array, Array]:
        n, below = len(self.positions), self.positions >= 0
        u = jnp.where(below, u[self.positions], 0.0)
        partial = jnp.tanh(u / 2)
        log_rest = jnp.where(below, math.log(4) + 2 * jax.nn.log_sigmoid(u) - u, 0.0)
        lower = (partial + jnp.eye(n)) * jnp.exp((jnp.cumsum(log_rest, 1) - log_rest) / 2)
        log_jacobian = (log_rest * (n - np.arange(n)) / 2).sum() - below.sum() * math.log(2)
        return 1 + (lower[:, None] * lower).sum(-1).ravel()[self.place], log_jacobian

    def inverse(self, excess: Array) -> Array:
        rho = jnp.where(self.positions >= 0, excess[self.positions] - 1, 0.0)
        lower, _ = linalg.cholesky(rho + rho.T + jnp.eye(len(rho)))
        partial = lower * jax.lax.rsqrt(1 - jnp.cumsum(lower**2, 1) + lower**2)
        return 2 * jnp.arctanh(partial.ravel()[self.place])

    def spread(self) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(len(self.covers)), np.full(len(self.covers), 0.3)


class Definiteness(JointConstraint):
    """Keep rho positive definite. There is a bijector only if rho is unrestricted."""

    label = "rho"

    def matrix(self, theta: np.ndarray) -> np.ndarray:
        """Return the correlation matrices, of shape (..., N, N)."""
        lower = self.parameters.arrays(theta)["rho"]
        return lower + lower.mT + np.eye(self.parameters.n)

    def check(self, theta: np.ndarray, cap: float) -> None:
        if np.linalg.eigvalsh(self.matrix(theta))[0] <= 0:
            raise ModelError(
                "The values of rho do not form a positive definite correlation matrix."
            )

    def bijector(self, cap: float) -> PartialCorrelations | None:
        parameters, n = self.parameters, self.parameters.n
        if n < 3 or not self._unrestricted:
            return None
        positions, place = np.full((n, n), -1), np.zeros(len(parameters.all), int)
        for k in self.constrained:
            i, j = parameters.free[k].entry
            positions[i, j], place[k] = k, i * n + j
        return PartialCorrelations(place > 0, positions, place)

    def log_integrals(self, priors: Sequence[Any], cap: float) -> Iterator[LogIntegral]:
        if positions := self.constrained:
            yield self._log_integral(priors, positions)

    def inequalities(self, positions: np.ndarray, cap: float) -> Inequalities:
        free = self.parameters.free
        reached = any(free[k].group.constraint is Definiteness for k in positions)
        return [], [self._smallest_eigenvalue] if reached and self.parameters.n > 2 else []

    @property
    def _unrestricted(self) -> bool:
        return len(self.constrained) == math.comb(self.parameters.n, 2)

    def _log_integral(self, priors: Sequence[Any], positions: list[int]) -> LogIntegral:
        n, prior = self.parameters.n, priors[positions[0]]
        flat = [k for k in positions if isinstance(priors[k], PriorDensity)]
        if flat == positions and self._unrestricted:
            # Lewandowski, Kurowicka and Joe (2009): each partial correlation has a beta integral.
            k = np.arange(1, n)
            log_volumes = k * math.log(2) + special.betaln((k + 1) / 2, (k + 1) / 2)
            return LogIntegral(float(k @ log_volumes))
        if getattr(prior, "event_shape", ()):
            if not self._unrestricted:
                raise ModelError(
                    "An LKJ prior cannot be normalised when rho is restricted, so there is no "
                    "evidence. Use the default prior or a scalar distribution for rho."
                )
            return LogIntegral(0.0)
        if n == 2:
            return interval_integral(prior, -1, 1, "rho")

        def hits(seed: int) -> np.ndarray:
            theta = np.zeros((BATCH, len(self.parameters.free)))
            if flat:
                theta[:, flat] = 2 * lattice(len(flat), seed) - 1
            for k in (k for k in positions if k not in flat):
                theta[:, k] = sample(priors[k], seed, k)
            inside = np.linalg.eigvalsh(self.matrix(theta))[:, 0] > 0
            return inside * 2.0 ** len(flat)

        return log_mean(hits, "rho")

    def _smallest_eigenvalue(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the smallest eigenvalue less a margin, and its gradient in theta."""
        roots, vectors = np.linalg.eigh(self.matrix(theta))
        slopes = 2 * np.outer(vectors[:, 0], vectors[:, 0])
        named = enumerate(self.parameters.all)
        own = ((k, slopes[p.entry]) for k, p in named if p.group.constraint is Definiteness)
        return roots[0] - 1e-7, self.parameters.gather(own)
