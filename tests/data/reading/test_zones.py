"""Test that daily bars get their trading dates, in whatever zone their times are given."""

import numpy as np
import pandas as pd
import pytest
from readings import assert_same, read, returns

from eccc_jax import DataWarning
from eccc_jax.data.labels import as_dates

# Summer time starts or ends in this period, on both sides of the equator.
DAYS = pd.bdate_range("2021-02-15", periods=70, name="Date", unit="us")
GULF = DAYS - pd.Timedelta(days=1)
EVERY_DAY = pd.date_range(DAYS[0], periods=70, name="Date", unit="us")
WEEKLY = pd.date_range(DAYS[0], periods=70, freq="W-WED", name="Date", unit="us")
STEPS = np.random.default_rng(0).normal(0, 0.01, (70, 2))
LEVELS = pd.DataFrame(100 * np.exp(STEPS.cumsum(0)), DAYS, ["A", "B"])
Y = returns(LEVELS)


def stamps(zone, clock="00:00", days=DAYS, to="UTC"):
    return (days + pd.Timedelta(f"{clock}:00")).tz_localize(zone).tz_convert(to)


@pytest.mark.parametrize(
    ("zone", "clock", "days", "to", "moved"),
    [
        ("Europe/Berlin", "00:00", DAYS, "UTC", True),
        ("Europe/London", "00:00", DAYS, "UTC", True),
        ("Europe/London", "00:00", EVERY_DAY, "UTC", True),
        ("Asia/Kolkata", "00:00", DAYS, "UTC", True),
        ("Asia/Tokyo", "00:00", DAYS, "UTC", True),
        ("Asia/Tokyo", "00:00", DAYS, "America/New_York", True),
        ("Asia/Tokyo", "00:00", DAYS, "America/Chicago", True),
        ("Australia/Sydney", "00:00", DAYS, "America/New_York", True),
        ("America/New_York", "16:00", DAYS, "Pacific/Auckland", True),
        ("America/New_York", "16:00", WEEKLY, "UTC", False),
        ("Asia/Riyadh", "00:00", GULF, "UTC", True),
        ("Australia/Sydney", "00:00", DAYS, "UTC", True),
        ("Australia/Sydney", "10:00", DAYS, "UTC", True),
        ("Pacific/Auckland", "00:00", DAYS, "UTC", True),
        ("Pacific/Auckland", "10:00", DAYS, "UTC", True),
        ("America/New_York", "16:00", DAYS, "Asia/Tokyo", True),
        ("America/New_York", "23:59", DAYS, "UTC", True),
        ("America/New_York", "00:00", DAYS, "UTC", False),
        ("America/New_York", "17:00", DAYS, "UTC", False),
        ("Asia/Kolkata", "15:30", DAYS, "UTC", False),
        ("Asia/Tokyo", "15:00", DAYS, "UTC", False),
        ("Pacific/Auckland", "16:45", DAYS, "UTC", False),
        ("Asia/Dubai", "14:00", GULF, "UTC", False),
        ("Asia/Jerusalem", "17:25", GULF, "UTC", False),
        ("Asia/Riyadh", "15:00", GULF, "Asia/Riyadh", False),
        ("UTC", "23:59", EVERY_DAY, "UTC", False),
    ],
)
def test_trading_dates(save, zone, clock, days, to, moved):
    table, said = read(save(LEVELS.set_axis(stamps(zone, clock, days, to))), prices=True)
    assert_same(table, Y.set_axis(days[1:]))
    assert "were moved a day" in said if moved else not said


@pytest.mark.parametrize(
    "times",
    [
        stamps("Asia/Tokyo", days=EVERY_DAY),
        stamps("Asia/Tokyo").tz_localize(None),
        stamps("Asia/Riyadh", "15:00", GULF),
    ],
)
def test_dates_that_cannot_be_known_stay_with_a_warning(save, times):
    table, said = read(save(LEVELS.set_axis(times)), prices=True)
    assert list(table.index.date) == list(times.date[1:])
    assert "may be midnight in a zone further east" in said


def test_every_format(tmp_path):
    levels = LEVELS.set_axis(stamps("Australia/Sydney"))
    levels.to_parquet(tmp_path / "y.parquet")
    levels.tz_localize(None).to_excel(tmp_path / "y.xlsx")
    levels.tz_localize(None).to_stata(tmp_path / "y.dta")
    levels.set_axis(levels.index.as_unit("ms").asi8).to_csv(tmp_path / "unix.csv")
    levels[::-1].to_csv(tmp_path / "iso.csv", date_format="%Y-%m-%dT%H:%M:%SZ")
    for path in tmp_path.iterdir():
        assert_same(read(path)[0], Y)


def test_two_markets_in_two_files_or_in_one(save):
    zones = {"A": "Europe/Berlin", "B": "America/New_York"}
    series = {name: LEVELS[name].set_axis(stamps(zone)) for name, zone in zones.items()}
    long = pd.concat(series, names=["Ticker"]).rename("Close").swaplevel()
    for paths in (
        [save(x, f"{name}.csv") for name, x in series.items()],
        [save(pd.concat(series, axis=1, sort=True), "wide.csv")],
        [save(long, "long.csv")],
        [save(long.sort_index(), "sorted.csv")],
    ):
        table, said = read(*paths, missing="keep")
        assert_same(table, Y)
        assert said.count("were moved a day") == 1


def test_an_intraday_table_keeps_the_times_of_a_daily_column(save):
    times = pd.date_range("2021-01-04", periods=70, freq="6h", tz="Asia/Tokyo", name="Date")
    levels = LEVELS.set_axis(times).assign(B=lambda x: x.B.where(times.hour == 0))
    table, _ = read(save(levels), prices=True, missing="keep")
    assert list(table.index) == list(times.tz_convert(None)[1:])


def test_labels_of_text_get_their_trading_dates():
    with pytest.warns(DataWarning, match="were moved a day"):
        dates = as_dates(stamps("Asia/Tokyo").strftime("%a, %d %b %Y %H:%M:%S GMT"))
    assert list(dates) == list(DAYS)
