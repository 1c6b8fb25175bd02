"""Bayesian multivariate GARCH in JAX.

Names load on first use, so that reading a file or asking for help does not wait for JAX.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "CCC": "model.correlation",
    "ConvergenceWarning": "exceptions",
    "DCC": "model.correlation",
    "DataError": "exceptions",
    "DataWarning": "exceptions",
    "Estimate": "results.estimate",
    "Evidence": "inference.evidence",
    "GARCH": "model.variance",
    "GED": "model.errors",
    "Model": "api",
    "ModelError": "exceptions",
    "Normal": "model.errors",
    "Posterior": "results.posterior",
    "Prior": "model.prior",
    "StudentT": "model.errors",
    "Target": "model.target",
    "VAR": "model.mean",
    "VCC": "model.correlation",
    "backtest": "analysis.backtest",
    "causality": "analysis.causality",
    "compare": "analysis.comparison",
    "compat": "compat",
    "datasets": "datasets",
    "eccc": "api",
    "fit_many": "analysis.study",
    "load": "results.storage",
    "read_returns": "data.read",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'eccc_jax' has no attribute {name!r}")
    module = importlib.import_module(f"eccc_jax.{_HOMES[name]}")
    return module if _HOMES[name] == name else getattr(module, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
