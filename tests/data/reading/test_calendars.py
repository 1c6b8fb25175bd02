"""Series that trade on different dates, and series that the user leaves out."""

import numpy as np
import pandas as pd
import pytest

from eccc_jax import DataError, DataWarning, read_returns

NAN = np.nan
DATES = pd.bdate_range("2020-01-06", periods=7, name="date")
PRICES = pd.DataFrame(
    {
        "old": [100, 101, NAN, NAN, 104, 103, 105],
        "new": [NAN, NAN, 50, NAN, 51, 53, 52],
        "gone": [10, 11, 12, NAN, 11, NAN, NAN],
    },
    index=DATES,
)


def own_returns(prices):
    own = {name: 100 * np.log(column.dropna()).diff() for name, column in prices.items()}
    return pd.concat(own, axis=1, sort=True).dropna(how="all")


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_freq=False, check_index_type=False)


@pytest.fixture
def panel(tmp_path):
    PRICES.to_csv(tmp_path / "panel.csv")
    return tmp_path / "panel.csv"


def test_each_series_has_returns_over_its_own_prices(panel):
    assert_same(read_returns(panel, prices=True, missing="keep"), own_returns(PRICES))


def test_several_files_give_the_union_of_their_dates(tmp_path):
    paths = [tmp_path / f"{name}.csv" for name in PRICES]
    for path in paths:
        PRICES[path.stem].dropna().to_csv(path)
    assert_same(read_returns(paths, prices=True, missing="keep"), own_returns(PRICES))


def test_the_first_return_starts_from_the_last_price_of_its_own_series(panel):
    found = read_returns(panel, prices=True, missing="keep", start="2020-01-10", end="2020-01-13")
    assert_same(found, own_returns(PRICES)["2020-01-10":"2020-01-13"])


def test_given_returns_keep_their_gaps(panel):
    found = read_returns(panel, prices=["old"], missing="keep")
    assert_same(found, PRICES.assign(old=own_returns(PRICES).old).dropna(how="all"))


def test_a_series_without_a_return_in_the_period_is_named(panel):
    with pytest.warns(DataWarning, match=r"exclude=\['gone'\]"):
        read_returns(panel, prices=True, missing="keep", start="2020-01-13")


def test_an_excluded_series_costs_no_dates_and_may_hold_anything(tmp_path):
    PRICES.assign(new=[1, 2, 3, "oops", 5, 7, 6]).to_csv(tmp_path / "panel.csv")
    found = read_returns(
        tmp_path / "panel.csv", prices=True, exclude=["new", "gone"], end="2020-01-07"
    )
    assert list(found) == ["old"]
    found = read_returns(tmp_path / "panel.csv", prices=True, exclude="new", missing="keep")
    assert_same(found, own_returns(PRICES[["old", "gone"]]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing": "fill"}, "Give missing='drop' or missing='keep'"),
        ({"exclude": "gnoe"}, "names 'gnoe', which is not among the series.*'gone'"),
        ({"exclude": list(PRICES)}, "leaves no series"),
    ],
)
def test_bad_options_are_refused(panel, options, message):
    with pytest.raises(DataError, match=message):
        read_returns(panel, prices=True, **options)
