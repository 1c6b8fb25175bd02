"""The sampler's unconstrained space for a full BEKK.

Let S = L L' be the covariance of the residuals, and M = C C' + A S A' + G S G' / 2 + B S B' the
covariance that follows it. The data fix M far better than its terms, so the posterior is a thin,
curved shell in the coefficients. M is L X X' L' for X = inv(L) [B L, A L, G L / √2, C], and the LQ
decomposition X = R Q separates the two: R gives M, and the orthonormal rows of Q say how the terms
share it. The coordinates are R, with its diagonal in logarithms, and the vectors of the Householder
reflections that make Q. Unlike C C' or the long-run covariance, they stay smooth at a singular C.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from eccc_jax.model.blocks import Parameter
from eccc_jax.model.parameters import Parameters

_FACTORS = {"B": 1.0, "A": 1.0, "G": math.sqrt(0.5), "C": 1.0}
"""The blocks of X in order, each with its factor."""
_RIDGE = 1e-10
"""The residuals' variances are raised by this share, in case they are collinear."""


class Householder(NamedTuple):
    """The map from the LQ decomposition of X to the entries of B, A, G and C.

    u has the layout of X: R is the lower triangle of the first block, and the rest of each row is
    that row's Householder vector. The signs and stationarity remain hard boundaries.
    """

    covers: np.ndarray
    places: np.ndarray
    """Zeros and ones, which take the padded vector to the layout of X; axes (X's two, theta)."""
    whiten: np.ndarray
    """The linear map from theta to X, with the same axes."""
    colour: np.ndarray
    """The matrix that takes the flattened X back to theta."""
    log_determinant: np.ndarray
    """The log Jacobian of that map."""
    dimensions: np.ndarray
    """The number of free entries in each row's Householder vector."""
    init_range: np.ndarray

    @classmethod
    def of(cls, parameters: Parameters, covariance: np.ndarray) -> "Householder":
        """Build the map for residuals of this covariance.

        If the restrictions do not suit it, it covers nothing. It is still returned then, so that
        restricted models share a compilation.
        """
        n, size = parameters.n, len(parameters.all)
        keys = [key for key in _FACTORS if any(p.group_name == key for p in parameters.all)]
        root = np.linalg.cholesky(covariance * (1 + _RIDGE * np.eye(n)))
        inverse = np.linalg.inv(root)
        places, whiten = np.zeros((2, n, len(keys), n, size))
        init_range = np.zeros((2, size))
        for position, p in _covered(parameters):
            (i, j), key = p.entry, p.group_name
            right = np.eye(n) if key == "C" else _FACTORS[key] * root
            places[i, keys.index(key), j, position] = 1
            whiten[:, keys.index(key), :, position] = np.outer(inverse[:, i], right[j])
            init_range[:, position] = _init_range(key, i, j, p.group.init_range or (0.0, 0.1))
        places, whiten = places.reshape(n, -1, size), whiten.reshape(n, -1, size)
        covers = np.asarray(places.any((0, 1)))
        gather = places.reshape(-1, size).T
        square = gather @ whiten.reshape(-1, size) + np.diag(~covers)
        log_determinant = np.asarray(-np.linalg.slogdet(square)[1])
        colour = np.linalg.solve(square, gather)
        dimensions = np.triu(places.sum(-1), 1).sum(1)
        return cls(covers, places, whiten, colour, log_determinant, dimensions, init_range)

    def forward(self, u: Array) -> tuple[Array, Array]:
        n, packed = len(self.places), self.places @ u
        eye, log_lengths = np.eye(n, packed.shape[1]), jnp.diagonal(packed)
        vectors = jnp.triu(packed, 1) + eye
        x = jnp.tril(packed, -1) + eye * jnp.exp(log_lengths)[:, None]
        for i in reversed(range(n)):
            x = _reflect(x * (1 - 2 * eye[i]), vectors[i])
        # Past R's own entries, each row is a length times a point on a sphere. The row's vector is
        # the stereographic projection of that point.
        log_radii = log_lengths + jnp.log(2 / (vectors**2).sum(1))
        log_jacobian = jnp.sum(log_lengths + self.dimensions * log_radii) + self.log_determinant
        return self.colour @ x.ravel(), log_jacobian

    def inverse(self, excess: Array) -> Array:
        x = jnp.asarray(self.whiten @ excess)
        eye, columns, rows = np.eye(len(x), x.shape[1]), np.arange(x.shape[1]), []
        for i in range(len(x)):
            rest = jnp.where(columns >= i, x[i], 0.0)
            length = jnp.sqrt(jnp.sum(rest**2))
            vector = (rest + length * eye[i]) / (rest[i] + length)
            rows.append(jnp.select([columns < i, columns == i], [x[i], jnp.log(length)], vector))
            x = _reflect(x, vector) * (1 - 2 * eye[i])
        return jnp.concatenate(rows) @ self.places.reshape(-1, len(excess))

    def spread(self) -> tuple[np.ndarray, np.ndarray]:
        return self.init_range[0], self.init_range[1]


def _covered(parameters: Parameters) -> list[tuple[int, Parameter]]:
    """Return the free entries of B, A, G and C with their positions in theta, or none of them.

    The map mixes each entry into those below it and to its left. So the only restrictions that it
    keeps are zeros in a matrix's upper right corner, such as those by which later series do not
    cause earlier ones. R needs the diagonal of B.
    """
    own = [(k, p) for k, p in enumerate(parameters.free) if p.group_name in _FACTORS]
    free = {(p.group_name, p.entry[0], p.entry[1]) for _, p in own}
    needed = {("B", i, i) for i in range(parameters.n)}
    needed |= {(key, min(i + 1, parameters.n - 1), j) for key, i, j in free}
    needed |= {(key, i, max(j - 1, 0)) for key, i, j in free}
    others_are_zero = all(
        k in parameters.free_positions or (parameters.source[k] < 0 and parameters.fixed[k] == 0)
        for k, p in enumerate(parameters.all)
        if p.group_name in _FACTORS
    )
    return own if needed <= free and others_are_zero else []


def _reflect(rows: Array, vector: Array) -> Array:
    """Mirror each row in the plane that is orthogonal to the vector."""
    return rows - (rows * vector).sum(1, keepdims=True) * (2 * vector / jnp.sum(vector**2))


def _init_range(key: str, i: int, j: int, of_entry: tuple[float, float]) -> tuple[float, float]:
    """Return the centre and width of a coordinate's plausible values, given those of X's entry."""
    if key == "B" and j <= i:
        return 0.0, 0.02
    centre, width = of_entry
    if key == "A" and (i, j) != (0, 0):  # Only the first sign is fixed, and modes differ in others.
        centre, width = 0.0, 0.25 if i == j else 0.15
    return centre / 2 * (i == j) * _FACTORS[key], width / 2 * _FACTORS[key]
