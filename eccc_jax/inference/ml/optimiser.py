"""Sequential quadratic programming from several starts, with its own test of convergence."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import scipy  # Its `optimize` is slow to import, and loads on first use.

from eccc_jax.exceptions import ModelError
from eccc_jax.inference.ml.feasible_set import ACTIVE_SLACK, FeasibleSet
from eccc_jax.inference.ml.objective import Objective
from eccc_jax.messages import Option
from eccc_jax.model.parameters import normalise_signs

_ROUNDS = 8
_ITERATIONS = 100
GAIN = 1e-5
"""A fit has converged if a Newton step would add less than this to the log likelihood."""
GAIN_AT_KINK = 1e-2
"""The looser tolerance for points where no step helps, as at the kinks of a GED likelihood."""
_DISTINCT = 2e-2
"""Maxima whose log likelihoods are closer than this count as one."""
_VANISHING = 1e-2


class Optimum(NamedTuple):
    x: np.ndarray
    value: float
    gradient: np.ndarray
    converged: bool = False


def maximise(
    objective: Objective, starts: Iterable[np.ndarray], least: int, most: int
) -> list[Optimum]:
    """Optimise from the `least` best starts, or up to `most` while the best point is on a bound.

    If the best point has not converged, a few more starts are tried in any case. The result lists
    the best point, and then each lower maximum.
    """
    feasible = objective.feasible
    inside = [x for x in (nearest(feasible, x) for x in starts) if x is not None]
    if not inside:
        raise ModelError(
            "No admissible values meet the restrictions and constraints. Coefficients cannot be "
            "negative, rho must be positive definite, and persistence must be below 1; for an "
            "integrated model, constrain it to 0.9999."
        )
    points = sorted((Optimum(x, *objective(x)) for x in inside), key=lambda point: -point.value)
    if points[0].value == -np.inf:
        raise ModelError(
            "The likelihood cannot be computed at the start. Give another ", Option("start"), "."
        )
    found: list[Optimum] = []
    for count, point in enumerate((p for p in points if p.value > -np.inf), 1):
        found.append(_normalised(objective, _optimise(objective, point)))
        best = max(found, key=lambda optimum: optimum.value + GAIN_AT_KINK * optimum.converged)
        weak = any(not limit.ordinary for limit in feasible.active(best.x))
        wanted = max(most, 3) if not best.converged else most if weak else least
        if count >= wanted:
            break
    maxima = [best]
    for optimum in sorted(found, key=lambda optimum: -optimum.value):
        if optimum.converged and optimum.value < maxima[-1].value - _DISTINCT:
            maxima.append(optimum)
    return maxima


def nearest(feasible: FeasibleSet, x: np.ndarray) -> np.ndarray | None:
    """Return the feasible point that is closest to x, or None if none can be found."""
    weights, values = feasible.equalities
    if len(values):
        x = x + np.linalg.lstsq(weights, values - weights @ x)[0]
    if not _inside(feasible, x) and feasible.basis.size:
        origin = x

        def closeness(x: np.ndarray) -> tuple[float, np.ndarray]:
            return -(x - origin) @ (x - origin) / 2, origin - x

        x = _slsqp(closeness, feasible, x, feasible.basis, 1e-13)
    return feasible.clip(x) if _inside(feasible, x) else None


def _optimise(objective: Objective, best: Optimum) -> Optimum:
    """Run rounds of SLSQP, each rescaled so that the curvature at its start is the identity."""
    feasible = objective.feasible
    if not feasible.basis.size:
        return best._replace(converged=True)

    def watched(x: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        x = feasible.clip(x)
        if (x == best.x).all():
            return best.value, best.gradient
        point = Optimum(x, *objective(x))
        if point.value > best.value and _inside(feasible, x):
            best = point
        return point.value, point.gradient

    before = -np.inf
    for done in range(_ROUNDS + 1):
        axes = _whitening(feasible.basis, objective.curvature(best.x, best.gradient))
        stalled = best.value - before < GAIN / 10
        converged = _gain(feasible, best, axes) < (GAIN_AT_KINK if stalled else GAIN)
        if (done and converged) or stalled or done == _ROUNDS:
            break
        before = best.value
        _slsqp(watched, feasible, best.x, axes, 1e-8)
        # A gain this far below the tolerance needs no check with a new curvature.
        if _gain(feasible, best, axes) < GAIN / 100:
            return best._replace(converged=True)
    return best._replace(converged=bool(converged))


def _normalised(objective: Objective, optimum: Optimum) -> Optimum:
    """Normalise the signs, and set a sign group to exactly zero if its maximum is at zero."""
    optimum = optimum._replace(x=normalise_signs(optimum.x, objective.feasible.sign_groups))
    for sign_group in objective.feasible.sign_groups:
        if np.abs(optimum.x[sign_group]).max() < _VANISHING:
            x = optimum.x.copy()
            x[sign_group] = 0.0
            if (value := objective(x)[0]) > optimum.value - GAIN:
                optimum = optimum._replace(x=x, value=value)
    return optimum


def _slsqp(
    function: Callable, feasible: FeasibleSet, origin: np.ndarray, axes: np.ndarray, ftol: float
) -> np.ndarray:
    """Maximise over origin + axes @ z."""

    def loss(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(origin + axes @ z)
        return min(-value, 1e30), -gradient @ axes

    inequalities = {
        "type": "ineq",
        "fun": lambda z: feasible.inequalities(origin + axes @ z)[0],
        "jac": lambda z: feasible.inequalities(origin + axes @ z)[1] @ axes,
    }
    options = {"ftol": ftol, "maxiter": _ITERATIONS}
    zero = np.zeros(axes.shape[1])
    found = scipy.optimize.minimize(
        loss, zero, jac=True, method="SLSQP", constraints=inequalities, options=options
    )
    return origin + axes @ found.x


def _whitening(basis: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """Return axes of unit curvature, counting negative curvature as positive and none below 1."""
    reduced = basis.T @ curvature @ basis
    sizes = np.sqrt(np.abs(np.diagonal(reduced)) + 1)
    roots, vectors = np.linalg.eigh(reduced / np.outer(sizes, sizes))
    positive = (vectors * np.abs(roots)) @ vectors.T + np.diag(sizes**-2 + 1e-12)
    return basis / sizes @ np.linalg.inv(np.linalg.cholesky(positive)).T


def _gain(feasible: FeasibleSet, point: Optimum, axes: np.ndarray) -> float:
    """Return what a Newton step would gain, without the part that active constraints forbid."""
    slack, normals = feasible.inequalities(point.x)
    gradient, blocking = point.gradient @ axes, normals[slack < ACTIVE_SLACK] @ axes
    if len(blocking):
        return float(scipy.optimize.nnls(blocking.T, -gradient)[1] ** 2 / 2)
    return float(np.linalg.norm(gradient) ** 2 / 2)


def _inside(feasible: FeasibleSet, x: np.ndarray) -> bool:
    weights, values = feasible.equalities
    if len(values) and np.abs(weights @ x - values).max() > ACTIVE_SLACK:
        return False
    return feasible.inequalities(x)[0].min(initial=0) > -ACTIVE_SLACK
