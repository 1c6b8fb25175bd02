import numpy as np
import pandas as pd
import pytest
from intraday import HALF_HOURS, independent, session

import eccc_jax as ej
from eccc_jax.data.time_of_day import (
    estimate_pattern,
    find_pattern,
    warn_of_time_of_day,
    without_pattern,
)
from eccc_jax.model.wide import bind_wide


def swell(index, zone=None):
    """Give a market that never shuts a peak in the afternoon, and news at half past eight."""
    local = index.tz_convert(zone) if zone else index
    hours = np.asarray(local.hour + local.minute / 60)
    return 0.5 + 2 * np.exp(-((hours - 14) ** 2) / 4) + 3 * (hours == 8.5)


def overnight(days, slots):
    x = np.linspace(0, 1, slots)
    return np.tile(np.append(15, (1 + 8 * (x - 0.55) ** 2)[1:]), days)


def error(found, true):
    return np.log(found / true).std()


U = np.tile(HALF_HOURS, 120)
NEW_YORK = session(120).tz_localize("America/New_York")  # The clocks change in March.
NAIVE_UTC = NEW_YORK.tz_convert(None)
DAY_AND_NIGHT = pd.date_range("2021-02-10", periods=3000, freq="30min", tz="UTC")
CASES = {
    "half hours": (session(120), U, 0.12),
    "zoned": (NEW_YORK, U, 0.12),
    "another zone": (NEW_YORK.tz_convert("Europe/Berlin"), U, 0.12),
    "UTC": (NAIVE_UTC, U, 0.12),
    "periods": (session(120).to_period("30min"), U, 0.12),
    "text": (session(120).astype(str), U, 0.12),
    "five minutes": (session(20, 78, 5), overnight(20, 78), 0.18),
    "one minute": (session(5, 390, 1), overnight(5, 390), 0.25),
    "all day": (DAY_AND_NIGHT, swell(DAY_AND_NIGHT, "America/New_York"), 0.15),
}


@pytest.mark.parametrize("case", CASES)
def test_a_pattern_is_found_only_where_it_is(case):
    index, true, tolerance = CASES[case]
    y = independent(index, "abc")
    warn_of_time_of_day(y)
    y["a"] *= true
    y["b"] *= true[::-1] if case == "half hours" else true
    pattern = find_pattern(y)
    assert error(pattern["a"], true) < tolerance and (pattern["c"] == 1).all()
    assert error(pattern["b"], true[::-1] if case == "half hours" else true) < tolerance
    assert find_pattern(without_pattern(y, pattern)) is None
    with pytest.warns(ej.DataWarning, match="'a', 'b' follows the time of day.*Divide") as caught:
        warn_of_time_of_day(y)
    assert len(caught) == 1


def test_each_market_of_a_ragged_table_keeps_its_own_hours_and_clock():
    tokyo = session(120).tz_localize("Asia/Tokyo").tz_convert(None)
    parts = [independent(x, y).mul(U, axis=0) for x, y in ((NAIVE_UTC, "a"), (tokyo, "b"))]
    y = pd.concat(parts, axis=1, sort=True)
    y = y.mask(np.random.default_rng(0).random(y.shape) < 0.05).assign(none=np.nan, flat=0.0)
    pattern = find_pattern(y)
    assert pattern.isna().equals(y.isna())
    assert max(error(pattern["a"][NAIVE_UTC], U), error(pattern["b"][tokyo], U)) < 0.15


def test_the_return_over_a_weekend_has_its_own_factor():
    index = pd.date_range("2021-04-05", periods=24 * 7 * 20, freq="h")
    index = index[index.day_of_week < 5]
    opening = (index.day_of_week == 0) & (index.hour == 0)
    pattern = find_pattern(independent(index).mul(np.where(opening, 6, 1), axis=0))
    np.testing.assert_allclose(pattern[opening].mean(), 6, rtol=0.35)
    assert pattern[~opening].max(axis=None) < 1.4


def test_later_rows_get_factors_from_the_earlier_alone():
    y = independent(NAIVE_UTC).mul(U, axis=0)
    changed = y.copy()
    changed.iloc[600:] = y.iloc[600:].to_numpy()[::-1]
    pattern = estimate_pattern(y, ["a", "b"], 600)  # These rows end before the clocks change.
    assert pattern.equals(estimate_pattern(changed, ["a", "b"], 600))
    assert error(pattern["a"], U) < 0.2


def test_clustering_breaks_outliers_and_rounding_are_no_pattern():
    for seed, index in enumerate([session(8), session(20, 78, 5), session(4, 390, 1)] * 3):
        y = independent(index, "abcd", seed, news=0.05, memory=0.945)
        y.iloc[len(y) // 3 :, 0] *= 5
        y.iloc[70, 1] = 100
        y["c"] = y["c"].round()
        assert find_pattern(y) is None


def test_daily_returns_have_no_pattern_however_they_are_stamped():
    days = pd.bdate_range("2015-01-05", periods=1500)
    closes = (days + pd.Timedelta(hours=16)).tz_localize("America/New_York").tz_convert("UTC")
    y = independent(days).mul(np.where(closes.hour == 20, 3, 1), axis=0)
    for index in (days, closes, days.to_period("D"), pd.RangeIndex(1500)):
        assert find_pattern(y.set_axis(index)) is None
    earlier = y["b"].set_axis(closes - pd.Timedelta(hours=5))
    assert find_pattern(pd.concat([y["a"].set_axis(closes), earlier], axis=1, sort=True)) is None


@pytest.mark.parametrize(
    "call",
    [
        ej.Model().bind,
        ej.describe,
        lambda y: bind_wide(ej.Model(correlation=ej.DCC()), y),
        lambda y: ej.connectedness(y.abs(), lags=1),
    ],
    ids=["model", "describe", "composite", "connectedness"],
)
def test_all_but_the_network_warn_of_a_pattern_once(call):
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(len(U), 2)), session(120), ["a", "b"])
    call(y)
    with pytest.warns(ej.DataWarning, match="follows the time of day") as said:
        call(y.mul(U, axis=0))
    assert len(said) == 1
