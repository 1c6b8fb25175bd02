"""The two estimators."""

from typing import Any, NamedTuple

import numpy as np

from eccc_jax import limits
from eccc_jax.exceptions import ConvergenceWarning, ModelError, check_choice, warn
from eccc_jax.inference.ml.constraints import Constraints, Equalities, read_constraints
from eccc_jax.inference.ml.feasible_set import FeasibleSet
from eccc_jax.inference.ml.newton import interior_maxima
from eccc_jax.inference.ml.objective import Objective
from eccc_jax.inference.ml.optimiser import Optimum, maximise
from eccc_jax.inference.ml.steps import marginal, step_two, whole
from eccc_jax.messages import Advice, Message
from eccc_jax.model import fit_warnings, two_steps
from eccc_jax.model.starts import starts
from eccc_jax.model.target import Target
from eccc_jax.runtime.threads import single_threaded_blas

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
    maxima: np.ndarray | None = None
    """If a joint fit found several: the theta of each, the best first."""

    @property
    def constraints(self) -> Constraints:
        return Constraints(self.constraint_weights, self.constraint_values)


class _Found(NamedTuple):
    theta: np.ndarray
    converged: bool
    boundary: tuple[str, ...]
    maxima: np.ndarray | None = None

    def joined(self, region: FeasibleSet, best: Optimum) -> "_Found":
        """With the result of one more maximisation."""
        theta = self.theta.copy()
        theta[region.positions] = region.values(best.x)
        boundary = (*self.boundary, *(face.label for face in region.touched(best.x)))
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
    for condition in target.joint_constraints:
        condition.check_fixed()
    estimator = _joint if method == "joint" else _two_step
    with single_threaded_blas():
        theta, converged, boundary, maxima = estimator(target, constraints, start)
    if not converged:
        message = Message(
            "Maximum likelihood did not converge: the log likelihood still rises from the best "
            "point found. ",
            Advice.ANOTHER_START,
            ", and look for outliers and runs of zero returns, which can leave the likelihood "
            "without a maximum.",
        )
        warn(message, ConvergenceWarning)
    for doubt in fit_warnings.of_estimate(target, theta, boundary):
        warn(doubt, ConvergenceWarning)
    return theta, Record(method, cov, converged, boundary, *constraints, maxima)


def _joint(target: Target, constraints: Constraints, start: Any) -> _Found:
    size = len(target.names)
    _check_size(size, Message("Use ", Advice.TWO_STEPS, ", or fewer series."))
    target.check_gradient_fits()
    thetas, parted = starts(target, start), two_steps.groups(target, constraints.weights)
    if start is None and len(parted) > 1:
        # Each series has local optima of its own, which are best told apart one series at a time.
        first, _ = _step_one(target, constraints, parted, thetas, thorough=True)
        later = np.isin(range(size), two_steps.remainder(target, constraints.weights))
        varied = later & (thetas != thetas[0]).any(0)
        variants = np.unique(np.where(varied, thetas, first.theta), axis=0)
        thetas = np.vstack([variants, thetas[:1]])
    objective = whole(target, constraints, thetas[0], np.arange(size))
    optima, region = _search(objective, thetas, thorough=True), objective.region
    maxima = np.array([region.values(optimum.x) for optimum in optima]) if optima[1:] else None
    return _Found(thetas[0], True, ()).joined(region, optima[0])._replace(maxima=maxima)


def _two_step(target: Target, constraints: Constraints, start: Any) -> _Found:
    parted = two_steps.groups(target, constraints.weights)
    positions = two_steps.remainder(target, constraints.weights)
    two_steps.check_separable(target, constraints.weights)
    _check_size(
        max(len(positions), *(len(group.positions) for group in parted)),
        "Spillovers and restrictions across series or on rho tie them together. Drop those, or "
        "use fewer series.",
    )
    thetas = starts(target, start)
    first, standardised = _step_one(target, constraints, parted, thetas, thorough=False)
    if not len(positions):
        return first
    objective = step_two(target, constraints, first.theta, positions, standardised)
    return first.joined(objective.region, _search(objective, thetas, thorough=False)[0])


def _step_one(
    target: Target,
    constraints: Constraints,
    parted: list[two_steps.Group],
    thetas: np.ndarray,
    thorough: bool,
) -> tuple[_Found, np.ndarray]:
    """Estimate the means, the variances and the sample correlations; also give the residuals."""
    rows = target.likelihood.sample.rows
    found, standardised = _Found(thetas[0], True, ()), np.empty(rows.returns.shape)

    objectives = [marginal(target, constraints, group) for group in parted]
    settled = [None] * len(parted) if thorough else interior_maxima(objectives, thetas)
    # Threads would be slower: the time goes to Python between short compiled calls.
    for group, objective, quick in zip(parted, objectives, settled, strict=True):
        best = quick or _search(objective, thetas, thorough)[0]
        standardised[:, group.series] = objective.rows(best.x)[1]
        found = found.joined(objective.region, best)
    if len(moments := two_steps.by_moments(target, constraints.weights)):
        cells = np.transpose([target.parameters.free[k].entry for k in moments])
        found.theta[moments] = np.corrcoef(standardised[rows.fitted].T)[*cells]
    return found, standardised


def _search(objective: Objective, thetas: np.ndarray, thorough: bool) -> list[Optimum]:
    """Maximise from as many of the starts as the model calls for and its size allows."""
    region = objective.region
    distinct = {values.tobytes(): values for values in thetas[:, region.positions]}
    spills = any(p.link == "variance" for p in region.free)
    most = len(distinct) if len(region.free) <= _SMALL else 4 if spills else 1
    least = most if thorough or spills else 1
    return maximise(objective, map(region.coordinates, distinct.values()), least, most)


def _check_size(size: int, remedy: str) -> None:
    if size > limits.FITTED_PARAMETERS:
        raise ModelError(
            f"This fit would optimise {size:,} parameters at once, and the limit is "
            f"{limits.FITTED_PARAMETERS:,}. ",
            remedy,
        )
