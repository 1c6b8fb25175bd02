"""Log likelihoods as an optimiser sees them: functions of the coordinates of a feasible set."""

from collections.abc import Callable
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from eccc_jax.inference.ml.feasible_set import Constraints, FeasibleSet
from eccc_jax.model import two_steps
from eccc_jax.model.likelihood import Likelihood
from eccc_jax.model.target import Target
from eccc_jax.runtime.compiling import compiled
from eccc_jax.runtime.devices import on_device

_FORWARD_UP_TO = 6
"""Up to this many parameters, forward-mode derivatives are faster, because they store nothing."""


class Slice:
    """A likelihood as a function of the entries `moving` of its argument, with the rest fixed."""

    def __init__(
        self, likelihood: Likelihood, feasible: FeasibleSet, fixed: np.ndarray, moving: np.ndarray
    ) -> None:
        self.feasible, self._fixed, self._moving = feasible, fixed, moving
        self.in_likelihood = likelihood.sample.rows.in_likelihood
        self.likelihood = likelihood._replace(bounds=None)  # type: ignore[arg-type]

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log likelihood and its gradient, or -inf and zeros if undefined."""
        out = _value_and_gradient(self._likelihood, self._argument(x))
        return _checked(out[0], out[1:][self._moving], self.feasible.slopes(x))

    def curvature(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Return an approximation to minus the Hessian."""
        rows = []
        for step, axis in zip(self.feasible.steps(x), np.eye(len(x)), strict=True):
            for signed in step, -step:
                value, moved = self(x + signed * axis)
                if np.isfinite(value):
                    break
            rows.append((gradient - moved) / signed)
        return (np.array(rows) + np.transpose(rows)) / 2

    def full_gradient(self, x: np.ndarray) -> np.ndarray:
        """Return the derivatives by every entry of the argument, including the fixed ones."""
        return _value_and_gradient(self._likelihood, self._argument(x))[1:]

    def pointwise(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each observation's log density and standardised residuals, padding included."""
        return _pointwise(self.likelihood, self._argument(x))

    @cached_property
    def _likelihood(self) -> Likelihood:
        return on_device(self.likelihood)

    def _argument(self, x: np.ndarray) -> np.ndarray:
        argument = self._fixed.copy()
        argument[self._moving] = self.feasible.values(x)
        return argument


class ScoredSlice:
    """An objective like `Slice`, for a function that gives each date's log density at many points.

    Differences give the scores, whose outer product stands for the curvature.
    """

    def __init__(self, density: Callable, feasible: FeasibleSet) -> None:
        self.feasible, self._density = feasible, density
        self._outer: dict[bytes, np.ndarray] = {}

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        steps = self.feasible.steps(x)
        points = np.vstack([x, x + np.diag(steps), x - np.diag(steps)])
        here, up, down = np.split(self._density(self.feasible.values(points)), [1, 1 + len(x)])
        scores = (up - down) / (2 * steps[:, None])
        self._outer[x.tobytes()] = scores @ scores.T
        return _checked(here.sum(), scores.sum(1), np.ones(len(x)))

    def curvature(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return self._outer[x.tobytes()]

    def values(self, points: np.ndarray) -> np.ndarray:
        """Return the log likelihood at each row of coordinates."""
        return self._density(self.feasible.values(points)).sum(1)


Objective = Slice | ScoredSlice


def full_model(
    target: Target, constraints: Constraints, theta: np.ndarray, positions: np.ndarray
) -> Slice:
    """Return the likelihood as a function of these positions, with the rest fixed at theta."""
    feasible = FeasibleSet(target, constraints, positions, theta)
    return Slice(target.likelihood, feasible, target.parameters.pad(theta), positions)


def marginal(target: Target, constraints: Constraints, group: two_steps.Group) -> Slice:
    """Return step one's objective for one group of series."""
    likelihood = two_steps.marginal(target, group)
    feasible = FeasibleSet(target, constraints, group.positions)
    fixed = np.zeros(len(likelihood.layout[0]))
    return Slice(likelihood, feasible, fixed, np.arange(len(group.positions)))


def _checked(value: float, gradient: np.ndarray, slopes: np.ndarray) -> tuple[float, np.ndarray]:
    """Convert a gradient by the parameters to one by the coordinates; give -inf if not finite."""
    if np.isfinite(value) and np.abs(gradient).max(initial=0) < 1e100:
        return float(value), gradient * slopes
    return -np.inf, np.zeros_like(slopes)


def differences(function: Callable, x: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Take central differences of a vector function, one for each column of small `moves`."""
    columns = [(function(x + move) - function(x - move)) / 2 for move in moves.T]
    return np.column_stack(columns) if columns else np.zeros((len(function(x)), 0))


@compiled
def _value_and_gradient(likelihood: Likelihood, theta: Array) -> Array:
    if len(theta) > _FORWARD_UP_TO:
        return jnp.append(*jax.value_and_grad(likelihood.unchecked)(theta))
    along = jax.vmap(lambda axis: jax.jvp(likelihood.unchecked, (theta,), (axis,)), 0, (None, 0))
    return jnp.append(*along(jnp.eye(len(theta))))


@compiled
def _pointwise(likelihood: Likelihood, theta: Array) -> tuple[Array, Array]:
    return likelihood.by_date(theta)
