"""The windows of a backtest. Each has one fit, the dates that it predicts, and its warnings."""

import contextlib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.analysis.draws import DRAWS, thin
from eccc_jax.analysis.predictor import Moments, Predictions
from eccc_jax.analysis.risk import measures
from eccc_jax.analysis.risk.hedging import Hedger
from eccc_jax.data.labels import label_text
from eccc_jax.data.later import later_faults
from eccc_jax.data.outliers import warn_of_faults
from eccc_jax.data.plausibility import Predicted, absurd_path
from eccc_jax.exceptions import DataError, Notes, recording
from eccc_jax.inference.mcmc.settings import Settings
from eccc_jax.messages import Message
from eccc_jax.model.specification import Specification
from eccc_jax.results import methods
from eccc_jax.runtime.seeds import key_data
from eccc_jax.runtime.threads import single_threaded_blas
from eccc_jax.studies.batch.jobs import pass_on, run_all

_FIGURE = re.compile(r"('[^']*'|\bon \d[\d :+-]*|\brow \d+)|\d[\d.,]*")
"""A figure, or else a captured name or date, whose digits are not figures."""


class BacktestOptions(NamedTuple):
    """The checked arguments of `backtest`, which a saved file holds by name."""

    window: int
    refit_every: int
    expanding: bool
    method: str
    weights: np.ndarray | None
    """The portfolio's weight on each series, or None if each series is tested by itself."""
    tail: float
    seed: int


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

    def target(self, rows: int | None = None) -> methods.AnyTarget:
        """Bind the model to the first rows, or by default to all, without a check."""
        kind = methods.TARGETS[self.method]
        return kind(self.model, self.table.iloc[:rows], self.fitted_rows, self.capacity)

    def checked(self) -> methods.AnyTarget:
        """Refuse a sample that the method cannot fit, and warn of what may distort a fit."""
        with _naming(self):
            return methods.bind(self.model, self.table.iloc[: self.fitted_rows], self.method)


class Plan(NamedTuple):
    """The model, the data and the options, from which the windows follow."""

    model: Specification
    table: pd.DataFrame
    options: BacktestOptions

    @property
    def series(self) -> list[str]:
        return [name for name in self.table if name not in self.model.regressors]

    @property
    def returns(self) -> pd.DataFrame:
        """Select the returns of each series on the dates that are predicted."""
        return self.table[self.series].iloc[self.options.window :]

    @property
    def portfolios(self) -> np.ndarray:
        return measures.portfolios(self.options.weights, self.series)

    @property
    def target(self) -> methods.AnyTarget:
        """Bind the model to all of the data, without a check."""
        return methods.TARGETS[self.options.method](self.model, self.table)

    def windows(self) -> Iterator[Window]:
        options, count, portfolios = self.options, len(self.table), self.portfolios
        capacity = count if options.expanding else min(options.window + options.refit_every, count)
        for end in range(options.window, count, options.refit_every):
            start = 0 if options.expanding else end - options.window
            yield Window(
                self.model,
                self.table.iloc[start : end + options.refit_every],
                end - start,
                capacity,
                options.method,
                portfolios,
                options.tail,
                int(key_data(options.seed, end)[0]),
            )


class Outcome(NamedTuple):
    """What a worker returns for one window."""

    predictions: Predictions
    params: dict[str, float]
    """The estimates or posterior means."""
    converged: bool
    thetas: np.ndarray
    """The draws that predicted."""
    notes: Notes


