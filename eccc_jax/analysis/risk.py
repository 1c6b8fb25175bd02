"""Value at risk and expected shortfall, as positive losses, and the portfolios they are of."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.optimize.elementwise import find_root

from eccc_jax.exceptions import ConvergenceWarning, ModelError, suggest, warn
from eccc_jax.messages import Message, Option
from eccc_jax.model.parameters import finite

_LEAST_IN_TAIL = 20


class Risk(NamedTuple):
    value_at_risk: np.ndarray
    expected_shortfall: np.ndarray


def tail_probability(level: float) -> float:
    """The probability of the lower tail, which both 0.99 and 0.01 name."""
    if not (isinstance(level, Real) and 0 < level < 1) or level == 0.5:
        raise ModelError(
            f"level must name a tail: 0.99 or 0.01 for the worst 1% of outcomes; got {level!r}."
        )
    return round(min(level, 1 - level), 15)


def portfolios(weights: Any, series: Sequence[str]) -> np.ndarray:
    """One column of weights or, without any, a column for each series alone."""
    if weights is None:
        return np.eye(len(series))
    if isinstance(weights, Mapping | pd.Series):
        named = {str(name): weight for name, weight in weights.items()}
        for name in named:
            if name not in series:
                raise ModelError(f"weights names {name!r}, not a series. {suggest(name, series)}")
        weights = [named.get(name, 0.0) for name in series]
    if np.shape(weights) != (len(series),):
        raise ModelError(
            f"weights must be given by name, or as {len(series)} numbers in the order "
            f"{', '.join(series)}; got shape {np.shape(weights)}."
        )
    column = np.array([[finite("Each weight", weight)] for weight in weights])
    if not column.any():
        raise ModelError("All weights are zero. Give at least one series a weight.")
    return column


def mixture_risk(mean: np.ndarray, deviation: np.ndarray, nu: Any, tail: float) -> Risk:
    """The exact risk of an equal mixture, along the last axis, of normals or (with `nu`) of t."""
    law = stats.norm() if nu is None else stats.t(nu)
    scale = deviation / law.std()
    location, spread = (x.reshape(-1, x.shape[-1]) for x in (mean, scale))

    def excess(x: np.ndarray, k: np.ndarray) -> np.ndarray:
        z = (x[..., None] - location[k]) / spread[k]
        return (special.ndtr(z) if nu is None else special.stdtr(nu, z)).mean(-1) - tail

    each = location + spread * law.ppf(tail)  # The mixture's quantile lies among these.
    margin = 1e-6 * spread.mean(-1)
    bracket = each.min(-1) - margin, each.max(-1) + margin
    root = find_root(excess, bracket, args=(np.arange(len(each)),), tolerances={"xrtol": 1e-12})
    quantile = root.x.reshape(mean.shape[:-1])
    z = (quantile[..., None] - mean) / scale
    partial = law.pdf(z) * (1 if nu is None else (nu + z**2) / (nu - 1))
    return Risk(-quantile, (scale * partial - mean * law.cdf(z)).mean(-1) / tail)


def sampled_risk(returns: np.ndarray, tail: float) -> Risk:
    """The risk of simulated returns, which lie along the first axis."""
    count = max(round(tail * len(returns)), 1)
    if count < _LEAST_IN_TAIL:
        message = Message(
            f"Only {count} of the {len(returns):,} simulated paths fall in this tail, so the risk "
            "is imprecise. Ask for at least ",
            Option("paths", round(_LEAST_IN_TAIL / tail)),
            ".",
        )
        warn(message, ConvergenceWarning)
    worst = np.partition(returns, count - 1, axis=0)[:count]
    return Risk(-worst[-1], -worst.mean(0))
