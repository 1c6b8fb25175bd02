"""The coordinates in which Hamiltonian steps are taken, and how they are fitted to draws."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

_MOST_LEAN = 0.8
_DRAWS_FOR_LEAN = 100
"""With this many draws, a margin gets half of the lean that they show."""


class Geometry(NamedTuple):
    """A pytree that maps a position w, which is roughly standard normal, to the free entries of u.

    With z = root w, u = centre + scale (z - lean sqrt(1 + z²)). The root does the work of a mass
    matrix. The lean takes the skew out of a margin, such as that of the log of a weight near zero.
    """

    centre: np.ndarray
    scale: np.ndarray
    lean: np.ndarray
    root: np.ndarray

    @classmethod
    def normal(cls, mean: np.ndarray, covariance: np.ndarray) -> "Geometry":
        sd = np.sqrt(np.diag(covariance))
        return cls(mean, sd, np.zeros_like(sd), _power(covariance / np.outer(sd, sd), 0.5))

    def forward(self, w: Any) -> tuple[Any, Any]:
        """Return u, and its slopes by z."""
        z = w @ self.root.T
        bend = (1 + z**2) ** 0.5
        return self.centre + self.scale * (z - self.lean * bend), self.slopes(z)

    def inverse(self, u: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.root, self.scores(u).T).T

    def refitted(self, w: np.ndarray, gradients: np.ndarray, skewed: np.ndarray) -> "Geometry":
        """Fit to draws, and to the log density's gradients by w there. `skewed` margins may lean.

        The covariance of z becomes the geometric mean of the draws' covariance and the inverse of
        the gradients'. That minimises the Fisher divergence from a normal, and needs far fewer
        draws than the first alone. Both are shrunk towards
        this geometry.
        """
        (count, size), z, (u, slopes) = w.shape, w @ self.root.T, self.forward(w)
        by_u = (np.linalg.solve(self.root.T, gradients.T).T - self.log_slope_changes(z)) / slopes
        new = self._with_margins_of(u, skewed)
        z = new.scores(u)
        by_z = by_u * new.slopes(z) + new.log_slope_changes(z)
        root, weight = self.root * (self.scale / new.scale)[:, None], 5 + size / 4

        def shrunk(x: np.ndarray) -> np.ndarray:
            centred = x - x.mean(0)
            return (centred.T @ centred + weight * np.eye(size)) / (count + weight)

        spread, information = shrunk(np.linalg.solve(root, z.T).T), shrunk(by_z @ root)
        half = _power(information, 0.5)
        return new._replace(root=root @ np.linalg.solve(half, _power(half @ spread @ half, 0.25)))

    def _with_margins_of(self, u: np.ndarray, skewed: np.ndarray) -> "Geometry":
        """Regress each margin's ordered draws on their normal scores."""
        count, ordered = len(u), np.sort(u, axis=0)
        scores = ndtri((np.arange(count) + 0.5) / count)
        bend = np.sqrt(1 + scores**2)
        _, scale, bent = np.linalg.lstsq(np.c_[np.ones(count), scores, bend], ordered)[0]
        scale = np.maximum(scale, self.scale / 10)
        lean = np.clip(-bent / scale * count / (count + _DRAWS_FOR_LEAN), -_MOST_LEAN, _MOST_LEAN)
        lean = np.where(skewed, lean, 0.0)
        return Geometry(u.mean(0) + scale * lean * bend.mean(), scale, lean, self.root)

    def scores(self, u: np.ndarray) -> np.ndarray:
        y, rest = (u - self.centre) / self.scale, 1 - self.lean**2
        return (y + self.lean * np.sqrt(y**2 + rest)) / rest

    def slopes(self, z: Any) -> Any:
        return self.scale * (1 - self.lean * z * (1 + z**2) ** -0.5)

    def log_slope_changes(self, z: np.ndarray) -> np.ndarray:
        return -self.scale * self.lean * (1 + z**2) ** -1.5 / self.slopes(z)


def _power(matrix: np.ndarray, power: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(values, 1e-14 * values[-1]) ** power) @ axes.T
