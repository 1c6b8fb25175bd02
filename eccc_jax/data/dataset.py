"""The data that a result keeps, apart from any model of it."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False)
class Dataset:
    """A checked table, with the columns that are series and the rows that an estimate rests on."""

    table: pd.DataFrame
    """All columns and rows. NaN marks a date on which a market was shut, where that is allowed."""
    series: tuple[str, ...]
    """The modelled columns. The others are regressors."""
    fitted_rows: int
    """So many first rows are the estimation sample. Any others were added later."""
    held_back: int = 0
    """So many first rows stay out of the likelihood."""

    @classmethod
    def whole(cls, table: pd.DataFrame) -> "Dataset":
        """Take every column as a series, and every row as an observation."""
        return cls(table, tuple(table.columns), len(table))

    @property
    def sample(self) -> pd.DataFrame:
        """Select the estimation sample, with its regressors."""
        return self.table.iloc[: self.fitted_rows]

    @property
    def returns(self) -> pd.DataFrame:
        """Select the series, on all dates."""
        return self.table[list(self.series)]

    @property
    def observations(self) -> pd.DataFrame:
        """Select the returns that enter the likelihood."""
        return self.returns.iloc[self.held_back : self.fitted_rows]
