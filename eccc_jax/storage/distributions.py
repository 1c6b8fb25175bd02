"""The NumPyro distributions that a file can hold, by class name and arguments."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from eccc_jax.exceptions import ModelError
from eccc_jax.runtime.settings import own_settings

ARGUMENTS = {
    "AsymmetricLaplace": ("loc", "scale", "asymmetry"),
    "Beta": ("concentration1", "concentration0"),
    "Cauchy": ("loc", "scale"),
    "Chi2": ("df",),
    "Exponential": ("rate",),
    "Gamma": ("concentration", "rate"),
    "Gumbel": ("loc", "scale"),
    "HalfCauchy": ("scale",),
    "HalfNormal": ("scale",),
    "InverseGamma": ("concentration", "rate"),
    "Kumaraswamy": ("concentration1", "concentration0"),
    "LKJ": ("dimension", "concentration", "sample_method"),
    "Laplace": ("loc", "scale"),
    "LeftTruncatedDistribution": ("base_dist", "low"),
    "LogNormal": ("loc", "scale"),
    "LogUniform": ("low", "high"),
    "Logistic": ("loc", "scale"),
    "Normal": ("loc", "scale"),
    "Pareto": ("scale", "alpha"),
    "RightTruncatedDistribution": ("base_dist", "high"),
    "StudentT": ("df", "loc", "scale"),
    "TwoSidedTruncatedDistribution": ("base_dist", "low", "high"),
    "Uniform": ("low", "high"),
    "Weibull": ("scale", "concentration"),
}


def is_distribution(value: object) -> bool:
    """Whether the value is a NumPyro distribution, decided without importing NumPyro."""
    return hasattr(value, "log_prob") and hasattr(value, "batch_shape")


def describe(dist: Any) -> dict[str, Any]:
    """Describe a distribution by its class name and arguments.

    The arguments keep their own precision, on which the last digits of the density depend.
    """
    from numpyro import distributions

    name = type(dist).__name__
    if name not in ARGUMENTS or type(dist) is not getattr(distributions, name):
        plain = [known for known in ARGUMENTS if "Truncated" not in known]
        raise ModelError(
            f"A prior of class {name} cannot be saved. Use one of {', '.join(plain)}, or a "
            "truncated form of one."
        )
    arrays = [leaf for leaf in jax.tree.leaves(dist) if isinstance(leaf, jax.Array)]
    return {
        "name": name,
        "arguments": {key: _plain(getattr(dist, key)) for key in ARGUMENTS[name]},
        "x64": any(x.dtype.itemsize == 8 for x in arrays),
    }


def build(described: dict[str, Any]) -> Any:
    from numpyro import distributions

    name, given = described["name"], described["arguments"]
    with own_settings(), jax.enable_x64(described["x64"]):
        arguments = {key: _restored(given[key]) for key in ARGUMENTS[name]}
        return getattr(distributions, name)(**arguments)


def _plain(argument: Any) -> Any:
    if isinstance(argument, jax.Array):
        return argument.item() if argument.weak_type else {"jax": np.asarray(argument)}
    return np.asarray(argument) if isinstance(argument, np.generic) else argument


def _restored(argument: Any) -> Any:
    return jnp.asarray(argument["jax"]) if isinstance(argument, dict) else argument
