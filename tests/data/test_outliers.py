"""Wrong values are named, however many there are and however the data arrives."""

import numpy as np
import pandas as pd
import pytest

import eccc_jax as ej
from eccc_jax.analysis.paths.append import extend
from eccc_jax.data.outliers import warn_of_outliers
from eccc_jax.exceptions import recording
from eccc_jax.model.wide import bind_wide

Y = ej.datasets.ecb_returns(["GBP", "USD"], "2010", "2013")
WIDE = ej.Model(correlation=ej.DCC("shrunk"))
BINDS = pytest.mark.parametrize("bind", [ej.Model().bind, lambda y: bind_wide(WIDE, y)])


def said(function, *arguments):
    with recording() as notes:
        function(*arguments)
    return [text for _, text in notes]


def with_wrong_prices(rows, factor, simple=False):
    prices = np.exp(Y.cumsum() / 100)
    prices.iloc[rows, 0] *= factor
    return 100 * (prices.pct_change() if simple else np.log(prices).diff())


@pytest.mark.parametrize("simple", [False, True])
@pytest.mark.parametrize("factor", [10, 100, 1000, 0.01])
@pytest.mark.parametrize("rows", [[200], [200, 600], range(200, 1000, 16), range(200, 400)])
def test_wrong_prices_do_not_hide_each_other(rows, factor, simple):
    (text,) = said(warn_of_outliers, with_wrong_prices(list(rows), factor, simple))
    assert f"'GBP' has an outlier on {Y.index[200]:%Y-%m-%d}" in text
    assert f"{Y.index[rows[-1] + 1]:%Y-%m-%d}" in text


def test_a_stretch_of_returns_in_basis_points():
    y = Y.copy()
    y.iloc[300:340, 1] *= 100
    (text,) = said(warn_of_outliers, y)
    assert "'USD' has an outlier on 2011-03" in text


def test_only_the_franc_has_a_real_outlier():
    y = ej.datasets.ecb_returns(["GBP", "USD", "JPY", "CHF", "SEK", "AUD"], "2000", "2020")
    (text,) = said(warn_of_outliers, y.assign(empty=np.nan, still=0.0))
    assert "'CHF' has an outlier on 2015-01-15" in text


def test_many_series_get_a_few_warnings():
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 50)))
    y.iloc[100] = 500.0
    texts = said(warn_of_outliers, y)
    assert len(texts) == 4 and "47 in all" in texts[-1]


def test_stale_prices_do_not_hide_wrong_ones():
    y = with_wrong_prices([200, 600], 100).dropna()
    y.iloc[800:830, 0] = 0.0
    (text,) = said(ej.describe, y)
    assert "and 3 more" in text and "run of 30 zero returns" in text


@BINDS
def test_a_halt_is_seen_a_day_at_a_time(bind):
    y = Y.copy()
    y.iloc[895:925, 1] = 0.0
    target, warned = bind(y[:900]), []
    for row in range(900, 930):
        with recording() as notes:
            target = extend(target, y[row : row + 1])
        warned += [(row, text) for _, text in notes]
    assert [row for row, _ in warned] == list(range(914, 925))
    assert f"'USD' has a run of 30 zero returns, starting on {Y.index[895]:%F}" in warned[-1][1]
    assert said(extend, bind(y[:900]), y[900:]) == [warned[-1][1]]


@BINDS
def test_new_rows_get_the_checks_of_a_fit(bind):
    y = with_wrong_prices([900, 950], 100).dropna()
    target = bind(y[:899])
    assert said(extend, target, Y[900:]) == []
    assert "'GBP' has an outlier" in said(extend, target, y[899:900])[0]
    assert "and 3 more" in said(extend, target, y[899:])[0]
    assert "never negative" in said(extend, target, Y[900:930].abs() + 0.01)[0]
    for count in (6, 30, 200):
        assert "gross returns" in said(extend, target, 1 + Y[900:][:count] / 100)[0]
    changed = pd.concat([Y[900:905], Y[905:] / 100])
    assert "in the same units" in said(extend, target, changed)[0]
    with recording():
        target = extend(target, y[899:960])
    assert said(extend, target, y[960:]) == []


def test_other_units_are_seen_a_day_at_a_time():
    target = ej.Model().bind(Y[:900])
    with recording() as notes:
        for row in range(900, 910):
            target = extend(target, Y[row : row + 1] / 100)
    assert "in the same units" in notes[-1][1]


def test_regressors_are_checked():
    rng = np.random.default_rng(0)
    data = Y.assign(
        level=np.exp(rng.normal(3, 0.3, len(Y))),
        news=rng.normal(size=len(Y)),
        dummy=1.0 * (np.arange(len(Y)) == 500),
        square=Y.USD.shift(1, fill_value=0) ** 2,
    )
    model = ej.Model(ej.VAR(exog=["level", "news", "dummy", "square"]))
    target = model.bind(data[:900])
    data.iloc[950, 2:4] = [2000.0, -999.0]
    for texts in (said(model.bind, data), said(extend, target, data[900:])):
        assert [text.split(" on ")[0] for text in texts] == [
            "Column 'level' has an outlier",
            "Column 'news' has an outlier",
        ]
