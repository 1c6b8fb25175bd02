"""A model on a dataset: all that is known of the two together before any parameter is named."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import pandas as pd

from eccc_jax import limits
from eccc_jax.data.dataset import Dataset
from eccc_jax.model.cointegration import Relation
from eccc_jax.model.parts.interface import Columns
from eccc_jax.model.specification import Specification


class BoundModel(ABC):
    """What `Target` and the target of a composite fit share."""

    relation: Relation | None = None
    most_series = limits.SERIES

    def __init__(
        self,
        model: Specification,
        table: pd.DataFrame,
        fitted_rows: int | None = None,
        capacity: int = 0,
    ) -> None:
        """Bind a checked table, of which the first `fitted_rows` are the estimation sample.

        Targets of the same `capacity`, a number of observations, share a compilation.
        """
        regressors, held_back = model.regressors, model.hold_back or model.presample
        self.model, self.capacity, self.table = model, capacity, table
        self.series = tuple(name for name in table.columns if name not in regressors)
        self.fitted_rows = len(table) if fitted_rows is None else fitted_rows
        self.data = Dataset(table, self.series, self.fitted_rows, held_back)
        deviations = table.to_numpy()[: self.fitted_rows].std(0)
        spread = dict(zip(table.columns, np.where(deviations > 0, deviations, 1.0), strict=True))
        self.columns = Columns(self.series, spread)
        self._skipped = held_back - model.presample

    @property
    def dates(self) -> pd.Index:
        """Return the date of each step of the recursion."""
        return self.table.index[self._skipped + self.model.mean.lags :]

    @cached_property
    def modelled_returns(self) -> np.ndarray:
        """Return the returns that the mean's first lags take, and then those of `dates`."""
        return self.data.returns.to_numpy()[self._skipped :]

    @property
    def observations(self) -> pd.DataFrame:
        return self.data.observations

    @property
    def first_predicted(self) -> int:
        """Give the position in `dates` at which the estimation sample has ended."""
        return len(self.dates) - (len(self.table) - self.fitted_rows)

    @property
    def in_likelihood(self) -> np.ndarray:
        """Give the positions in `dates` of the observations that enter the likelihood."""
        return np.arange(self.first_predicted - len(self.observations), self.first_predicted)

    @abstractmethod
    def estimates(self, theta: np.ndarray) -> dict[str, float]:
        """Name all that a fit estimates."""
