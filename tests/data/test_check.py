import numpy as np
import pandas as pd
import pytest
import scipy.signal

from eccc_jax import DataError, DataWarning, limits
from eccc_jax.data.check import as_table, check_returns
from eccc_jax.datasets import ecb_returns

Y = ecb_returns(["GBP", "USD"], "2010", "2013")
NOISE = np.random.default_rng(0).normal(size=len(Y))
DAY = Y.index == "2010-03-01"
UNITS = pytest.mark.parametrize("units", [1, 0.01, 100, [0.01, 100]])


def test_a_table_is_a_labelled_float64_copy():
    table = as_table(Y)
    pd.testing.assert_frame_equal(table, Y)
    assert not np.shares_memory(table.to_numpy(), Y.to_numpy())
    assert list(as_table(Y.GBP)) == ["GBP"]
    assert as_table(np.float32([[1, 2], [3, 4]])).dtypes.to_dict() == {"y1": float, "y2": float}
    assert as_table([1, 2, 3]).to_dict("list") == {"y1": [1, 2, 3]}
    assert as_table({7203: ["1.5", "2"], "d": [True, False]}).to_dict("list") == {
        "7203": [1.5, 2],
        "d": [1, 0],
    }


@pytest.mark.parametrize("form", [None, "%Y-%m-%d", "%d/%m/%Y", "%d %b %Y"])
def test_a_lone_date_column_becomes_the_index(form):
    frame = Y.reset_index()
    if form:
        frame["date"] = Y.index.strftime(form)
    pd.testing.assert_frame_equal(as_table(frame), Y, check_index_type=False)


@pytest.mark.parametrize(
    "rows",
    [
        pd.DataFrame({"b": [2.0], "note": ["x"], "a": [1.0]}),
        pd.Series({"b": 2.0, "a": 1.0}),
        {"b": 2.0, "a": 1.0},
        [1, 2],
        np.array([[1, 2]]),
    ],
)
def test_a_new_observation_takes_the_models_columns(rows):
    table = as_table(rows, ["a", "b"])
    assert list(table) == ["a", "b"]
    assert table.to_numpy().tolist() == [[1, 2]]


def test_new_observations_must_have_the_models_columns():
    with pytest.raises(DataError, match="no column 'JPY'"):
        as_table(Y, ["GBP", "JPY"])
    with pytest.raises(DataError, match="3 columns; expected 2"):
        as_table(np.ones((5, 3)), ["a", "b"])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (Y.assign(USD=Y.USD.mask(DAY)), "'USD' has a missing value on 2010-03-01.*holidays"),
        (Y.assign(USD=Y.USD.mask(DAY, np.inf)), "'USD' has an infinite value on 2010-03-01"),
        (Y.assign(USD=Y.USD.astype(object).mask(DAY, "shut")), "'USD'.*'shut' on 2010-03-01"),
        (np.ma.masked_equal([1.0, 2.0, 3.0], 2), "missing value in row 1"),
        (pd.concat([Y, Y[DAY]]), "2010-03-01 occurs more than once"),
        (Y[::-1], "not in order"),
        (Y.to_period("D")[::-1], "not in order"),
        (Y.set_axis(Y.index.strftime("%F"))[::-1], "not in order"),
        (Y.set_axis(Y.index.strftime("%m/%d/%Y"))[::-1], "not in order"),
        (Y.set_axis(Y.index.strftime("%Y%m%d").astype(int))[::-1], "not in order"),
        (Y.set_axis(Y.index.where(~DAY)), "has no date"),
        (Y.set_axis([1, "1"], axis=1), "Several columns are named '1'"),
        (Y.to_numpy().T, "transposed"),
        (Y.T, "transposed"),
        (Y[:0], "empty"),
        (Y * 1j, "not real numbers"),
        ([[1, 2], [3]], "equal length"),
        (np.ones((3, 3, 3)), "shape"),
        (None, "NoneType"),
        ("returns.csv", "read_returns"),
        (np.broadcast_to(0.0, (10**10, 2)), "limit is 200,000"),
        (np.broadcast_to(0.0, (500, limits.SERIES + 1)), "limit is 100"),
    ],
)
def test_structural_faults(data, message):
    with pytest.raises(DataError, match=message):
        as_table(data)


