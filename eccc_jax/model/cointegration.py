"""A cointegrating relation: Johansen's estimate and trace test, and what they say in words."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from eccc_jax import limits
from eccc_jax.exceptions import DataError, ModelError, check_count
from eccc_jax.messages import Advice, Message, Option, listed

_MOST_LAGS = 20
_MOST_COLUMNS = 100
_OBSERVATIONS_PER_COLUMN = 10
"""Three limits on the lagged changes that a test may choose for itself."""
_NEWS = 0.06
"""The weight of the latest square in a moving variance, as in RiskMetrics."""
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


def first_vector(
    changes: np.ndarray, returns: np.ndarray, short_run: np.ndarray, constant: bool
) -> tuple[np.ndarray, float]:
    """Return the weights and the centre of the sum of levels that best predicts the returns.

    The levels are the running sums of `changes`, and the first has a weight of 1. `short_run` holds
    the other regressors of the last observations, with a column of ones if there is a `constant`.
    """
    count, width = len(short_run), changes.shape[1]
    long_run, means = _levels(changes, count, constant)
    basis, triangle = _orthonormal(long_run, short_run)
    axes = np.linalg.svd(basis.T @ _orthonormal(returns[-count:], short_run)[0])[0]
    vector = linalg.solve_triangular(triangle, axes[:, 0])
    vector /= vector[0]
    return vector[:width], float(means @ vector[:width] - vector[width:].sum())


@dataclass(frozen=True, eq=False)
class TraceTest:
    """The test of how many weighted sums of the running sums of `changes` are stationary."""

    changes: np.ndarray
    exog: np.ndarray
    constant: bool
    least_lags: int

    @cached_property
    def table(self) -> pd.DataFrame:
        """Run the test with lags of its own choice.

        With too few, noise in the prices or a difference in closing times passes for cointegration.
        """
        return self._run(self._choose_lags())

    @cached_property
    def robust_p_value(self) -> float:
        """Test one running sum for a unit root, by a Dickey-Fuller t ratio with White's variance.

        Each date is divided by the volatility before it. With constant volatility the limit is that
        of the trace statistic, and where volatility clusters this test keeps its size and power.
        """
        lags = self._choose_lags()
        squares = pd.Series(np.append(self.changes.var(), self.changes[:-1] ** 2))
        recent = squares.ewm(alpha=_NEWS, adjust=False).mean().to_numpy()[lags:, None]
        volatility = np.sqrt(recent + _NEWS * squares[0])
        levels, short_run = _levels(self.changes, len(recent), True)[0], self._short_run(lags)
        x, sides = short_run / volatility, np.hstack([levels, self.changes[lags:]]) / volatility
        level, change = (sides - x @ np.linalg.lstsq(x, sides)[0]).T
        scores = level * change
        if scores.sum() >= 0:
            return 1.0
        statistic = scores.sum() ** 2 / (scores @ scores)
        return float(trace_p_values(statistic, np.array(1), True))

    def with_lags(self, lags: int) -> pd.DataFrame:
        """Run the test with the lags that a user asks for."""
        check_count("lags", lags, least=0)
        length, width = self.changes.shape
        most = min(limits.LAGS, (length - observations_needed(0, width, self.exog)) // (width + 1))
        if lags > most:
            raise ModelError(Option("lags", lags), f" is too many. Use at most {most}.")
        return self._run(lags)

    def _run(self, lags: int) -> pd.DataFrame:
        count, short_run = len(self.changes) - lags, self._short_run(lags)
        sides = _levels(self.changes, count, self.constant)[0], self.changes[lags:]
        levels, changes = (_orthonormal(x, short_run)[0] for x in sides)
        unexplained = np.maximum(1 - linalg.svdvals(levels.T @ changes) ** 2, np.finfo(float).eps)
        statistics = -count * np.log(unexplained[::-1]).cumsum()[::-1]
        p_values = trace_p_values(statistics, np.arange(len(statistics), 0, -1), self.constant)
        columns = {"statistic": statistics, "p_value": p_values, "lags": lags}
        return pd.DataFrame(columns, pd.RangeIndex(len(statistics), name="rank"))

    def _choose_lags(self) -> int:
        """Minimise AIC on a common sample. One QR factor holds the residuals of every order."""
        length, width = self.changes.shape
        spare = (length - self.exog.shape[1]) // _OBSERVATIONS_PER_COLUMN
        most = min(_MOST_LAGS, min(_MOST_COLUMNS, spare) // width)
        if most <= self.least_lags:
            return self.least_lags
        count, orders = length - most, np.arange(self.least_lags, most + 1)
        x = np.hstack([_levels(self.changes, count, self.constant)[0], self._short_run(most)])
        last = np.asarray(np.linalg.qr(np.hstack([x, self.changes[most:]]), "r"))[:, -width:]
        residuals = (last[x.shape[1] - (most - lags) * width :] for lags in orders)
        misfits = np.array([np.linalg.slogdet(e.T @ e)[1] for e in residuals])
        return int(orders[np.argmin(count * misfits + 2 * width**2 * orders)])

    def _short_run(self, lags: int) -> np.ndarray:
        """Return the regressors other than the levels, with the longest lag last."""
        count = len(self.changes) - lags
        lagged = [self.changes[lags - lag :][:count] for lag in range(1, lags + 1)]
        return np.hstack([np.ones((count, int(self.constant))), self.exog[lags:], *lagged])


def trace_p_values(statistics: np.ndarray, trends: np.ndarray, constant: bool) -> np.ndarray:
    """Return asymptotic p-values, where the null has so many common `trends` and no drift.

    As in Doornik (1998), a gamma distribution with the limit's mean and variance stands in for it.
    """
    if constant:
        mean, variance = 2 * trends**2 + trends, 3 * trends**2 + 2 * trends + 2
    else:
        mean, variance = 2 * trends**2 + 2 * trends, 3 * trends**2 + 4 * trends
    return special.gammaincc(mean**2 / variance, statistics * mean / variance)


def observations_needed(lags: int, series: int, exog: np.ndarray) -> int:
    """Count the fewest observations that leave the regression's residuals of full rank."""
    return lags + (lags + 2) * series + exog.shape[1] + 2


def running_sums(values: np.ndarray) -> np.ndarray:
    """Return the sums of the first 0, 1, ... and all rows."""
    return np.concatenate([np.zeros((1, *values.shape[1:])), values.cumsum(0)])


def _levels(changes: np.ndarray, count: int, constant: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the centred levels before the last `count` changes, and their means.

    If the equations have no `constant`, a column of ones beside the levels puts it in the relation.
    """
    levels = running_sums(changes)[-count - 1 : -1]
    means = levels.mean(0)
    return np.hstack([levels - means, np.ones((count, int(not constant)))]), means


def _orthonormal(values: np.ndarray, regressors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the QR factors of what least squares on the regressors leaves of the values."""
    sizes = np.linalg.norm(regressors, axis=0)
    span = linalg.orth(regressors / np.where(sizes > 0, sizes, 1.0)) if sizes.size else regressors
    basis, triangle = np.linalg.qr(values - span @ (span.T @ values))
    if (np.abs(np.diagonal(triangle)) <= 1e-8 * np.linalg.norm(values, axis=0)).any():
        raise DataError(
            "The cointegrating relation cannot be estimated, because the series, their running "
            "sums and the regressors are constant or collinear. Drop the redundant column. VECM "
            "makes its own error-correction term, so the data must not hold one as a regressor."
        )
    return basis, triangle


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
