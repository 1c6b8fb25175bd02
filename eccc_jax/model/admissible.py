"""Check values against the admissible set outside compiled code, and say why they fail."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from eccc_jax.exceptions import ConvergenceWarning, ModelError, warn
from eccc_jax.model.joint_constraints import joint_constraints
from eccc_jax.model.likelihood import Bounds
from eccc_jax.model.parameters import Parameters, check_range, normalise_signs


def bounds(parameters: Parameters) -> Bounds:
    """Return the bounds on the padded theta, with open ones moved in by the smallest step."""
    is_open = np.array([p.group.open for p in parameters.free], dtype=bool)
    step = np.maximum(np.spacing(np.abs(np.nan_to_num(parameters.lower, neginf=0))), 1e-300)
    padding = (0, len(parameters.all) - len(parameters.free))
    return Bounds(
        np.pad(parameters.lower + is_open * step, padding, constant_values=-np.inf),
        np.pad(parameters.upper, padding, constant_values=np.inf),
        np.pad(parameters.nonneg_sum_with, padding, constant_values=-1),
    )


def admissible_theta(
    parameters: Parameters, values: Any, default: np.ndarray | None = None, cap: float = 1.0
) -> np.ndarray:
    """Build theta from a user's values, by name or in order, or say what is wrong with them."""
    if not isinstance(values, Mapping | pd.Series):
        if np.shape(values) != (len(parameters.free),):
            raise ModelError(
                f"Give the parameters by name, or as a vector of the {len(parameters.free)} free "
                f"ones in order; got shape {np.shape(values)}."
            )
        values = dict(zip((p.name for p in parameters.free), values, strict=True))
    theta = normalise_signs(parameters.theta(values, default), parameters.sign_groups)
    for k, parameter in enumerate(parameters.free):
        if (other := parameters.nonneg_sum_with[k]) < 0:
            check_range(parameter, theta[k], parameters.lower[k])
        elif theta[k] + theta[other] < 0:
            raise ModelError(f"{parameter.nonneg_sum_with} + {parameter.name} must be at least 0.")
    for constraint in joint_constraints(parameters):
        constraint.check(theta, cap)
    return theta


def explosion_warning(parameters: Parameters, thetas: np.ndarray) -> str | None:
    """Return a warning if these admissible values, one vector or rows of draws, are explosive."""
    rows = np.atleast_2d(thetas)
    texts = (constraint.explosion_warning(rows) for constraint in joint_constraints(parameters))
    return next(filter(None, texts), None)


def warn_if_explosive(parameters: Parameters, theta: np.ndarray) -> None:
    if text := explosion_warning(parameters, theta):
        warn(text, ConvergenceWarning)


def check_effective_persistence(value: float) -> None:
    if not value < 1:
        raise ModelError(
            f"At these values, the persistence of the correlations is {value:.6g} once their "
            "asymmetry is weighed by the target; it must be below 1. Choose smaller weights."
        )
