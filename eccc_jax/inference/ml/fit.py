"""The joint and the two-step maximum likelihood estimators."""

from typing import Any, NamedTuple

import numpy as np

from eccc_jax import limits
from eccc_jax.exceptions import ConvergenceWarning, ModelError, check_choice, warn
from eccc_jax.inference.ml.constraints import Constraints, Equalities, read_constraints
from eccc_jax.inference.ml.feasible_set import FeasibleSet
from eccc_jax.inference.ml.newton import interior_maxima
from eccc_jax.inference.ml.objective import Objective
from eccc_jax.inference.ml.optimiser import Optimum, maximise
from eccc_jax.inference.ml.steps import full_model, marginal, step_two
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
    """The weights of the equality constraints, with axes (constraints, free parameters)."""
    constraint_values: np.ndarray
    maxima: np.ndarray | None = None
    """The theta of each maximum, best first, if a joint fit found several."""

    @property
    def constraints(self) -> Constraints:
        return Constraints(self.constraint_weights, self.constraint_values)


class _Found(NamedTuple):
    theta: np.ndarray
    converged: bool
    boundary: tuple[str, ...]
    maxima: np.ndarray | None = None

    def joined(self, feasible: FeasibleSet, best: Optimum) -> "_Found":
        """Return a copy that includes the result of one more maximisation."""
        theta = self.theta.copy()
        theta[feasible.positions] = feasible.values(best.x)
        boundary = (*self.boundary, *(limit.label for limit in feasible.active(best.x)))
        return _Found(theta, self.converged and best.converged, boundary)


def maximum_likelihood(
    target: Target, method: str, cov: str, start: Any, equalities: Equalities
) -> tuple[np.ndarray, Record]:
    """Estimate theta, and warn of anything that makes the estimate unreliable."""
    check_choice("method", method, ("joint", "two-step"))
    check_choice("cov", cov, ("oim", "opg", "robust"))
    if not target.names:
        raise ModelError("Every parameter is fixed, so there is nothing to fit. Use `at`.")
    constraints = read_constraints(target.parameters, equalities)
    for joint in target.joint_constraints:
        joint.check_fixed()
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
    for warning in fit_warnings.of_estimate(target, theta, boundary):
        warn(warning, ConvergenceWarning)
    return theta, Record(method, cov, converged, boundary, *constraints, maxima)


def _joint(target: Target, constraints: Constraints, start: Any) -> _Found:
    size = len(target.names)
    _check_size(size, Message("Use ", Advice.TWO_STEPS, ", or fewer series."))
    target.check_gradient_fits()
    thetas, groups = starts(target, start), two_steps.groups(target, constraints.weights)
    if start is None and len(groups) > 1:
        # Each series has local optima of its own, which are best told apart one series at a time.
        first, _ = _step_one(target, constraints, groups, thetas, thorough=True)
        later = np.isin(range(size), two_steps.remainder(target, constraints.weights))
        varied = later & (thetas != thetas[0]).any(0)
        variants = np.unique(np.where(varied, thetas, first.theta), axis=0)
        thetas = np.vstack([variants, thetas[:1]])
    objective = full_model(target, constraints, thetas[0], np.arange(size))
    optima, feasible = _search(objective, thetas, thorough=True), objective.feasible
    maxima = np.array([feasible.values(optimum.x) for optimum in optima]) if optima[1:] else None
    return _Found(thetas[0], True, ()).joined(feasible, optima[0])._replace(maxima=maxima)


def _two_step(target: Target, constraints: Constraints, start: Any) -> _Found:
    groups = two_steps.groups(target, constraints.weights)
    positions = two_steps.remainder(target, constraints.weights)
    two_steps.check_separable(target, constraints.weights)
    _check_size(
        max(len(positions), *(len(group.positions) for group in groups)),
        "Spillovers and restrictions across series or on rho tie them together. Drop those, or "
        "use fewer series.",
    )
    thetas = starts(target, start)
    first, standardised = _step_one(target, constraints, groups, thetas, thorough=False)
    if not len(positions):
        return first
    objective = step_two(target, constraints, first.theta, positions, standardised)
    return first.joined(objective.feasible, _search(objective, thetas, thorough=False)[0])


def _step_one(
    target: Target,
    constraints: Constraints,
    groups: list[two_steps.Group],
    thetas: np.ndarray,
    thorough: bool,
) -> tuple[_Found, np.ndarray]:
    """Estimate the means, the variances and the sample correlations; also give the residuals."""
    rows = target.likelihood.sample.rows
    found, standardised = _Found(thetas[0], True, ()), np.empty(rows.returns.shape)

    objectives = [marginal(target, constraints, group) for group in groups]
    shortcuts = [None] * len(groups) if thorough else interior_maxima(objectives, thetas)
    # Threads would be slower: the time goes to Python between short compiled calls.
    for group, objective, quick in zip(groups, objectives, shortcuts, strict=True):
        best = quick or _search(objective, thetas, thorough)[0]
        standardised[:, group.series] = objective.pointwise(best.x)[1]
        found = found.joined(objective.feasible, best)
    if len(moments := two_steps.by_moments(target, constraints.weights)):
        cells = np.transpose([target.parameters.free[k].entry for k in moments])
        found.theta[moments] = np.corrcoef(standardised[rows.fitted].T)[*cells]
    return found, standardised


def _search(objective: Objective, thetas: np.ndarray, thorough: bool) -> list[Optimum]:
    """Maximise from as many of the starts as the model calls for and its size allows."""
    feasible = objective.feasible
    distinct = {values.tobytes(): values for values in thetas[:, feasible.positions]}
    spills = any(p.link == "variance" for p in feasible.free)
    most = len(distinct) if len(feasible.free) <= _SMALL else 4 if spills else 1
    least = most if thorough or spills else 1
    return maximise(objective, map(feasible.coordinates, distinct.values()), least, most)


def _check_size(size: int, remedy: str) -> None:
    if size > limits.FITTED_PARAMETERS:
        raise ModelError(
            f"This fit would optimise {size:,} parameters at once, and the limit is "
            f"{limits.FITTED_PARAMETERS:,}. ",
            remedy,
        )
