"""The persistence matrix is (N + 1) x (N + 1); its last cell has the weights common to all series.

Its terms are the ARCH and GARCH coefficients under the stationarity constraint. Each adds its
group's weight times its value to one cell. The model is stationary when the spectral radius is
below 1.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from eccc_jax.exceptions import ModelError
from eccc_jax.model.blocks import Channel, Parameter
from eccc_jax.model.parameters import Parameters

LABEL = "persistence"


class Term(NamedTuple):
    """A term is a parameter, with its position in a list and the cell to which it adds."""

    position: int
    parameter: Parameter
    cell: tuple[int, int]

    @property
    def is_own_garch(self) -> bool:
        return self.parameter.group.channel is Channel.VARIANCE and self.cell[0] == self.cell[1]


def terms(listed: list[Parameter], n: int) -> list[Term]:
    return [
        Term(k, p, (n, n) if p.equation is None or p.source is None else (p.equation, p.source))
        for k, p in enumerate(listed)
        if p.group.channel and _is_constrained(p)
    ]


def intercepts(listed: list[Parameter]) -> list[int]:
    """Return the positions of the variances' constants."""
    return [k for k, p in enumerate(listed) if not p.group.channel and _is_constrained(p)]


def persistence(parameters: Parameters, theta: np.ndarray) -> np.ndarray:
    """Return A + G/2 + B over all lags, with corr_a + corr_b as one more diagonal entry."""
    values, n = parameters.expand(theta), parameters.n
    matrix = np.zeros((*values.shape[:-1], n + 1, n + 1))
    for k, parameter, cell in terms(parameters.all, n):
        matrix[..., *cell] += parameter.group.weight * values[..., k]
    return matrix


def radius(matrix: np.ndarray) -> np.ndarray:
    """Return the spectral radius of the nonnegative matrices on the last two axes."""
    if matrix.shape[-1] == 1:
        return matrix[..., 0, 0]
    if matrix.shape[-1] == 2:
        (a, b), (c, d) = np.moveaxis(matrix, (-2, -1), (0, 1))
        return (a + d + np.sqrt(np.maximum((a - d) ** 2 + 4 * b * c, 0))) / 2
    return np.abs(np.linalg.eigvals(matrix)).max(-1)


def subsystems(linked: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each group of series that feeds a variance, and the members that just this group feeds.

    `linked[i, j]` says whether j enters the equation of i. Both results are masks over the series.
    """
    reached = np.isfinite(shortest_path(linked.astype(float)))
    return ((group, (reached == group).all(1)) for group in np.unique(reached, axis=0))


def written(own: list[Term]) -> str:
    """Write the sum of one cell's terms with their names, as in "A + G/2 + B"."""
    return " + ".join(f"{p.name}/2" if p.group.weight < 1 else p.name for _, p, _ in own)


def check_stationary(parameters: Parameters, matrix: np.ndarray, cap: float, preface: str) -> None:
    common = [term for term in terms(parameters.all, parameters.n) if term.cell[0] == parameters.n]
    for what, block in (
        ("the persistence (the spectral radius of A + G/2 + B)", matrix[:-1, :-1]),
        (written(common), matrix[-1:, -1:]),
    ):
        if radius(block) >= cap:
            raise ModelError(f"{preface}{what} is {radius(block):.6g}; it must be below {cap:g}.")


def add_while_stationary(
    parameters: Parameters, theta: np.ndarray, extra: np.ndarray, block: slice
) -> tuple[np.ndarray, np.ndarray]:
    """Add as much of `extra` to theta as keeps a block of the matrix stationary.

    Return the new theta and that block.
    """
    before, full = persistence(parameters, np.array([theta, theta + extra]))[:, block, block]
    for weight in 0.9 ** np.arange(40):
        if radius(matrix := before + weight * (full - before)) < 0.999:
            return theta + weight * extra, matrix
    return theta.copy(), before


class Dynamics(NamedTuple):
    """The persistence matrix as floor + sum(x[k] loadings[k]), all of it nonnegative.

    x[k] >= 0 is the excess of theta[positions[k]] over its lower bound. For a G whose sum with A is
    bounded, it is the excess of that sum.
    """

    positions: np.ndarray
    floor: np.ndarray
    loadings: np.ndarray
    clusters: list[np.ndarray]
    """Each cluster is a set of k. The model is stationary if it is so with each cluster alone."""
    bounded: list[bool]
    """False for a cluster in no feedback loop, such as a one-way spillover, which is unbounded."""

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


def _is_constrained(parameter: Parameter) -> bool:
    return getattr(parameter.group.constraint, "label", None) == LABEL
