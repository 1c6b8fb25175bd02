"""The windows of a backtest. Each has one fit, and the dates that the fit predicts."""

import contextlib
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.analysis.draws import DRAWS, thin
from eccc_jax.analysis.forecasts.one_step import (
    Moments,
    Predictions,
    moments,
    predict_out_of_sample,
)
from eccc_jax.analysis.risk.hedging import Hedger
from eccc_jax.data.labels import label_text
from eccc_jax.exceptions import DataError, Notes, recording
from eccc_jax.inference.mcmc.settings import Settings
from eccc_jax.model.specification import Specification
from eccc_jax.model.target import Target
from eccc_jax.results import estimate
from eccc_jax.results.posterior import Posterior, sample
from eccc_jax.runtime.threads import single_threaded_blas
from eccc_jax.studies.batch.jobs import arrivals

Outcome = tuple[Predictions, dict[str, Any], np.ndarray, Notes]
"""The predictions, a row of `fits`, the draws that predicted, and the warnings."""


class Window(NamedTuple):
    """Everything that a worker needs to fit one window and predict from it."""

    model: Specification
    table: pd.DataFrame
    fitted_rows: int
    capacity: int
    method: str
    weights: np.ndarray
    tail: float
    seed: int

    def carried(self) -> Target:
        return Target(self.model, self.table, self.fitted_rows, self.capacity)


class FittedWindows(NamedTuple):
    """The windows with their draws. Covariances would be large, so they are computed on demand."""

    windows: Sequence[Window] = ()
    thetas: Sequence[np.ndarray] = ()

    @property
    def hedger(self) -> Hedger:
        predicted = pd.concat([x.table.iloc[x.fitted_rows :] for x in self.windows])
        return Hedger(predicted.drop(columns=list(self.windows[0].model.regressors)), self._moments)

    def _moments(self) -> Iterator[Moments]:
        for window, thetas in zip(self.windows, self.thetas, strict=True):
            target, predicted = window.carried(), len(window.table) - window.fitted_rows
            yield from moments(target, thetas, skip=len(target.dates) - predicted)


def run_windows(windows: Sequence[Window], executor: Executor | None) -> list[Outcome]:
    """Run the windows and return their outcomes in order. The first failure cancels the rest."""
    jobs, outcomes = {k: (window,) for k, window in enumerate(windows)}, {}
    with contextlib.closing(arrivals(_run, jobs, executor)) as coming:
        for k, outcome in coming:
            if isinstance(outcome, BaseException):
                with naming(windows[k].table.iloc[: windows[k].fitted_rows]):
                    raise outcome
            outcomes[k] = outcome
    return [outcomes[k] for k in jobs]


@contextlib.contextmanager
def naming(window: pd.DataFrame) -> Iterator[None]:
    """Add the window's dates to a DataError, since the data as a whole may be fine."""
    try:
        yield
    except DataError as error:
        start, end = map(label_text, window.index[[0, -1]])
        raise DataError(
            f"In the window from {start} to {end}: ",
            error,
            " If only some windows are at fault, a longer or expanding one may do.",
        ) from None


@single_threaded_blas()  # Otherwise rounding would depend on which other windows are running.
def _run(window: Window) -> Outcome:
    model, table, fitted_rows, capacity, method, weights, tail, seed = window
    past = Target(model, table.iloc[:fitted_rows], capacity=capacity)
    with recording() as notes:
        fit = (
            sample(past, Settings(seed=seed), progress=False)
            if method == "sample"
            else estimate.fit(past, method)
        )
    if isinstance(fit, Posterior) and not fit.finished:
        raise KeyboardInterrupt
    means, thetas = dict(zip(past.names, fit.thetas.mean(0), strict=True)), thin(fit.thetas, DRAWS)
    predictions = predict_out_of_sample(window.carried(), thetas, weights, tail, seed)
    return predictions, {**means, "converged": fit.converged}, thetas, notes
