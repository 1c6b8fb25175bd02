"""What the parts have to say against an estimate or a posterior."""

import numpy as np

from eccc_jax.model.distributions import PriorDensity
from eccc_jax.model.joint_constraints import MLEPoint
from eccc_jax.model.parts.interface import listed
from eccc_jax.model.target import Target


def unidentified(target: Target, theta: np.ndarray) -> list[int]:
    """The positions in theta that have no effect at these values."""
    parameters = target.parameters
    # Where a whole mirror is zero, as the last column of a singular factor is, only squares count.
    mirrored = [
        k
        for sign_group in parameters.sign_groups
        if not theta[sign_group].any()
        for k in sign_group
    ]
    return mirrored + [
        k for part in target.recursion.parts for k in part.unidentified(parameters, theta)
    ]


def of_estimate(target: Target, theta: np.ndarray, boundary: tuple[str, ...]) -> list[str]:
    """The parts' own doubts, and one of every open bound or condition that they do not explain."""
    optimum = MLEPoint(target.parameters, theta, boundary, target.fitted_rows)
    doubts = [x for part in target.recursion.parts for x in part.fit_warnings(optimum)]
    doubts += [
        x for constraint in target.joint_constraints for x in constraint.fit_warnings(optimum)
    ]
    explained = {label for doubt in doubts for label in doubt.explains}
    limits = [p.name for p in target.parameters.free if p.group.open]
    limits += [constraint.label for constraint in target.joint_constraints]
    texts = [doubt.text for doubt in doubts if doubt.text]
    if edges := [label for label in limits if label in boundary and label not in explained]:
        texts.append(
            f"The estimate has {listed(edges)} on the boundary of the admissible range, where the "
            "model degenerates. Zero returns, outliers, a drifting variance or too few rows do "
            "this: check the data, or simplify the model."
        )
    return texts


def of_units(target: Target) -> str | None:
    """Whether the data's units make a built-in prior narrow for some parameters."""
    pinched = [
        parameter.name
        for parameter, law in zip(target.parameters.free, target.priors, strict=True)
        # A thirtieth of its scale is an ordinary size for a parameter that has units.
        if isinstance(law, PriorDensity) and parameter.scale > max(30 * np.sqrt(law.variance), 10)
    ]
    if not pinched:
        return None
    spread = ", ".join(f"{name} {sd:.3g}" for name, sd in target.columns.spread.items())
    return (
        f"Priors are in the data's units, and in these units they hold {', '.join(pinched[:6])} "
        f"near zero (standard deviations: {spread}). Rescale the columns to a standard deviation "
        "near 1, as daily returns in percent have, or widen the prior."
    )


def of_draws(target: Target, thetas: np.ndarray) -> str | None:
    """Whether the posterior of the mean reaches toward a unit root."""
    some = target.parameters.arrays(thetas[:: max(len(thetas) // 200, 1)])
    return target.recursion.mean.unit_root_warning(some)
