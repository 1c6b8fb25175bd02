"""The two estimators."""

from typing import Any, NamedTuple

import numpy as np

from eccc_jax import limits
from eccc_jax.exceptions import ConvergenceWarning, ModelError, check_choice, warn
from eccc_jax.inference.ml.boundary import doubts
from eccc_jax.inference.ml.constraints import Constraints, Equalities, read_constraints
from eccc_jax.inference.ml.dcc import Dynamics
from eccc_jax.inference.ml.equations import Group, groups, marginal
from eccc_jax.inference.ml.newton import interior_maxima
from eccc_jax.inference.ml.objective import Objective
from eccc_jax.inference.ml.optimiser import Optimum, maximise
from eccc_jax.inference.ml.region import Region
from eccc_jax.inference.ml.starts import starts
from eccc_jax.inference.ml.steps import by_moments, check_separable, remainder, whole
from eccc_jax.model.admissible import check_joint, persistence
from eccc_jax.model.correlation import DCC
from eccc_jax.model.target import Target
from eccc_jax.runtime import single_threaded_blas

_SMALL = 60
"""Up to this many parameters, a further start costs little."""


class Record(NamedTuple):
    """How an estimate came about: all that it needs beyond its target and theta."""

    method: str
    """One of "joint" and "two-step", or "given" for values that were not estimated."""
    cov: str
    converged: bool
    boundary: tuple[str, ...]
    constraint_weights: np.ndarray
    """(constraints, free parameters)."""
    constraint_values: np.ndarray

    @property
    def constraints(self) -> Constraints:
        return Constraints(self.constraint_weights, self.constraint_values)


class _Found(NamedTuple):
    theta: np.ndarray
    converged: bool
    boundary: tuple[str, ...]

    def joined(self, region: Region, best: Optimum) -> "_Found":
        """With the result of one more maximisation."""
        theta = self.theta.copy()
        theta[region.positions] = region.values(best.x)
        boundary = (*self.boundary, *region.touched(best.x))
        return _Found(theta, self.converged and best.converged, boundary)


def maximum_likelihood(
    target: Target, method: str, cov: str, start: Any, equalities: Equalities
) -> tuple[np.ndarray, Record]:
    """Estimate theta, and warn of whatever makes it doubtful."""
    check_choice("method", method, ("joint", "two-step"))
    check_choice("cov", cov, ("oim", "opg", "robust"))
    if not target.names:
        raise ModelError("Every parameter is fixed, so there is nothing to fit. Use `at`.")
    constraints = read_constraints(target.parameters, equalities)
    held = persistence(target.parameters, np.zeros(len(target.names)))
    check_joint(held, 1.0, "With these fixed values, ")
    estimator = _joint if method == "joint" else _two_step
    with single_threaded_blas():
        theta, converged, boundary = estimator(target, constraints, start)
    if not converged:
        warn(
            "Maximum likelihood did not converge: the log likelihood still rises from the best "
            "point found. Try another `start` or a simpler model, and look for outliers and runs "
            "of zero returns, which can leave the likelihood without a maximum.",
            ConvergenceWarning,
        )
    for doubt in doubts(target.parameters, theta, boundary, target.fitted_rows):
        warn(doubt, ConvergenceWarning)
    return theta, Record(method, cov, converged, boundary, *constraints)


def _joint(target: Target, constraints: Constraints, start: Any) -> _Found:
    size = len(target.names)
    _check_size(size, 'Use method="two-step", or fewer series.')
    target.check_gradient_fits()
    thetas, parted = starts(target, start), groups(target, constraints)
    if start is None and len(parted) > 1:
        # Each series has local optima of its own, which are best told apart one series at a time.
        first, _ = _step_one(target, constraints, parted, thetas, thorough=True)
        dynamic = [p.group in ("corr_a", "corr_b") for p in target.parameters.free]
        variants = np.unique(np.where(dynamic, thetas, first.theta), axis=0)
        thetas = np.vstack([variants, thetas[:1]])
    objective = whole(target, constraints, thetas[0], np.arange(size))
    best = _search(objective, thetas, thorough=True)
    return _Found(thetas[0], True, ()).joined(objective.region, best)


def _two_step(target: Target, constraints: Constraints, start: Any) -> _Found:
    parted = groups(target, constraints)
    positions = remainder(target, constraints)
    check_separable(target, constraints)
    _check_size(
        max(len(positions), *(len(group.positions) for group in parted)),
        "Spillovers and restrictions across series or on rho tie them together. Drop those, or "
        "use fewer series.",
    )
    thetas = starts(target, start)
    first, standardised = _step_one(target, constraints, parted, thetas, thorough=False)
    if not len(positions):
        return first
    objective: Objective
    estimates_rho = any(target.parameters.free[k].group == "rho" for k in positions)
    if isinstance(target.recursion.correlation, DCC) and not estimates_rho:
        region = Region(target.parameters, constraints, positions)
        objective = Dynamics(target, region, first.theta, standardised)
    else:
        target.check_gradient_fits()
        objective = whole(target, constraints, first.theta, positions)
    return first.joined(objective.region, _search(objective, thetas, thorough=False))


def _step_one(
    target: Target,
    constraints: Constraints,
    parted: list[Group],
    thetas: np.ndarray,
    thorough: bool,
) -> tuple[_Found, np.ndarray]:
    """Estimate the means, the variances and rho; also give the standardised residuals."""
    rows = target.likelihood.sample.rows
    found, standardised = _Found(thetas[0], True, ()), np.empty(rows.returns.shape)

    objectives = [marginal(target, constraints, group) for group in parted]
    settled = [None] * len(parted) if thorough else interior_maxima(objectives, thetas)
    # Threads would be slower: the time goes to Python between short compiled calls.
    for group, objective, quick in zip(parted, objectives, settled, strict=True):
        best = quick or _search(objective, thetas, thorough)
        standardised[:, group.series] = objective.rows(best.x)[1]
        found = found.joined(objective.region, best)
    if len(moments := by_moments(target, constraints)):
        cells = np.transpose([target.parameters.free[k].entry for k in moments])
        found.theta[moments] = np.corrcoef(standardised[rows.fitted].T)[*cells]
    return found, standardised


def _search(objective: Objective, thetas: np.ndarray, thorough: bool) -> Optimum:
    """Maximise from as many of the starts as the model calls for and its size allows."""
    region = objective.region
    distinct = {values.tobytes(): values for values in thetas[:, region.positions]}
    spills = any(p.cell and p.cell[0] != p.cell[1] for p in region.free)
    most = len(distinct) if len(region.free) <= _SMALL else 4 if spills else 1
    least = most if thorough or spills else 1
    return maximise(objective, map(region.coordinates, distinct.values()), least, most)


def _check_size(size: int, remedy: str) -> None:
    if size > limits.FITTED_PARAMETERS:
        raise ModelError(
            f"This fit would optimise {size:,} parameters at once, and the limit is "
            f"{limits.FITTED_PARAMETERS:,}. {remedy}"
        )
