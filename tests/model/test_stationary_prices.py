"""Prices that are stationary by themselves are not called cointegrated."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import eccc_jax as ej


def returns(*roots):
    shocks = np.random.default_rng(3).standard_normal((len(roots), 1000))
    levels = [lfilter([1], [1, -root], x) for root, x in zip(roots, shocks, strict=True)]
    return pd.DataFrame(np.diff(levels).T, columns=list("abc")[: len(roots)])


@pytest.mark.parametrize(
    ("roots", "relation", "named"),
    [
        ((0.93, 0.93), None, "prices of a, b are"),
        ((0.93, 0.93, 0.93), None, "prices of a, b, c are"),
        ((1, 0.93), None, "price of b is"),
        ((0.93, 0.93, 1), {"a": 1, "b": -1}, "prices of a, b are"),
    ],
)
def test_they_are_named_in_a_warning_and_in_print(roots, relation, named):
    with pytest.warns(ej.DataWarning, match=f"{named} stationary"):
        text = ej.Model(ej.VECM(relation)).bind(returns(*roots)).relation.describe()
    assert named in text
    assert "cointegrating" not in text


def test_one_given_price_is_not_called_a_cointegrating_relation():
    relation = ej.Model(ej.VECM({"b": 1})).bind(returns(1, 0.93)).relation
    assert relation.describe().startswith("The relation is one price, b.")


def test_cointegrated_prices_with_garch_errors_are_seldom_warned_of():
    shocks, h = np.random.default_rng(0).standard_normal((800, 2, 40)), 1.0
    for row in shocks:
        row *= np.sqrt(h)
        h = 0.01 + 0.15 * row**2 + 0.84 * h
    warned = 0
    for trend, news in shocks.T:
        y = pd.DataFrame({"a": trend, "b": trend + lfilter([0.5, -0.5], [1, -0.8], news)})
        warned += ej.VECM().find_relation(y, ("a", "b")).warning() is not None
    assert warned <= 3  # A rate of 2% exceeds this once in a hundred seeds.
