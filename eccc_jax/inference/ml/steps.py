"""Which parameters each step of the two-step estimator takes."""

import numpy as np

from eccc_jax.exceptions import ModelError
from eccc_jax.inference.ml.constraints import Constraints
from eccc_jax.inference.ml.equations import FIRST_STEP
from eccc_jax.inference.ml.objective import Slice
from eccc_jax.inference.ml.region import Region
from eccc_jax.model.correlation import VCC
from eccc_jax.model.target import Target

_SHORT_WINDOW = 10


def by_moments(target: Target, constraints: Constraints) -> np.ndarray:
    """The positions of rho if nothing restricts it, so that sample correlations can serve.

    They cannot for a VCC model of few series: its short window pulls correlations below rho.
    """
    parameters = target.parameters
    if isinstance(target.recursion.correlation, VCC) and len(target.series) <= _SHORT_WINDOW:
        return np.zeros(0, int)
    rho = np.flatnonzero([p.group == "rho" for p in parameters.free])
    named = sum(p.group == "rho" for p in parameters.all)
    return rho if len(rho) == named and not constraints.weights[:, rho].any() else rho[:0]


def remainder(target: Target, constraints: Constraints) -> np.ndarray:
    """The positions over which step two maximises."""
    later = np.flatnonzero([p.group not in FIRST_STEP for p in target.parameters.free])
    return np.setdiff1d(later, by_moments(target, constraints))


def check_separable(target: Target, constraints: Constraints) -> None:
    """Refuse a constraint that reaches into both steps."""
    first = np.array([p.group in FIRST_STEP for p in target.parameters.free])
    for row in constraints.weights:
        if row[first].any() and row[~first].any():
            names = ", ".join(np.array(target.names)[row != 0])
            raise ModelError(f'The constraint on {names} spans both steps. Use method="joint".')


def whole(
    target: Target, constraints: Constraints, theta: np.ndarray, positions: np.ndarray
) -> Slice:
    """The model's likelihood as a function of these positions, with the rest as in theta."""
    region = Region(target.parameters, constraints, positions)
    return Slice(target.likelihood, region, target.parameters.pad(theta), positions)
