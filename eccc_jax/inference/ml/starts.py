"""Starting values that follow the units of the data."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from eccc_jax.model.admissible import persistence, radius
from eccc_jax.model.target import Target

_DYNAMICS = (
    # A, B, corr_a, corr_b: the usual kind of optimum, then the others that real data have.
    (0.07, 0.91, 0.02, 0.95),
    (0.02, 0.975, 0.005, 0.985),
    (0.15, 0.70, 0.05, 0.75),
    (0.25, 0.05, 0.03, 0.10),
)
_SCATTERED = 8
_SHAPES = {"skew": 1.0, "nu": 8.0, "delta": 1.5}


def starts(target: Target, given: Any) -> np.ndarray:
    """Free vectors, one a row: the user's own, filled in where partial, or several defaults."""
    parameters, n = target.parameters, len(target.series)
    common, variances = _least_squares(target)
    shared = [_shares(np.eye(n) * a, np.eye(n) * b, *rest) for a, b, *rest in _DYNAMICS]
    if target.model.variance.spillovers and n > 1:
        shared += _scattered(n)

    cells = [(k, p) for k, p in enumerate(parameters.free) if p.cell is not None]
    count = Counter((p.group, p.cell) for _, p in cells)
    omegas = [(k, p.entry[0]) for k, p in enumerate(parameters.free) if p.group == "omega"]

    blocks = [
        (block, np.array([p.group in part for p in parameters.free]))
        for block, part in ((slice(n), ("A", "B")), (slice(n, None), ("corr_a", "corr_b")))
    ]

    def complete(base: np.ndarray, shares: dict[str, np.ndarray], own: np.ndarray) -> np.ndarray:
        """Add dynamics, as far as what is held leaves room, and an omega to match the variance."""
        extra = np.zeros_like(base)
        for k, p in cells:
            extra[k] = 0 if own[k] else p.scale * shares[p.group][p.cell] / count[p.group, p.cell]
        theta, (held, full) = base.copy(), persistence(parameters, np.array([base, base + extra]))
        for block, members in blocks:
            for weight in 0.9 ** np.arange(40):
                if radius(matrix := (held + weight * (full - held))[block, block]) < 0.999:
                    theta += weight * extra * members
                    held[block, block] = matrix
                    break
        left = variances - held[:-1, :-1] @ variances
        for k, i in omegas:
            theta[k] = base[k] if own[k] else max(left[i], 1e-3 * variances[i])
        return theta

    if given is None:
        return np.array([complete(common, shares, np.zeros(len(common))) for shares in shared])
    own = np.ones(len(common), dtype=bool)
    if isinstance(given, Mapping | pd.Series):
        own = np.isfinite(parameters.theta(dict(given), np.full(len(common), np.inf)))
    lean = common * [p.group != "rho" for p in parameters.free]
    return complete(np.where(own, target.theta(given, lean), common), shared[0], own)[None]


def _least_squares(target: Target) -> tuple[np.ndarray, np.ndarray]:
    """Theta without dynamics, from a regression for each mean, and the residual variances."""
    parameters, rows = target.parameters, target.likelihood.sample.rows
    x, y = rows.regressors[rows.fitted], rows.returns[rows.fitted]
    coefficients, free = (
        np.zeros(parameters.blocks[0].shape),
        np.zeros(parameters.blocks[0].shape, bool),
    )
    for k, p in enumerate(parameters.blocks[0].parameters):
        coefficients[p.entry], free[p.entry] = parameters.fixed[k], parameters.source[k] >= 0
    sizes = np.maximum(np.linalg.norm(x, axis=0), 1e-300)
    for pattern in np.unique(free, axis=0) if free.any() else ():
        alike = np.flatnonzero((free == pattern).all(1))
        rest = y[:, alike] - x @ coefficients[alike].T
        solution = np.linalg.lstsq((x / sizes)[:, pattern], rest)[0]
        coefficients[np.ix_(alike, pattern)] = solution.T / sizes[pattern]
    residuals = y - x @ coefficients.T
    moments = residuals.T @ residuals / len(residuals)
    variances = np.diagonal(moments)
    arrays = dict.fromkeys(("const", "ar", "beta"), coefficients)
    arrays |= {"omega": variances, "rho": moments / np.sqrt(np.outer(variances, variances))}
    theta = [
        arrays[p.group][p.entry] if p.group in arrays else _SHAPES.get(p.group, 0.0)
        for p in parameters.free
    ]
    return np.array(theta), variances


def _shares(a: np.ndarray, b: np.ndarray, corr_a: float, corr_b: float) -> dict[str, np.ndarray]:
    """What each group adds to each cell of the persistence matrix, for series of unit variance."""
    ones = np.ones((len(a) + 1,) * 2)
    return {"A": a, "G": 0 * a, "B": b, "corr_a": corr_a * ones, "corr_b": corr_b * ones}


def _scattered(n: int) -> list[dict[str, np.ndarray]]:
    """Spillovers of many patterns: variances move together, so each may stand in for another."""
    random = np.random.default_rng(0)
    return [
        _shares(
            0.06 * random.dirichlet(np.ones(n), n),
            0.92 * random.dirichlet(np.full(n, 0.5), n),
            *_DYNAMICS[k % 3][2:],
        )
        for k in range(_SCATTERED)
    ]
