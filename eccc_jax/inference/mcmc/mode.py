"""The posterior mode in free coordinates, by BFGS from several starts, and its curvature.

Derivatives are differences. They fill the lanes of the density that the sampler needs anyway,
whereas an exact gradient would take longer to compile than the whole fit takes to run.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eccc_jax.exceptions import ModelError
from eccc_jax.inference.mcmc.space import Space
from eccc_jax.runtime.threads import in_parallel

_STARTS = 4
_CANDIDATES = 512
_MOST_STEPS = 200
_SLOPE_STEP, _CURVATURE_STEP = 1e-6, 1e-3

_Height = Callable[[np.ndarray], np.ndarray]
"""The log density of each row of free coordinates, in units of the cloud's width."""


class Mode(NamedTuple):
    position: np.ndarray
    covariance: np.ndarray
    """Of the normal approximation, kept within the wide cloud where the curvature is flat."""


def find_mode(
    space: Space, centre: np.ndarray, width: np.ndarray, rng: np.random.Generator
) -> Mode:
    """Climb from the best of a wide cloud of points; keep the highest summit."""
    axes = np.diag(width)[width > 0]

    def height(x: np.ndarray) -> np.ndarray:
        return space.at(centre + x @ axes)

    for widening in (0.5, 1.0, 2.0, 4.0):
        values = height(cloud := widening * rng.normal(size=(_CANDIDATES, len(axes))))
        if np.isfinite(values).sum() >= _STARTS:
            break
    else:
        raise ModelError(
            "No parameter values were found that the prior, the restrictions and stationarity "
            "all allow. Widen the prior or drop a restriction."
        )
    summits = in_parallel(lambda x: _climb(height, x), cloud[np.argsort(-values)[:_STARTS]])
    _, x = max(summits, key=lambda summit: summit[0])
    return Mode(centre + x @ axes, axes.T @ _covariance(height, x) @ axes)


def _climb(height: _Height, x: np.ndarray) -> tuple[float, np.ndarray]:
    """With a backtracking line search, until three steps in a row gain next to nothing."""
    value, slope = _with_slope(height, x)
    eye = np.eye(len(x))
    inverse, stalled, reach = 0.1 * eye, 0, 1.0
    for _ in range(_MOST_STEPS):
        direction = inverse @ slope
        step = direction / max(1.0, np.abs(direction).max() / reach)
        for _ in range(8):
            trial, trial_slope = _with_slope(height, x + step)
            if trial > value:
                break
            step, reach = step / 4, 0.5
        else:
            break
        if (bend := step @ (slope - trial_slope)) > 0:
            turn = eye - np.outer(step, slope - trial_slope) / bend
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / bend
        stalled = stalled + 1 if trial - value < 0.02 else 0
        x, value, slope, reach = x + step, trial, trial_slope, 2 * reach
        if stalled == 3:
            break
    return value, x


def _with_slope(height: _Height, x: np.ndarray) -> tuple[float, np.ndarray]:
    values = height(x + _SLOPE_STEP * np.eye(len(x) + 1, len(x), k=-1))
    return float(values[0]), _change(values[1:], values[0]) / _SLOPE_STEP


def _covariance(height: _Height, x: np.ndarray) -> np.ndarray:
    steps = _CURVATURE_STEP * np.eye(len(x) + 1, len(x), k=-1)
    i, j = np.triu_indices(len(steps))
    values = np.empty((len(steps),) * 2)
    values[i, j] = values[j, i] = height(x + steps[i] + steps[j])
    with np.errstate(invalid="ignore"):
        slopes = values[1:] - values[0]
    curvatures, axes = np.linalg.eigh(_change(slopes[:, 1:], slopes[:, :1]) / _CURVATURE_STEP**2)
    return (axes / np.maximum(np.abs(curvatures), 0.05)) @ axes.T


def _change(after: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Zero across a wall of the prior."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(after - before, posinf=0, neginf=0)
