"""`Model`: a specification, and everything that can be done with it."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from eccc_jax.model.errors import StudentT
from eccc_jax.model.mean import VAR
from eccc_jax.model.prior import Prior
from eccc_jax.model.specification import Specification
from eccc_jax.model.target import Target, bind
from eccc_jax.model.variance import GARCH


class Model(Specification):
    """A multivariate GARCH model made of a mean, variances, correlations, errors and a prior.

    `hold_back` is the number of first rows that the likelihood leaves out. Give models with
    different lags the same number to compare them on one sample.
    """

    def bind(self, data: Any) -> Target:
        """The log likelihood, prior and posterior density on these data, as JAX functions."""
        return bind(self, data)

    def fit(
        self,
        data: Any,
        *,
        method: str = "joint",
        cov: str = "oim",
        start: Any = None,
        constraints: Sequence[tuple[Mapping[str, float], float]] = (),
    ) -> Any:
        """Estimate by maximum likelihood; the prior plays no part."""
        from eccc_jax.results.estimate import Estimate

        return Estimate.fit(self.bind(data), method, cov, start, constraints)

    def at(self, params: Any, data: Any) -> Any:
        """An `Estimate` at given values, by name or as the free vector."""
        from eccc_jax.results.estimate import Estimate

        target = self.bind(data)
        return Estimate(target, target.theta(params))

    def simulate(
        self,
        params: Mapping[str, float],
        rows: int,
        *,
        seed: int | None = None,
        regressors: Any = None,
    ) -> pd.DataFrame:
        """Simulate returns. The series are those that `params` names."""
        from eccc_jax.model.simulation import simulate

        return simulate(self, params, rows, seed, regressors)


def eccc(
    lags: int = 1, lambda1: float = 100.0, lambda2: float = 0.1, *, hold_back: int | None = None
) -> Model:
    """Woźniak's VAR-ECCC-GARCH(1,1) with Student-t errors, his prior and his start-up rule."""
    return Model(
        mean=VAR(lags),
        variance=GARCH(spillovers=True, start="zero-shock"),
        errors=StudentT(),
        prior=Prior.shrinkage(lambda1, lambda2),
        hold_back=hold_back,
    )
