"""Run all tests of a backtest's risks, and withhold those that would mean nothing."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.analysis.predictor import Predictions
from eccc_jax.messages import Message, Option, in_quotes
from eccc_jax.studies.backtest import shortfall
from eccc_jax.studies.backtest.coverage import coverage_tests, dynamic_quantile

_LEAST_VIOLATIONS = 5
_QUANTILE_LAGS = 4
_SHORTFALL_LAGS = 5
_TESTS = ("dynamic_quantile", "mcneil_frey", "du_escanciano", "du_escanciano_conditional")


class Summary(NamedTuple):
    table: pd.DataFrame
    notes: list[str]
    """The reasons for any missing values."""


def summarise(returns: pd.DataFrame, predictions: Predictions, tail: float, seed: int) -> Summary:
    """Test each column of `returns` against the same column of the predictions."""
    violations = -returns > predictions.value_at_risk
    coverage = coverage_tests(violations, tail)
    risks = predictions.expected_shortfall + predictions.portfolio_volatility
    finite = np.isfinite(risks).all(0) & (predictions.portfolio_volatility > 0).all(0)
    enough = (violations.sum().to_numpy() >= _LEAST_VIOLATIONS) & (len(returns) > _SHORTFALL_LAGS)
    rows = []
    for k, hits in enumerate(violations.to_numpy().T):
        found, probabilities = {}, predictions.probabilities[:, k]
        # To see no violations where many are expected is evidence too, but for this test only.
        if finite[k] and (enough[k] or tail * len(hits) >= _LEAST_VIOLATIONS):
            found["du_escanciano"] = shortfall.du_escanciano(probabilities, tail)
        if finite[k] and enough[k]:
            limits = predictions.value_at_risk[:, k]
            excess = returns.to_numpy()[hits, k] + predictions.expected_shortfall[hits, k]
            residuals = excess / predictions.portfolio_volatility[hits, k]
            found["dynamic_quantile"] = dynamic_quantile(hits, limits, tail, _QUANTILE_LAGS)
            found["mcneil_frey"] = shortfall.mcneil_frey(residuals, np.random.default_rng(seed))
            found["du_escanciano_conditional"] = shortfall.du_escanciano_conditional(
                probabilities, tail, _SHORTFALL_LAGS
            )
        rows.append([x for test in _TESTS for x in found.get(test, (np.nan, np.nan))])
    columns = [name for test in _TESTS for name in (test, f"{test}_p")]
    table = coverage.join(pd.DataFrame(rows, returns.columns, columns))
    return Summary(table, _notes(list(returns.columns[~enough]), list(returns.columns[~finite])))


def _notes(few: list[str], overflowed: list[str]) -> list[str]:
    notes: list[str] = []
    if few:
        notes.append(
            Message(
                f"There are too few violations for {in_quotes(few)}. With fewer than "
                f"{_LEAST_VIOLATIONS}, the dynamic quantile test and the tests of expected "
                "shortfall that have no value here would be meaningless, and the tests of "
                "independence have almost no power. Predict more dates, or use a milder ",
                Option("level"),
                ".",
            )
        )
    if overflowed:
        notes.append(
            f"The predicted volatility of {in_quotes(overflowed)} overflows or vanishes on some "
            "dates, so the counts of violations mean nothing, and the other tests are left out."
        )
    return notes
