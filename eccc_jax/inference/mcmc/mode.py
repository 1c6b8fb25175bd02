"""The posterior mode in the unconstrained space, and the curvature there.

optax's L-BFGS runs from several starts, with JAX's exact gradient of the log density.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from eccc_jax.exceptions import ModelError
from eccc_jax.inference.mcmc.space import Space
from eccc_jax.runtime import devices
from eccc_jax.runtime.compiling import briefly_run, compiled
from eccc_jax.runtime.threads import in_parallel

_STARTS = 4
_CANDIDATES, _CANDIDATES_IN_STAGES = 512, 32
_MOST_STEPS = 200
_MEMORY = 24
_MOST_BACKTRACKS = 8
_SMALL_GAIN, _MOST_SMALL_GAINS = 0.02, 3
"""A search ends after this many steps in a row that each gain less log density than this."""
_RIVAL = 10.0
"""An optimum may matter if its log density is within this much of the highest."""
_CURVATURE_STEP = 1e-3
_LEAST_CURVATURE = 0.05


class Mode(NamedTuple):
    position: np.ndarray
    covariance: np.ndarray
    """The covariance of the normal approximation, which is bounded where the density is flat."""
    optima: np.ndarray
    """The ends of all searches that came near the mode's density, one in each row."""


class _Point(NamedTuple):
    """A standardised point x, with the negative log density and its gradient there."""

    x: np.ndarray
    loss: float
    gradient: np.ndarray


def find_mode(
    space: Space, centre: np.ndarray, width: np.ndarray, rng: np.random.Generator
) -> Mode:
    """Optimise from the best of many points drawn about `centre`, and keep the highest optimum.

    The search is over the standardised variable x, where u = centre + width * x.
    """
    active, in_stages = width > 0, space.density.likelihood.recursion.in_stages
    value_and_gradient = _optimised_gradient if in_stages else _value_and_gradient

    def evaluate(x: np.ndarray) -> _Point:
        value, gradient = value_and_gradient(space, centre + width * x)
        loss = -float(value) if np.isfinite(value) else np.inf
        return _Point(x, loss, -width * np.where(np.isfinite(gradient), gradient, 0.0))

    for widening in (0.5, 1.0, 2.0, 4.0):
        candidates = widening * rng.normal(size=(_CANDIDATES, len(width))) * active
        if in_stages:  # A few gradients take less time than compiling a program for batches.
            candidates = candidates[:_CANDIDATES_IN_STAGES]
            values = -np.array([evaluate(x).loss for x in candidates])
        else:
            values = space.at(centre + width * candidates)
        if np.isfinite(values).sum() >= _STARTS:
            break
    else:
        raise ModelError(
            "No parameter values were found that the prior, the restrictions and stationarity "
            "all allow. Widen the prior or drop a restriction."
        )

    starts = candidates[np.argsort(-values)[:_STARTS]]
    ends = in_parallel(lambda x: _minimise(evaluate, x), starts)
    best = min(ends, key=lambda point: point.loss)

    def gradient_change(axis: np.ndarray) -> np.ndarray:
        """Give a row of the Hessian, from the side on which the density is positive."""
        for step in _CURVATURE_STEP, -_CURVATURE_STEP:
            moved = evaluate(best.x + step * axis)
            if np.isfinite(moved.loss):
                return (moved.gradient - best.gradient) / step
        return np.zeros_like(axis)

    hessian = np.array(in_parallel(gradient_change, np.eye(len(width))[active]))[:, active]
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    axes = np.diag(width)[:, active] @ axes
    covariance = (axes / np.maximum(np.abs(curvatures), _LEAST_CURVATURE)) @ axes.T
    rivals = np.array([end.x for end in ends if end.loss <= best.loss + _RIVAL])
    return Mode(centre + width * best.x, covariance, centre + width * rivals)


def _minimise(evaluate: Callable[[np.ndarray], _Point], start: np.ndarray) -> _Point:
    """Run L-BFGS with a backtracking line search.

    optax's own line searches would compile a copy of the gradient for each place that calls it.
    """
    point, memory = evaluate(start), (no_memory := _no_memory(start))
    radius, small_gains = 1.0, 0
    for _ in range(_MOST_STEPS):
        direction, memory = _lbfgs_direction(point.gradient, memory, point.x)
        step = direction / max(1.0, np.abs(direction).max() / radius)
        for _ in range(_MOST_BACKTRACKS):
            if (trial := evaluate(point.x + step)).loss < point.loss:
                break
            step, radius = step / 4, 0.5
        else:
            break
        if step @ (trial.gradient - point.gradient) <= 0:
            memory = no_memory  # A step along which the loss is not convex would spoil it.
        small_gains = small_gains + 1 if point.loss - trial.loss < _SMALL_GAIN else 0
        point, radius = trial, 2 * radius
        if small_gains == _MOST_SMALL_GAINS:
            break
    return point


@briefly_run
def _value_and_gradient(space: Space, u: Array) -> tuple[Array, Array]:
    # An accelerator needs the form of the density that has few sequential steps.
    density = space.density if devices.accelerated() else space.density.summed

    def log_density(u: Array) -> Array:
        theta, log_jacobian = space.transform.forward(u)
        return density(theta) + log_jacobian

    return jax.value_and_grad(log_density)(u)


@compiled
def _optimised_gradient(space: Space, u: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(space.unconstrained_log_density)(u)


@briefly_run
def _no_memory(x: Array) -> list[Array]:
    return jax.tree.leaves(_lbfgs().init(x))


@briefly_run
def _lbfgs_direction(gradient: Array, memory: list[Array], x: Array) -> tuple[Array, list[Array]]:
    """Run one update of optax's L-BFGS, whose state is passed as a plain list of arrays."""
    state = jax.tree.unflatten(jax.tree.structure(_lbfgs().init(x)), memory)
    direction, state = _lbfgs().update(gradient, state, x)
    return direction, jax.tree.leaves(state)


def _lbfgs() -> Any:
    import optax  # Cached code does not need it.

    return optax.lbfgs(memory_size=_MEMORY, linesearch=None)
