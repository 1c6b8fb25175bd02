"""The conditional mean: a vector autoregression with regressors."""

from dataclasses import dataclass

import numpy as np

from eccc_jax import limits
from eccc_jax.exceptions import ModelError, check_count
from eccc_jax.model.blocks import (
    Block,
    Blocks,
    Columns,
    Names,
    Parameter,
    PerEquation,
    column_names,
)
from eccc_jax.model.linalg import Tensor, matvec


@dataclass(frozen=True, init=False)
class VAR:
    """The mean equations: a constant, `lags` lags of every series, and regressors.

    `exog` names columns of the data: a list for all equations, or a dict of lists by series.
    A column that serves as a regressor is not modelled.
    """

    lags: int
    constant: bool
    exog: PerEquation

    def __init__(self, lags: int = 0, constant: bool = True, exog: Names = None) -> None:
        check_count("lags", lags, least=0)
        if lags > limits.LAGS:
            raise ModelError(f"lags={lags} is past the limit of {limits.LAGS}. Use fewer lags.")
        object.__setattr__(self, "lags", int(lags))
        object.__setattr__(self, "constant", bool(constant))
        object.__setattr__(self, "exog", column_names("exog", exog))

    def blocks(self, columns: Columns) -> list[Block]:
        """One matrix, with a column for each column of `design`."""
        series, spread = columns
        self.exog.check("exog", series)
        terms: list[tuple[str, str, str, str]] = []
        if self.constant:
            terms.append(("const", "const", "", "constant"))
        for lag in range(1, self.lags + 1):
            terms += [(f"ar{lag}", "ar", x, f"{x}'s return at lag {lag}") for x in series]
        terms += [("beta", "beta", x, x) for x in self.exog.union]
        parameters = [
            Parameter(
                f"{prefix}[{y},{x}]" if x else f"{prefix}[{y}]",
                group,
                (i, j),
                f"{words} in {y}'s mean",
                scale=spread[y] / spread.get(x, 1.0),
            )
            for j, (prefix, group, x, words) in enumerate(terms)
            for i, y in enumerate(series)
            if group != "beta" or x in self.exog.of(y)
        ]
        return [Block("mean", (len(series), len(terms)), parameters)]

    def design(self, returns: np.ndarray, exog: np.ndarray) -> np.ndarray:
        """The regressors of each row after the first `lags`: one, the lagged returns, `exog`."""
        rows = len(returns)
        lagged = [returns[self.lags - lag : rows - lag] for lag in range(1, self.lags + 1)]
        ones = np.ones((rows - self.lags, int(self.constant)))
        return np.hstack([ones, *lagged, exog[self.lags :]])

    def level(self, p: Blocks, regressors: Tensor) -> Tensor:
        return matvec(p["mean"], regressors)
