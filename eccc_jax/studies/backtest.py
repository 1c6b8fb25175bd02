"""Out-of-sample tests: refit on a moving window, and predict each next row."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.analysis import risk
from eccc_jax.analysis.coverage import coverage_tests
from eccc_jax.analysis.draws import DRAWS, thin
from eccc_jax.analysis.one_step import Predictions, predict_rows
from eccc_jax.data.check import as_table
from eccc_jax.data.labels import label_text
from eccc_jax.exceptions import ConvergenceWarning, ModelError, check_choice, check_count, warn
from eccc_jax.inference.mcmc.settings import Settings
from eccc_jax.model.specification import Specification
from eccc_jax.model.target import Target, bind
from eccc_jax.results import estimate
from eccc_jax.results.posterior import Posterior, sample
from eccc_jax.runtime import key_data, resolve_seed
from eccc_jax.studies.job_warnings import Notes, pass_on, recording

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Predictions for each date after the first window, made from earlier dates only.

    The returns and the risks have a column for each series, or the one column "portfolio".
    """

    returns: pd.DataFrame
    value_at_risk: pd.DataFrame
    expected_shortfall: pd.DataFrame
    log_scores: pd.Series
    """The log predictive density of all series together."""
    fits: pd.DataFrame
    """The estimates or posterior means, and `converged`, by the first date that each predicted."""
    tail: float
    """The probability of a violation, if the model is right."""
    seed: int

    @property
    def violations(self) -> pd.DataFrame:
        """Whether the loss exceeded the value at risk."""
        return -self.returns > self.value_at_risk

    @property
    def log_score(self) -> float:
        """The sum of `log_scores`. On the same dates, the model with the larger one did better."""
        return float(self.log_scores.sum())

    def summary(self) -> pd.DataFrame:
        """The violations, and the tests of Kupiec and Christoffersen. Small p-values reject."""
        return coverage_tests(self.violations, self.tail)

    def plot(self, *, only: Sequence[str] | None = None) -> "Figure":
        """Draw the returns against their predicted risks, and mark the violations."""
        from eccc_jax.plots.risk import plot_backtest

        risks = self.value_at_risk, self.expected_shortfall
        return plot_backtest(self.returns, *risks, self.violations, self.tail, only)

    def __repr__(self) -> str:
        table, failed = self.summary(), (~self.fits["converged"]).sum()
        table = table[["violations", "expected", *table.filter(like="_p")]]
        return (
            f"Backtest of the {100 * (1 - self.tail):g}% value at risk: {len(self.returns):,} "
            f"rows, {len(self.fits)} fits{f' ({failed} NOT converged)' if failed else ''}, log "
            f"score {self.log_score:.1f}\n{table.to_string(float_format='{:.3g}'.format)}"
        )


class _Window(NamedTuple):
    """One fit and the rows that it predicts: all that a worker needs."""

    model: Specification
    table: pd.DataFrame
    fitted_rows: int
    capacity: int
    method: str
    held: np.ndarray
    tail: float
    seed: int


def backtest(
    model: Specification,
    data: Any,
    *,
    window: int | None = None,
    refit_every: int = 50,
    expanding: bool = False,
    method: str = "joint",
    level: float = 0.99,
    weights: Any = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> Backtest:
    """Fit to `window` rows (by default half), predict one row ahead, and move on.

    Between fits the model is carried forward as by `filter`. An `expanding` window keeps its first
    row. `method` is "joint" or "two-step" maximum likelihood, or "sample" for the posterior.
    `level` and `weights` are those of a forecast's `value_at_risk`. An `executor` runs the windows.
    """
    if not isinstance(model, Specification):
        raise ModelError(f"backtest takes a Model, which it fits; got {type(model).__name__}.")
    check_choice("method", method, ("joint", "two-step", "sample"))
    check_count("refit_every", refit_every)
    table, tail, seed = as_table(data), risk.tail_probability(level), resolve_seed(seed)
    window = len(table) // 2 if window is None else window
    check_count("window", window)
    if window >= len(table):
        raise ModelError(
            f"window={window} leaves none of the {len(table)} rows to predict. Use a shorter one."
        )
    spans = [
        (0 if expanding else end - window, end) for end in range(window, len(table), refit_every)
    ]
    for start, end in spans:  # Bad data in a late window is refused before any fit.
        series = list(bind(model, table.iloc[start:end]).series)
    held = risk.portfolios(weights, series)
    capacity = len(table) if expanding else min(window + refit_every, len(table))
    windows = [
        _Window(
            model,
            table.iloc[start : end + refit_every],
            end - start,
            capacity,
            method,
            held,
            tail,
            int(key_data(seed, end)[0]),
        )
        for start, end in spans
    ]
    predictions, fits, notes = zip(*(executor.map if executor else map)(_run, windows), strict=True)
    pass_on(
        {
            f"fit for {label_text(table.index[end])}": x
            for (_, end), x in zip(spans, notes, strict=True)
        }
    )
    limit, shortfall, scores = map(np.concatenate, zip(*predictions, strict=True))
    dates, columns = table.index[window:], series if weights is None else ["portfolio"]
    returns = table[series].to_numpy()[window:] @ held
    done = Backtest(
        pd.DataFrame(returns, dates, columns),
        pd.DataFrame(limit, dates, columns),
        pd.DataFrame(shortfall, dates, columns),
        pd.Series(scores, dates, name="log_score"),
        pd.DataFrame(list(fits), dates[::refit_every]),
        tail,
        seed,
    )
    if len(failed := done.fits.index[~done.fits["converged"]]):
        warn(
            f"{len(failed)} of the {len(fits)} fits did not converge, first the one that predicts "
            f"from {label_text(failed[0])}; see `fits`. Use a longer window or a simpler model.",
            ConvergenceWarning,
        )
    return done


def _run(window: _Window) -> tuple[Predictions, dict[str, Any], Notes]:
    model, table, fitted_rows, capacity, method, held, tail, seed = window
    past = Target(model, table.iloc[:fitted_rows], capacity=capacity)
    with recording() as notes:
        fit = (
            sample(past, Settings(seed=seed), progress=False)
            if method == "sample"
            else estimate.fit(past, method)
        )
    if isinstance(fit, Posterior) and not fit.finished:
        raise KeyboardInterrupt
    means = dict(zip(past.names, fit.thetas.mean(0), strict=True))
    carried = Target(model, table, fitted_rows, capacity)
    predictions = predict_rows(carried, thin(fit.thetas, DRAWS), held, tail, seed)
    return predictions, {**means, "converged": fit.converged}, notes
