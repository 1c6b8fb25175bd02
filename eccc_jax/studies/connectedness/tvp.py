"""A VAR with time-varying parameters, by a Kalman filter with forgetting factors."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.data.labels import row_name
from eccc_jax.exceptions import DataError, ModelError
from eccc_jax.messages import Option
from eccc_jax.studies.connectedness.checks import sample_length
from eccc_jax.studies.connectedness.var import BLOCK_VALUES, VARs, factorise, lagged

USUAL_FORGETTING = Option("forgetting", [0.99, 0.96])
_TRAINING, _PER_COEFFICIENT = 100, 3


class Forgetting(NamedTuple):
    """The weights that the past keeps from one date to the next."""

    coefficients: float
    covariance: float

    @classmethod
    def of(cls, forgetting: object) -> "Forgetting":
        factors = list(islice(forgetting, 3)) if isinstance(forgetting, Iterable) else []
        if len(factors) != 2 or not all(
            isinstance(x, Real) and x <= 1 and not x <= 0 for x in factors
        ):
            raise ModelError(
                Option("forgetting"),
                " takes two factors above 0 and at most 1, for the coefficients and for the "
                "errors' covariance, as in ",
                USUAL_FORGETTING,
                f"; got {forgetting!r}.",
            )
        return cls(*map(float, factors))


def training_length(table: pd.DataFrame, lags: int, training: int | None) -> int:
    """Return the number of first observations that make the prior.

    The default does not depend on the sample's length, so that new data change no earlier value.
    """
    if training is None:
        usual = max(_TRAINING, lags + _PER_COEFFICIENT * (1 + table.shape[1] * lags))
        sample_length(table, lags, None, "training", spare=1)
        if usual >= len(table):
            raise DataError(
                f"The prior takes the first {usual:,} observations, and there are only "
                f"{len(table):,}. Use more data, or a shorter ",
                Option("training"),
                ".",
            )
        return usual
    return sample_length(table, lags, training, "training", spare=1)


def filter_dates(
    table: pd.DataFrame, lags: int, forgetting: Forgetting, training: int, look_ahead: bool
) -> Iterator[VARs]:
    """Yield the estimates for each date after the `training` sample, in blocks.

    The constant varies over time as the slopes do. With `look_ahead` there is none, and the whole
    sample's means are subtracted instead.
    """
    y, n = table.to_numpy(), table.shape[1]
    centre = y.mean(0) if look_ahead else table.iloc[:training].to_numpy().mean(0)
    rows = lagged(y - centre, lags)[training - lags :, int(look_ahead) :]
    ((r,),) = factorise(table.iloc[:training], lags, training)
    state = Filter.prior(r, n, training - lags, constant=not look_ahead)
    step = max(BLOCK_VALUES // (n * lags) ** 2, 1)
    for first in range(0, len(rows), step):
        slopes, roots = [], []
        for k, row in enumerate(rows[first : first + step], training + first):
            try:
                state.update(row[:-n], row[-n:], forgetting)
                roots.append(np.linalg.cholesky(state.errors))
            except np.linalg.LinAlgError:
                raise DataError(
                    f"The filter breaks down {row_name(table.index, k)}. It does so if a series "
                    "has long been constant, or has followed exactly from the others. Leave out "
                    "that series or those dates, or raise ",
                    Option("forgetting"),
                    ".",
                ) from None
            slopes.append(state.coefficients[:, -n * lags :])
        yield VARs(np.array(slopes), np.array(roots))


@dataclass
class Filter:
    """The state of one filter or, with a first axis, of several."""

    coefficients: np.ndarray
    """The mean of the coefficients, with a row for each equation."""
    uncertainty: np.ndarray
    """The covariance of the coefficients, read row by row."""
    errors: np.ndarray
    """The covariance of the errors."""

    @classmethod
    def prior(cls, r: np.ndarray, n: int, rows: int, constant: bool) -> "Filter":
        """Start from the least-squares estimate and its covariance, which have the data's units.

        `r` is the triangular factor of so many `rows` of the `lagged` values of `n` series.
        """
        inverse = np.linalg.inv(r[..., :-n, :-n])[..., 0 if constant else 1 :, :]
        root, size = r[..., -n:, -n:], n * inverse.shape[-2]
        errors = root.mT @ root / (rows - inverse.shape[-1])
        kronecker = np.einsum("...ij,...kl->...ikjl", errors, inverse @ inverse.mT)
        uncertainty = np.ascontiguousarray(kronecker).reshape(*r.shape[:-2], size, size)
        return cls((inverse @ r[..., :-n, -n:]).mT, uncertainty, errors)

    def update(self, past: np.ndarray, now: np.ndarray, forgetting: Forgetting) -> None:
        """Take in one date. Its error enters the covariance first, which damps outliers."""
        *each, n, width = self.coefficients.shape
        error = now[..., None] - self.coefficients @ past[..., None]
        kept = forgetting.covariance
        self.errors = kept * self.errors + (1 - kept) * (error * error.mT)
        self.uncertainty /= forgetting.coefficients
        past = past[..., None, None, :]
        with_forecast = (past @ self.uncertainty.reshape(*each, n, width, -1))[..., 0, :]
        forecast = (with_forecast.reshape(*each, n, n, width) @ past.mT)[..., 0]
        root = np.linalg.cholesky(self.errors + forecast)
        whiten = np.linalg.inv(root.mT).mT  # An upper triangle needs no pivots, whatever the units.
        gain = whiten @ with_forecast
        change = (whiten @ error).mT @ gain
        self.coefficients = self.coefficients + change.reshape(*each, n, width)
        # NumPy makes this product exactly symmetric. Forgetting would inflate any asymmetry.
        self.uncertainty -= gain.mT @ gain
