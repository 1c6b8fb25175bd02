"""Find which free parameters stationarity binds together, and how."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from eccc_jax.model.parameters import Parameters
from eccc_jax.model.parts.variance.stationarity.matrix import check_stationary, persistence, terms


class Dynamics(NamedTuple):
    """This writes the persistence matrix as floor + sum(x[k] loadings[k]), all of it nonnegative.

    x[k] >= 0 is the excess of theta[positions[k]] over its lower bound. For a G whose sum with A is
    bounded, it is the excess of that sum.
    """

    positions: np.ndarray
    floor: np.ndarray
    loadings: np.ndarray
    clusters: list[np.ndarray]
    """Each cluster is a set of k. The model is stationary if it is so with each cluster alone."""
    bounded: list[bool]
    """This is false for a cluster in no feedback loop, such as a one-way spillover.

    Such a cluster may be of any size.
    """

    @classmethod
    def of(cls, parameters: Parameters, cap: float) -> "Dynamics":
        positions = np.array([term.position for term in terms(parameters.free, parameters.n)], int)
        lower, sum_with = np.zeros(len(parameters.free)), parameters.nonneg_sum_with
        lower[positions] = parameters.lower[positions]
        summed = lower + np.vstack([np.zeros_like(lower), np.eye(len(lower))[positions]])
        thetas = summed - np.where(sum_with >= 0, summed[:, sum_with], 0.0)
        matrices = persistence(parameters, thetas)
        floor, loadings = matrices[0], np.round(matrices[1:] - matrices[0], 12)
        check_stationary(parameters, floor, cap, "With every free parameter at its least, ")

        used = (loadings > 0).any(0) | (floor > 0)
        _, loop = connected_components(used, connection="strong")
        in_loop = (loadings > 0) & (loop[:, None] == loop)
        touches = in_loop.any(2).astype(int) @ (loop[:, None] == loop)
        linked = (touches @ touches.T > 0) | (sum_with[positions][:, None] == positions)
        count, label = connected_components(linked, directed=False)
        clusters = [np.flatnonzero(label == c) for c in range(count)]
        return cls(positions, floor, loadings, clusters, [bool(touches[c].any()) for c in clusters])

    def relative_loadings(self, cap: float) -> np.ndarray:
        """Return loadings L such that x is stationary exactly when radius(sum(x L)) < 1."""
        inverse = np.linalg.inv(cap * np.eye(len(self.floor)) - self.floor)
        return np.maximum(inverse, 0) @ self.loadings
