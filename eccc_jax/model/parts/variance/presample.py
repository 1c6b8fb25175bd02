"""The start-up rules give the values before the first observation."""

from typing import NamedTuple

import numpy as np
from jax import Array

STARTS = ("mean-square", "zero-shock", "unconditional", "backcast", "first-row")
_BACKCAST_WEIGHTS = 0.94 ** np.arange(75)


class Presample(NamedTuple):
    """The sample statistics that a rule needs, at the mean's current coefficients."""

    root: Array
    """Its outer product, with `backcast` on the diagonal, is the covariance of the residuals."""
    backcast: Array
    het: Array
    """The variances' regressors take their first values for "first-row", or else their means."""

    @property
    def variances(self) -> Array:
        return self.backcast + (self.root**2).sum(-1)


def summarise(rule: str, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a square root of the moments of [regressors, returns], and the backcast.

    Either is zero if the rule does not use it.
    """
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
