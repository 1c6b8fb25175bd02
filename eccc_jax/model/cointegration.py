"""A cointegrating relation, its description, and the warnings about it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.messages import Advice, Message, Option, listed
from eccc_jax.model.johansen import TraceTest, running_sums

_LEVEL = 0.05
_FURTHER_LEVEL = 0.01
"""A second relation must be significant at this level before it is warned of."""
_STATIONARY_LEVEL = 0.02
"""The tests of whether each price is stationary by itself share this level."""
_FULL_RANK_LEVEL = 0.001
"""The trace test calls all prices stationary at this level, which allows for its excess size."""
_EVIDENT = 0.9
"""A regressor is a sum of returns if they explain this share of the variance of its changes."""
_DELAYS = 3
"""Its changes are compared with the returns of this many dates, from its own backwards."""
_MOST_TERMS = 6


class Relation(NamedTuple):
    """A cointegrating relation, with what the estimation sample says about it."""

    weights: pd.Series
    """The weight of each series, in the order of the data."""
    centre: float
    """The weighted sum of the returns so far has this value in equilibrium."""
    spread: float
    """The root mean square of the error-correction term."""
    estimated: bool
    size: int
    """The number of values that were estimated before the model's free parameters."""
    test: TraceTest
    price_tests: dict[str, TraceTest]
    """The test for a unit root in each price that enters it."""

    @property
    def stationary_prices(self) -> list[str]:
        """Name the prices that are stationary by themselves. Each passes for a relation."""
        tests, p_values = self.price_tests, self.test.table["p_value"]
        if len(p_values) > 1 and p_values.max() < _FULL_RANK_LEVEL:
            return list(tests)
        level = _STATIONARY_LEVEL / max(len(tests), 2)
        return [name for name, test in tests.items() if test.robust_p_value < level]

    @property
    def has_known_members(self) -> bool:
        """Say whether it is known which series enter it. Cointegration of a pair needs both."""
        return not self.estimated or len(self.weights) == 2

    def terms(self, returns: np.ndarray) -> np.ndarray:
        """Return the error-correction term before each observation, and after the last."""
        return running_sums(returns @ self.weights.to_numpy()) - self.centre

    def as_sum(self) -> str:
        """Write the weights as a sum, such as "spot - 0.9951 future"."""
        terms = []
        for name, weight in self.weights[self.weights != 0].items():
            size = "" if abs(weight) == 1 else f"{abs(weight):.4g} "
            terms.append(f"{'+' if weight > 0 else '-'} {size}{name}")
        return listed(terms, _MOST_TERMS, separator=" ").removeprefix("+ ")

    def describe(self) -> str:
        statistic, p_value, lags = self.test.table.iloc[0]
        source = ", estimated first by Johansen's method," if self.estimated else ""
        p_text = "below 0.001" if p_value < 0.001 else f"{p_value:.3f}"
        outcome = (
            f"with {lags:.0f} lag{'' if lags == 1 else 's'}, gives {statistic:.2f}, with p-value "
            f"{p_text}."
        )
        if len(self.price_tests) == 1:
            return f"The relation is one price, {self.as_sum()}. Its unit-root test, {outcome}"
        if p_value <= _LEVEL and (clause := self._stationary_clause()):
            return (
                f"The relation{source} is {self.as_sum()}. The trace test, {outcome} That does not "
                f"show cointegration, because {clause}."
            )
        return (
            f"The cointegrating relation{source} is {self.as_sum()}. The test of no cointegration, "
            f"{outcome}"
        )

    def warning(self) -> Message | None:
        """Warn of no relation, or of several. The text has no figures, so that windows share it."""
        p_values = self.test.table["p_value"].to_numpy()
        if p_values[0] > _LEVEL:
            subject = "any weighted sum of the log prices" if self.estimated else "the relation"
            check = "" if self.estimated else "the relation's weights are right, that "
            return Message(
                f"The estimation sample shows no cointegration: a unit root in {subject} is not "
                f"rejected at {_LEVEL:.0%}. The adjustments' usual tests then fail, and risks and "
                f"hedges over many periods count on a gap that may never close. Check that {check}"
                "the data are log returns and that none are left out; or use a longer sample, or "
                "a VAR mean."
            )
        if len(self.price_tests) > 1 and (clause := self._stationary_clause()):
            return Message(
                f"The estimation sample does not show cointegration, because {clause}. A "
                "stationary price passes for a relation, and VECM lets all but one weighted sum of "
                "the prices wander, so it can overstate risks over many periods. Leave such prices "
                "out, or model their levels with ",
                Advice.ADD_LAGS,
                ".",
            )
        if not self.has_known_members and p_values[1] < _FURTHER_LEVEL:
            return Message(
                "The trace test finds more than one cointegrating relation, and VECM has only the "
                "strongest, so it overstates the risk of other spreads over many periods. Model "
                "fewer series, or give the one that matters as ",
                Option("relation"),
                ".",
            )
        return None

    def _stationary_clause(self) -> str:
        names = self.stationary_prices
        if len(names) < 2:
            return f"the price of {names[0]} is stationary by itself" if names else ""
        return f"the prices of {listed(names)} are stationary by themselves"


def regressor_warning(returns: pd.DataFrame, regressors: pd.DataFrame) -> Message | None:
    """Warn of a regressor whose changes are a weighted sum of the returns of a recent date."""
    if regressors.empty or len(returns) < 3 * returns.shape[1] + 20:
        return None
    changes = np.diff(regressors.to_numpy(), axis=0)[_DELAYS - 2 :]
    moving = (changes != 0).mean(0) > 0.5  # One large return can explain a dummy's only step.
    if not moving.any():
        return None
    changes = changes - changes.mean(0)
    total = (changes**2).sum(0)
    evident = np.zeros(len(total), bool)
    y = (returns / returns.std()).to_numpy()
    for first in range(_DELAYS):
        x = y[first:][: len(changes)]
        x = x - x.mean(0)
        products = x.T @ changes
        explained = (products * np.linalg.lstsq(x.T @ x, products)[0]).sum(0)
        evident |= moving & (explained > _EVIDENT * total)
    if not evident.any():
        return None
    return Message(
        f"The regressor {regressors.columns[evident][0]!r} is a running sum of the modelled "
        "returns, as an error-correction term is. A regressor does not respond to future shocks, "
        "so risks and hedges past one period, and simulations, will be wrong. Drop it, and use ",
        Advice.ERROR_CORRECTION,
        ", which carries the term forward.",
    )
