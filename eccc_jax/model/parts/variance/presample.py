"""The rules for the values before the first row."""

from typing import NamedTuple

import numpy as np
from jax import Array

STARTS = ("mean-square", "zero-shock", "unconditional", "backcast", "first-row")
_BACKCAST_WEIGHTS = 0.94 ** np.arange(75)


class Presample(NamedTuple):
    """The statistic of the estimation sample that a rule calls for, at the mean's coefficients."""

    root: Array
    """Its outer product, with `backcast` on the diagonal, is the covariance of the residuals."""
    backcast: Array
    het: Array
    """The variances' regressors: their first row for "first-row", and otherwise their mean."""

    @property
    def variances(self) -> Array:
        return self.backcast + (self.root**2).sum(-1)


def summarise(rule: str, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A root of the moments of [regressors, returns], and the backcast; zero where unused."""
    joined = np.hstack([x, y])
    root, backcast = np.zeros((joined.shape[1],) * 2), np.zeros(y.shape[1])
    if rule == "backcast":
        squares = (y - y.mean(0))[: len(_BACKCAST_WEIGHTS)] ** 2
        backcast = np.average(squares, axis=0, weights=_BACKCAST_WEIGHTS[: len(squares)])
    elif rule != "unconditional":
        demean = rule == "zero-shock"
        factor = np.linalg.qr(joined - demean * joined.mean(0), mode="r")
        root[: len(factor)] = factor / np.sqrt(len(y) - demean)
    return root, backcast
