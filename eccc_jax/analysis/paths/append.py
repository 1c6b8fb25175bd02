"""Append new observations to the data of a fitted model."""

from typing import TypeVar

import numpy as np
import pandas as pd

from eccc_jax import limits
from eccc_jax.data.check import as_table
from eccc_jax.data.labels import as_dates, label_text
from eccc_jax.data.later import later_faults
from eccc_jax.data.outliers import warn_of_faults
from eccc_jax.exceptions import DataError, DataWarning, warn
from eccc_jax.model.target import BoundModel

_AnyTarget = TypeVar("_AnyTarget", bound=BoundModel)


def extend(target: _AnyTarget, new_data: object) -> _AnyTarget:
    """Return a target over the longer data, with the same estimation sample."""
    old = target.table
    new = as_table(new_data, list(old.columns))
    count = len(old) + len(new)
    if count > limits.LENGTH:
        raise DataError(
            f"With the new ones there are {count:,} observations, and the limit is "
            f"{limits.LENGTH:,}. Fit the model again on a later period."
        )
    labels = _labels(old, new, target.relation is not None)
    table = pd.concat([old, new.set_axis(labels)]).rename_axis(old.index.names)
    warn_of_faults(later_faults(table, target.fitted_rows, len(old), target.model.regressors))
    capacity = target.capacity if count <= target.capacity else count + max(count // 4, 256)
    return type(target)(target.model, table, target.fitted_rows, capacity)


def _labels(old: pd.DataFrame, new: pd.DataFrame, cointegrated: bool) -> pd.Index:
    """Return the labels of the new observations, which must come after the old ones.

    Observations without labels continue the count of the old ones.
    """
    last, first = label_text(old.index[-1]), label_text(new.index[0])
    before, after = as_dates(old.index), as_dates(new.index)
    if before is None and after is None:
        if not old.index.dtype.kind == new.index.dtype.kind == "i":
            follows = not new.index.isin(old.index).any()
        elif new.index.equals(pd.RangeIndex(len(new))):
            shared = min(len(old), len(new))
            if not np.array_equal(old[:shared], new[:shared]):
                return new.index + old.index[-1] + 1
            follows = False
        else:
            follows = new.index[0] > old.index[-1]
    else:
        try:
            follows = after[0] > before[-1]  # type: ignore[index]
        except (TypeError, ValueError):
            raise DataError(
                f"The data ends at {last}, and the new data starts at {first}, which is another "
                "kind of label. Label the new observations as the old ones are labelled."
            ) from None
    if not follows:
        raise DataError(
            f"The new data starts at {first}, which is not after the end of the data, {last}. "
            "Pass only the observations that follow it."
        )
    if _has_gap(old.index if before is None else before, new.index if after is None else after):
        lasting = ", and the error-correction term stays off for good" if cointegrated else ""
        warn(
            f"The data ends at {last}, and the new data starts at {first}, a longer gap than any "
            f"before. Volatility is carried on as if no time had passed{lasting}. Pass the "
            "observations in between too.",
            DataWarning,
        )
    return new.index


def _has_gap(old: pd.Index, new: pd.Index) -> bool:
    """Tell whether the step to the new data exceeds recent steps by more than a few holidays."""
    if isinstance(old, pd.PeriodIndex) and isinstance(new, pd.PeriodIndex):
        old, new = old.to_timestamp(), new.to_timestamp()
    dated = isinstance(old, pd.DatetimeIndex)
    if len(old) < 2 or not (dated or old.dtype.kind == new.dtype.kind == "i"):
        return False
    longest = old[-1000:].to_series().diff().max()
    return bool(new[0] - old[-1] > (longest + pd.Timedelta(days=3) if dated else longest))
