"""Bayesian multivariate GARCH in JAX.

Names load on first use, so that reading a file or asking for help does not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eccc_jax import compat as compat
    from eccc_jax import datasets as datasets
    from eccc_jax.analysis.backtest import backtest as backtest
    from eccc_jax.analysis.causality import causality as causality
    from eccc_jax.analysis.comparison import compare as compare
    from eccc_jax.analysis.study import fit_many as fit_many
    from eccc_jax.api import Model as Model
    from eccc_jax.api import eccc as eccc
    from eccc_jax.data.read import read_returns as read_returns
    from eccc_jax.exceptions import ConvergenceWarning as ConvergenceWarning
    from eccc_jax.exceptions import DataError as DataError
    from eccc_jax.exceptions import DataWarning as DataWarning
    from eccc_jax.exceptions import ModelError as ModelError
    from eccc_jax.inference.evidence import Evidence as Evidence
    from eccc_jax.model.correlation import CCC as CCC
    from eccc_jax.model.correlation import DCC as DCC
    from eccc_jax.model.correlation import VCC as VCC
    from eccc_jax.model.errors import GED as GED
    from eccc_jax.model.errors import Normal as Normal
    from eccc_jax.model.errors import StudentT as StudentT
    from eccc_jax.model.mean import VAR as VAR
    from eccc_jax.model.prior import Prior as Prior
    from eccc_jax.model.target import Target as Target
    from eccc_jax.model.variance import GARCH as GARCH
    from eccc_jax.report.models import plot_probabilities as plot_probabilities
    from eccc_jax.report.page import write_report as write_report
    from eccc_jax.results.estimate import Estimate as Estimate
    from eccc_jax.results.posterior import Posterior as Posterior
    from eccc_jax.results.storage import load as load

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
    "plot_probabilities": "report.models",
    "read_returns": "data.read",
    "write_report": "report.page",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'eccc_jax' has no attribute {name!r}")
    module = importlib.import_module(f"eccc_jax.{_HOMES[name]}")
    return module if _HOMES[name] == name else getattr(module, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
