"""The admissible set as the host sees it: its faces, and the reason why a point is outside."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from eccc_jax.exceptions import ModelError
from eccc_jax.model.likelihood import Bounds
from eccc_jax.model.parameters import OPEN_BELOW, Parameters, check_range


def bounds(parameters: Parameters) -> Bounds:
    """The bounds on the padded theta, with open ones moved in by the smallest step."""
    is_open = np.array([p.group in OPEN_BELOW for p in parameters.free], dtype=bool)
    step = np.maximum(np.spacing(np.abs(np.nan_to_num(parameters.lower, neginf=0))), 1e-300)
    padding = (0, len(parameters.all) - len(parameters.free))
    return Bounds(
        np.pad(parameters.lower + is_open * step, padding, constant_values=-np.inf),
        np.pad(parameters.upper, padding, constant_values=np.inf),
        np.pad(parameters.partner, padding, constant_values=-1),
    )


def persistence(parameters: Parameters, theta: np.ndarray) -> np.ndarray:
    """A + G/2 + B over all lags, with corr_a + corr_b as one more diagonal entry: (..., N+1, N+1).

    A model is admissible when the spectral radius of this matrix is below 1.
    """
    values, n = parameters.expand(theta), parameters.blocks[0].shape[0]
    matrix = np.zeros((*values.shape[:-1], n + 1, n + 1))
    for k, parameter in enumerate(parameters.all):
        if parameter.cell is not None:
            matrix[..., *parameter.cell] += parameter.weight * values[..., k]
    return matrix


def correlations(parameters: Parameters, theta: np.ndarray) -> np.ndarray:
    """The matrix of rho: (..., N, N)."""
    values, n = parameters.expand(theta), parameters.blocks[0].shape[0]
    matrix = np.zeros((*values.shape[:-1], n, n)) + np.eye(n)
    for k, parameter in enumerate(parameters.all):
        if parameter.group == "rho":
            i, j = parameter.entry
            matrix[..., i, j] = matrix[..., j, i] = values[..., k]
    return matrix


def radius(matrix: np.ndarray) -> np.ndarray:
    """The spectral radius of nonnegative matrices on the last two axes."""
    if matrix.shape[-1] == 1:
        return matrix[..., 0, 0]
    if matrix.shape[-1] == 2:
        (a, b), (c, d) = np.moveaxis(matrix, (-2, -1), (0, 1))
        return (a + d + np.sqrt(np.maximum((a - d) ** 2 + 4 * b * c, 0))) / 2
    return np.abs(np.linalg.eigvals(matrix)).max(-1)


def admissible_theta(
    parameters: Parameters, values: Any, default: np.ndarray | None = None, cap: float = 1.0
) -> np.ndarray:
    """Theta from a user's values, by name or in order, or an error that says what is wrong."""
    if not isinstance(values, Mapping | pd.Series):
        if np.shape(values) != (len(parameters.free),):
            raise ModelError(
                f"Give the parameters by name, or as a vector of the {len(parameters.free)} free "
                f"ones in order; got shape {np.shape(values)}."
            )
        values = dict(zip((p.name for p in parameters.free), values, strict=True))
    theta = parameters.theta(dict(values), default)
    for k, (parameter, partner) in enumerate(zip(parameters.free, parameters.partner, strict=True)):
        if partner < 0:
            check_range(parameter._replace(lower=parameters.lower[k]), theta[k])
        elif theta[k] + theta[partner] < 0:
            raise ModelError(f"{parameter.partner} + {parameter.name} must be at least 0.")
    check_joint(persistence(parameters, theta), cap)
    if np.linalg.eigvalsh(correlations(parameters, theta))[0] <= 0:
        raise ModelError("The values of rho do not form a positive definite correlation matrix.")
    return theta


def check_joint(matrix: np.ndarray, cap: float, preface: str = "At these values, ") -> None:
    """Refuse a persistence matrix that is not stationary."""
    for what, block in (
        ("the persistence (the spectral radius of A + G/2 + B)", matrix[:-1, :-1]),
        ("corr_a + corr_b", matrix[-1:, -1:]),
    ):
        if radius(block) >= cap:
            raise ModelError(f"{preface}{what} is {radius(block):.6g}; it must be below {cap:g}.")
