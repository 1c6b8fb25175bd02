"""A short cut for step one: Newton's method on several single series at once.

Each compiled call evaluates one SIMD batch. For each series, it holds a point and the neighbours
whose differences give the gradient and Hessian there. Only simple interior maxima are found this
way; the rest are left to SLSQP.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import jax
import numpy as np
from jax import Array

from eccc_jax.inference.ml.feasible_set import ACTIVE_SLACK, FeasibleSet
from eccc_jax.inference.ml.objective import Slice
from eccc_jax.inference.ml.optimiser import Optimum
from eccc_jax.model.likelihood import Likelihood
from eccc_jax.runtime.compiling import compiled
from eccc_jax.runtime.devices import CPU_BATCH, on_device

_ITERATIONS = 12
_GAIN = 1e-7
_SERIES_FIELDS = ("root", "backcast", "size")
"""These fields differ between the samples of single series, as do their returns."""


def interior_maxima(objectives: Sequence[Slice], thetas: np.ndarray) -> list[Optimum | None]:
    """Maximise each objective from the best of the starts `thetas`, or give None if that fails."""
    if not _alike(objectives):
        return [None] * len(objectives)
    points = len(_stencil(len(objectives[0].feasible.free)))
    calls = -(-len(objectives) // (2 * CPU_BATCH // points))
    width = -(-len(objectives) // calls)
    groups = (objectives[first : first + width] for first in range(0, len(objectives), width))
    return [found for group in groups for found in _optimise(group, thetas, width * points)]


def _alike(objectives: Sequence[Slice]) -> bool:
    """Whether all are small, unconstrained likelihoods of one series, and differ only in data."""
    model = objectives[0].likelihood
    return all(
        objective.likelihood.recursion.n == 1
        and not model.sample.het.size
        and not objective.feasible.logged.any()
        and 3 <= len(objective.feasible.free) <= 7
        and not len(objective.feasible.equalities.values)
        and all(map(np.array_equal, objective.likelihood.layout, model.layout))
        for objective in objectives
    )


def _optimise(objectives: Sequence[Slice], thetas: np.ndarray, batch: int) -> list[Optimum | None]:
    sets = [objective.feasible for objective in objectives]
    size, scales = len(sets[0].free), np.array([[feasible.scale] for feasible in sets])
    shape = len(sets), len(_stencil(size))
    owners = np.arange(batch) // shape[1] % len(sets)
    context = on_device(_batch_data([x.likelihood for x in objectives], owners))

    def evaluate(points: np.ndarray) -> np.ndarray:
        """Evaluate the likelihoods at points of shape (series, neighbours, size)."""
        values = np.resize(_values(*context, np.resize(points * scales, (batch, size))), shape)
        return np.where(np.isfinite(values), values, -np.inf)

    starts = np.array([np.resize(thetas[:, s.positions], (shape[1], size)) for s in sets]) / scales
    best = starts[range(len(sets)), evaluate(starts).argmax(1)]
    solvers = [_Newton(*pair) for pair in zip(sets, best, strict=True)]
    for _ in range(_ITERATIONS):
        results = evaluate(np.array([solver.points for solver in solvers]))
        for solver, values in zip(solvers, results, strict=True):
            solver.update(values)
        if all(solver.best.converged for solver in solvers):
            break
    return [solver.best if solver.best.converged else None for solver in solvers]


@cache
def _stencil(size: int) -> np.ndarray:
    """Return the finite-difference offsets: zero, up each axis, down each, and up each pair."""
    axes, (i, j) = np.eye(size), np.triu_indices(size, 1)
    return np.vstack([np.zeros(size), axes, -axes, axes[i] + axes[j]])


class _Newton:
    """Takes damped Newton steps that stay inside a feasible set."""

    def __init__(self, feasible: FeasibleSet, start: np.ndarray) -> None:
        self.feasible, self.best = feasible, Optimum(start, -np.inf, 0 * start)
        self.moves, self.pairs = 10 * feasible.steps(start), np.triu_indices(len(start), 1)
        self.offsets = _stencil(len(start)) * self.moves
        self.points = start + self.offsets

    def update(self, values: np.ndarray) -> None:
        """Given the objective at `points`, take a damped Newton step or backtrack from each."""
        if self.best.converged:
            return
        x = self.points[0]
        slack, normals = self.feasible.inequalities(x)
        improved = values[0] > self.best.value and np.isfinite(values).all()
        if not (improved and slack.min() > ACTIVE_SLACK):
            self.points = (x + self.best.x) / 2 + self.offsets
            return
        gradient, curvature = self._derivatives(values[1:] - values[0])
        roots, axes = np.linalg.eigh(curvature, "U")
        step = axes @ (gradient @ axes / np.maximum(np.abs(roots), 1e-6))
        overshoot = (-(normals @ step) / (0.8 * slack)).max()
        ahead = x + step / max(overshoot, 1.0)
        converged = bool(roots[0] > 1 and gradient @ step < 2 * _GAIN)
        self.best = Optimum(ahead if converged else x, values[0], gradient, converged)
        self.points = ahead + self.offsets

    def _derivatives(self, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient, and the upper triangle of minus the Hessian."""
        size, (i, j) = len(self.moves), self.pairs
        up, down, both = changes[:size], changes[size : 2 * size], changes[2 * size :]
        curvature = -np.diag(up + down)
        curvature[i, j] = up[i] + up[j] - both
        return (up - down) / (2 * self.moves), curvature / np.outer(self.moves, self.moves)


def _batch_data(likelihoods: Sequence[Likelihood], owners: np.ndarray) -> tuple:
    """Return one likelihood as a template, and the data of each element of the batch.

    `owners` gives the likelihood to which each element belongs.
    """
    samples = [likelihood.sample for likelihood in likelihoods]
    own = {name: np.array([getattr(x, name) for x in samples])[owners] for name in _SERIES_FIELDS}
    returns = np.stack([sample.rows.returns for sample in samples], axis=1).take(owners, axis=1)
    return likelihoods[0], returns, own


@compiled
def _values(likelihood: Likelihood, returns: Array, own: dict, thetas: Array) -> Array:
    def one(returns: Any, own: dict, theta: Array) -> Array:
        rows = likelihood.sample.rows._replace(returns=returns)
        sample = likelihood.sample._replace(rows=rows, **own)
        return likelihood._replace(sample=sample).unchecked(theta)

    return jax.vmap(one, (1, 0, 0))(returns, own, thetas)