class FittedWindows(NamedTuple):
    """The windows' draws, their warnings, and their predictions for all dates.

    Covariances would take N² values a date, so `moments` computes them on request.
    """

    plan: Plan
    thetas: Sequence[np.ndarray]
    predictions: Predictions
    notes: Sequence[Notes]

    @property
    def hedger(self) -> Hedger:
        return Hedger(self.plan.returns, self.moments)

    def moments(self, rows: np.ndarray, kept: list[int]) -> Iterator[Moments]:
        """Yield the moments that were predicted for these dates, in blocks of a bounded size."""
        owners, offsets = np.divmod(rows, self.plan.options.refit_every)
        for k, window in enumerate(self.plan.windows()):
            predictor = methods.predictor(window.target(), self.thetas[k])
            yield from predictor.moments(
                predictor.target.first_predicted + offsets[owners == k], kept
            )

    def absurdity(self) -> str | None:
        """Describe the absurd predictions, if there are any."""
        plan, path = self.plan, Predicted(self.predictions.mean, self.predictions.volatility)
        return absurd_path(plan.table[plan.series], plan.options.window, path)


def run_windows(windows: Sequence[Window], executor: Executor | None) -> list[Outcome]:
    """Run the windows and return their outcomes in order. The first failure cancels the rest."""
    return run_all(_run, [(window,) for window in windows], executor)


@contextlib.contextmanager
def _naming(window: Window) -> Iterator[None]:
    """Add the window's dates to a DataError, since the data as a whole may be fine."""
    try:
        yield
    except DataError as error:
        start, end = map(label_text, window.table.index[[0, window.fitted_rows - 1]])
        raise DataError(
            f"In the window from {start} to {end}: ",
            error,
            " If only some windows are at fault, a longer or expanding one may do.",
        ) from None


@single_threaded_blas()  # Otherwise rounding would depend on which other windows are running.
def _run(window: Window) -> Outcome:
    with _naming(window):
        with recording() as notes:
            past, settings = window.target(window.fitted_rows), Settings(seed=window.seed)
            fit = methods.job(past, window.method, settings, progress=False)
        thetas = thin(fit.thetas, DRAWS)
        predictor = methods.predictor(window.target(), thetas)
        predictions = predictor.out_of_sample(window.weights, window.tail, window.seed)
    return Outcome(predictions, past.estimates(fit.thetas.mean(0)), fit.converged, thetas, notes)


def check_windows(plan: Plan) -> list[Notes]:
    """Refuse bad data in any window, and return each window's warnings."""
    found = []
    for window in plan.windows():
        with recording() as notes:
            window.checked()
        found.append(notes)
    return found


def warn_of_windows(plan: Plan, notes: Sequence[Notes]) -> None:
    """Issue the windows' warnings, under the first date that each predicted.

    Of warnings about the data that differ only in their figures, the commonest speaks for all.
    """
    alike: dict[str, Counter[Message]] = {}
    for category, text in (note for own in notes for note in own):
        if category == "DataWarning":  # A window that cuts a run of zeros also moves its start.
            alike.setdefault(_gist(text.partition(", starting")[0]), Counter())[text] += 1
    shown: dict[str, Message | None] = {}
    for texts in alike.values():
        ((text, count),) = texts.most_common(1)
        others = texts.total() - count
        more = f" This holds, with other figures, for {others} more of the windows."
        shown |= dict.fromkeys(texts) | {text: Message(text, more) if others else text}
    dates = plan.returns.index[:: plan.options.refit_every]
    pass_on(
        {
            f"fit for {label_text(date)}": [
                (category, kept) for category, text in own if (kept := shown.get(text, text))
            ]
            for date, own in zip(dates, notes, strict=True)
        }
    )


def warn_of_unfitted(plan: Plan, notes: Sequence[Notes]) -> None:
    """Warn of faults in rows that are predicted and never fitted, unless `notes` has them.

    They follow the last fit or, if the windows leave gaps, the first.
    """
    options, known = plan.options, {_gist(text) for own in notes for _, text in own}
    ends = range(options.window, len(plan.table), options.refit_every)
    first = ends[0 if options.refit_every > options.window and not options.expanding else -1]
    found = later_faults(plan.table, first, first, plan.model.regressors)
    fresh = {name: text for name, text in found.items() if text and _gist(text) not in known}
    warn_of_faults(fresh, "[predicted dates] ")


def _gist(text: str) -> str:
    return _FIGURE.sub(r"\1", text)
