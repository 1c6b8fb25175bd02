"""A short cut for step one: Newton's method on several single series at once.

Each call holds, for each series, a point and its neighbours along every axis, with every
derivative in a vector lane. It settles only plain interior maxima; the rest are left to SLSQP.
"""

from collections.abc import Sequence

import jax
import numpy as np
from jax import Array

from eccc_jax.inference.ml.objective import Slice
from eccc_jax.inference.ml.optimiser import Optimum
from eccc_jax.inference.ml.region import TOUCH, Region
from eccc_jax.model.likelihood import Likelihood
from eccc_jax.runtime.compiling import compiled
from eccc_jax.runtime.devices import LANES, on_device

_ITERATIONS = 12
_GAIN = 1e-7


def interior_maxima(objectives: Sequence[Slice], thetas: np.ndarray) -> list[Optimum | None]:
    """From the best of the starts `thetas`. None for each objective that it does not settle."""
    if not _alike(objectives):
        return [None] * len(objectives)
    size = len(objectives[0].region.free)
    width = LANES // (size * (size + 1))
    found: list[Optimum | None] = []
    for first in range(0, len(objectives), width):
        members = objectives[first : first + width]
        found += _climb([members[k % len(members)] for k in range(width)], thetas)[: len(members)]
    return found


def _alike(objectives: Sequence[Slice]) -> bool:
    """Whether all are small, unconstrained likelihoods of one series, and differ only in data."""
    model = objectives[0].likelihood
    return all(
        objective.likelihood.recursion.n == 1
        and not model.sample.het.size
        and not objective.region.logged.any()
        and 3 <= len(objective.region.free) <= 7
        and not len(objective.region.equalities.values)
        and all(map(np.array_equal, objective.likelihood.layout, model.layout))
        for objective in objectives
    )


def _climb(objectives: Sequence[Slice], thetas: np.ndarray) -> list[Optimum | None]:
    regions = [objective.region for objective in objectives]
    size, scales = len(regions[0].free), np.array([[region.scale] for region in regions])
    likelihood = on_device(_in_lanes([x.likelihood for x in objectives], size * (size + 1)))

    def evaluate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values and gradients at points of shape (series, size + 1, size)."""
        lanes = np.repeat((points * scales).reshape(-1, size), size, axis=0)
        values, slopes = _along(likelihood, lanes, np.resize(np.eye(size), lanes.shape))
        values = np.where(np.isfinite(values + slopes), values, -np.inf).reshape(points.shape)
        return values.min(-1), slopes.reshape(points.shape) * scales

    starts = (
        np.array([np.resize(thetas[:, r.positions], (size + 1, size)) for r in regions]) / scales
    )
    best = evaluate(starts)[0].argmax(1)
    climbers = [
        _Climber(*pair) for pair in zip(regions, starts[range(len(best)), best], strict=True)
    ]
    for _ in range(_ITERATIONS):
        results = evaluate(np.array([climber.points for climber in climbers]))
        for climber, values, gradients in zip(climbers, *results, strict=True):
            climber.learn(values, gradients)
        if all(climber.best.converged for climber in climbers):
            break
    return [climber.best if climber.best.converged else None for climber in climbers]


class _Climber:
    """Damped Newton steps that stay inside a region."""

    def __init__(self, region: Region, start: np.ndarray) -> None:
        self.region, self.best = region, Optimum(start, -np.inf, 0 * start)
        self.moves = region.steps(start)
        self.offsets = np.vstack([0 * start, np.diag(self.moves)])
        self.points = start + self.offsets

    def learn(self, values: np.ndarray, gradients: np.ndarray) -> None:
        """Take in the results at `points`, and choose the next ones."""
        if self.best.converged:
            return
        x, gradient = self.points[0], gradients[0]
        slack, normals = self.region.faces(x)
        if not (values[0] > self.best.value and np.isfinite(values).all() and slack.min() > TOUCH):
            self.points = (x + self.best.x) / 2 + self.offsets
            return
        curvature = (gradient - gradients[1:]) / self.moves[:, None]
        roots, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        step = axes @ (gradient @ axes / np.maximum(np.abs(roots), 1e-6))
        self.best = Optimum(
            x, values[0], gradient, bool(roots[0] > 1 and gradient @ step < 2 * _GAIN)
        )
        overshoot = (-(normals @ step) / (0.8 * slack)).max()
        self.points = x + step / max(overshoot, 1.0) + self.offsets


def _in_lanes(likelihoods: Sequence[Likelihood], each: int) -> Likelihood:
    """One likelihood whose data has a lane axis, with `each` lanes for each of these."""
    samples = [likelihood.sample for likelihood in likelihoods]
    returns = np.stack([sample.rows.returns for sample in samples], axis=1)
    sample = samples[0]._replace(
        rows=samples[0].rows._replace(returns=np.repeat(returns, each, axis=1)),
        root=np.repeat([sample.root for sample in samples], each, axis=0),
        backcast=np.repeat([sample.backcast for sample in samples], each, axis=0),
    )
    return likelihoods[0]._replace(sample=sample)


@compiled
def _along(likelihood: Likelihood, thetas: Array, axes: Array) -> tuple[Array, Array]:
    sample = likelihood.sample

    def lane(returns: Array, root: Array, backcast: Array, theta: Array, axis: Array) -> tuple:
        rows = sample.rows._replace(returns=returns)  # type: ignore[arg-type]
        own = sample._replace(rows=rows, root=root, backcast=backcast)  # type: ignore[arg-type]
        return jax.jvp(likelihood._replace(sample=own).unchecked, (theta,), (axis,))

    data = sample.rows.returns, sample.root, sample.backcast
    return jax.vmap(lane, (1, 0, 0, 0, 0))(*data, thetas, axes)  # type: ignore[arg-type]
