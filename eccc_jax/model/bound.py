"""A model on a dataset: all that is known of the two together before any parameter is named."""

import numpy as np
import pandas as pd

from eccc_jax.data.dataset import Dataset
from eccc_jax.model.cointegration import Relation
from eccc_jax.model.parts.interface import Columns
from eccc_jax.model.specification import Specification


class BoundModel:
    """What `Target` and the target of a composite fit share."""

    relation: Relation | None = None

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

    @property
    def observations(self) -> pd.DataFrame:
        return self.data.observations
