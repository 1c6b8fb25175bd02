"""The posterior mode in free coordinates, by L-BFGS from several starts, and its curvature."""

from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from jax import Array

from eccc_jax.exceptions import ModelError
from eccc_jax.inference.mcmc.space import Space
from eccc_jax.runtime import compiled, in_parallel

_STARTS = 4
_CANDIDATES = 512
_MOST_STEPS = 200
_LBFGS = optax.scale_by_lbfgs(memory_size=12)


class Mode(NamedTuple):
    position: np.ndarray
    covariance: np.ndarray
    """Of the normal approximation, kept within the wide cloud where the curvature is flat."""


def find_mode(
    space: Space, centre: np.ndarray, width: np.ndarray, rng: np.random.Generator
) -> Mode:
    """Climb from the best of a wide cloud of points; keep the highest summit."""
    for widening in (0.5, 1.0, 2.0, 4.0):
        cloud = centre + widening * width * rng.normal(size=(_CANDIDATES, len(centre)))
        thetas, log_jacobians = space.to_theta(cloud)
        values = np.nan_to_num(
            np.add(*space.evaluate(thetas)) + log_jacobians, nan=-np.inf, neginf=-np.inf
        )
        if np.isfinite(values).sum() >= _STARTS:
            break
    else:
        raise ModelError(
            "No parameter values were found that the prior, the restrictions and stationarity "
            "all allow. Widen the prior or drop a restriction."
        )
    summits = in_parallel(lambda u: _climb(space, u, width), cloud[np.argsort(-values)[:_STARTS]])
    position = min(summits, key=lambda summit: summit[0])[1]
    return Mode(position, _covariance(space, position, width))


def _climb(space: Space, u: np.ndarray, width: np.ndarray) -> tuple[float, np.ndarray]:
    """Minimise the negative log density, in units of `width`, with a backtracking line search."""
    value, gradient = _loss(space, u)
    memory, stalled, reach = _no_memory(u), 0, 1.0
    for _ in range(_MOST_STEPS):
        direction, memory = _direction(gradient * width, memory, u / np.where(width, width, 1))
        step = -width * direction / max(1.0, np.abs(direction).max() / reach)
        for _ in range(8):
            trial, trial_gradient = _loss(space, u + step)
            if trial < value and np.isfinite(trial_gradient).all():
                break
            step, reach = step / 4, 0.5
        else:
            break
        reach *= 2
        stalled = stalled + 1 if value - trial < 0.02 else 0
        u, value, gradient = u + step, trial, trial_gradient
        if stalled == 3:
            break
    return float(value), u


def _covariance(space: Space, u: np.ndarray, width: np.ndarray) -> np.ndarray:
    """From differences of the exact gradient, which spares compiling a Hessian."""
    steps = 1e-4 * np.diag(width)
    gradients = np.array(in_parallel(lambda step: _loss(space, u + step)[1], steps))
    hessian = np.nan_to_num((gradients - _loss(space, u)[1]) * width / 1e-4, posinf=0, neginf=0)
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return (axes / np.maximum(np.abs(curvatures), 0.05)) @ axes.T * np.outer(width, width)


@compiled
def _loss(space: Space, u: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(lambda u: -space.log_density_of_coordinates(u))(u)


@compiled
def _no_memory(u: Array) -> Any:
    return _LBFGS.init(u)


@compiled
def _direction(gradient: Array, memory: Any, position: Array) -> tuple[Array, Any]:
    return _LBFGS.update(gradient, memory, position)