@UNITS
@pytest.mark.parametrize(
    ("column", "message"),
    [
        (0.3, "'USD' is constant"),
        (-2 * Y.GBP, "'GBP' and 'USD' are duplicates"),
        (np.exp(Y.USD.cumsum() / 100), "'USD' holds prices"),
    ],
)
def test_series_that_cannot_be_modelled(column, message, units):
    with pytest.raises(DataError, match=message):
        check_returns(Y.assign(USD=column) * units, least_observations=20)


def test_a_cross_rate_is_collinear():
    with pytest.raises(DataError, match="Columns 'GBP' and 'USD' and 'cable' are collinear"):
        check_returns(Y.assign(other=NOISE, cable=Y.USD - Y.GBP), least_observations=20)


@UNITS
@pytest.mark.parametrize(
    ("column", "message"),
    [
        (Y.GBP + 0.01 * NOISE, "'GBP' and 'USD' are nearly collinear"),
        (Y.USD.where(np.arange(len(Y)) % 5 > 2, 0), "'USD' has 60% zero returns"),
        (Y.USD.mask(Y.index.to_period("Q") == "2011Q2", 0), "run of 63 zero.*2011-04-01"),
        (np.diff(NOISE, prepend=0), "'USD' looks pegged"),
        (Y.USD.mask(DAY, 50 * Y.USD.std()), "'USD' has an outlier on 2010-03-01"),
        (Y.USD.cumsum(), "'USD' looks like a level"),
        (1 + Y.USD / 100, "'USD' is never negative"),
    ],
)
def test_series_that_get_a_warning(column, message, units):
    with pytest.warns(DataWarning, match=message):
        check_returns(Y.assign(USD=column) * units, least_observations=20)


def test_the_swiss_franc_in_january_2015():
    with pytest.warns(DataWarning, match="'CHF' has an outlier on 2015-01-15"):
        check_returns(ecb_returns(["CHF", "USD"], "2014", "2018"), least_observations=20)


def test_a_volatility_index_is_not_pegged():
    shocks = np.random.default_rng(0).normal(0, 6, 5000)
    log_index = scipy.signal.lfilter([1], [1, -0.96], shocks)
    returns = np.diff(log_index)
    assert np.ptp(log_index) < 0.42 * np.linalg.norm(returns)  # as confined as a peg
    check_returns(as_table(returns), least_observations=20)


def test_a_counter():
    with pytest.warns(DataWarning, match="'t' counts from 0"):
        check_returns(Y.assign(t=np.arange(len(Y))), least_observations=20)


def test_few_observations():
    with pytest.warns(DataWarning, match="only 40 observations"):
        check_returns(Y[:40], least_observations=40)
    with pytest.raises(DataError, match=r"39 observations.*at least 40"):
        check_returns(Y[:39], least_observations=40)


@pytest.mark.parametrize("years", [1, 3, 8])
def test_ordinary_currencies_raise_no_warning(years):
    for year in range(1999, 2025):
        y = ecb_returns(["GBP", "USD", "JPY"], str(year), str(year + years - 1))
        check_returns(y, least_observations=20)


@pytest.mark.parametrize(("arch", "garch"), [(0, 0), (0.08, 0.9), (0.08, 0.9199)])
def test_simulated_garch_raises_no_warning(arch, garch):
    shocks = np.random.default_rng(1).standard_t(6, size=(2000, 30)) / np.sqrt(1.5)
    variance = np.full(30, 0.01)
    for row in shocks:
        row *= np.sqrt(variance)
        variance = 0.01 + arch * row**2 + garch * variance
    check_returns(as_table(shocks), least_observations=20)
