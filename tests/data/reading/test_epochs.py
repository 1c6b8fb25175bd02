"""Test dates that a file holds as numbers."""

import pandas as pd
import pytest
from readings import DAYS, assert_same, prices, read, returns

LEVELS = prices("A", "B")
Y = returns(LEVELS)


def since(epoch, days=DAYS):
    return (days - pd.Timestamp(epoch)).days.to_numpy(float)


def save_stata(path, values, display):
    LEVELS.assign(date=values)[["date", "A", "B"]].to_stata(path, write_index=False, version=118)
    head, mark, rest = path.read_bytes().partition(b"<formats>")
    path.write_bytes(head + mark + display.encode().ljust(57, b"\0") + rest[57:])
    return path


EVERY_DAY = pd.date_range("2021", periods=60)
WEEKS = [pd.Timestamp(f"{2021 + i // 52}") + pd.Timedelta(weeks=i % 52) for i in range(60)]


@pytest.mark.parametrize(
    ("display", "values", "dates"),
    [
        ("%-td", since("1960"), DAYS),
        ("%-tdCCYY-NN-DD", since("1960"), DAYS),
        ("%12.0g", since("1960"), DAYS),
        ("%12.0g", since("1960", EVERY_DAY), EVERY_DAY),
        ("%12.0g", since("1970"), DAYS),
        ("%12.0g", since("1899-12-30"), DAYS),
        ("%12.0g", DAYS.strftime("%Y%m%d").astype(float), DAYS),
        ("%12.0g", 864e5 * since("1960"), DAYS),
        ("%12.0g", 864e5 * since("1970"), DAYS),
        ("%-tc", 864e5 * since("1960"), DAYS),
        ("%tC", 864e5 * since("1960") + 27e3, DAYS),
        ("%-tw", range(61 * 52, 61 * 52 + 60), WEEKS),
        ("%-tm", range(600, 660), pd.date_range("2010", periods=60, freq="MS")),
        ("%-tq", range(160, 220), pd.date_range("2000", periods=60, freq="QS")),
    ],
)
def test_dates_of_stata(tmp_path, display, values, dates):
    table, _ = read(save_stata(tmp_path / "y.dta", values, display))
    assert_same(table, Y.set_axis(dates[1:]))


def test_leap_seconds_in_intraday_times_are_reported(tmp_path):
    hours = [1.9e12 + 36e5 * i for i in range(60)]
    assert "27 seconds" in read(save_stata(tmp_path / "y.dta", hours, "%tC"))[1]


@pytest.mark.parametrize("epoch", ["1899-12-30", "1960", "1970"])
@pytest.mark.parametrize("name", [None, "date"])
def test_the_weekdays_tell_the_epoch(save, epoch, name):
    levels = LEVELS.set_axis(pd.Index(since(epoch).astype(int), name=name))
    assert_same(read(save(levels))[0], Y)


def test_other_epochs_are_named_where_the_weekdays_do_not_tell(save):
    levels = LEVELS.set_axis(pd.Index(since("1970", EVERY_DAY), name="date"))
    assert "Stata counts from 1960 and R from 1970" in read(save(levels))[1]


@pytest.mark.parametrize(
    "index", [DAYS.strftime("%Y%m%d"), DAYS.as_unit("s").asi8, since("1899-12-30")]
)
def test_dates_in_an_unnamed_index_of_parquet(tmp_path, index):
    LEVELS.set_axis(index.astype(int).tolist())[::-1].to_parquet(tmp_path / "y.parquet")
    assert_same(read(tmp_path / "y.parquet")[0], Y)


@pytest.mark.parametrize("index", [range(40_000, 40_060), [*range(30), *range(30)]])
def test_row_numbers_of_parquet_are_no_dates(tmp_path, index):
    LEVELS.set_axis(index).to_parquet(tmp_path / "y.parquet")
    table, said = read(tmp_path / "y.parquet", prices=True)
    assert_same(table, Y.reset_index(drop=True))
    assert not said


def test_the_same_dates_in_two_spellings(save):
    levels = LEVELS.assign(Day=DAYS.strftime("%d/%m/%Y"))
    assert_same(read(save(levels))[0], Y)


@pytest.mark.parametrize("numbers", [[7 * k % 60 for k in range(60)], [k * k for k in range(60)]])
def test_large_row_numbers_of_a_dated_parquet_file_are_no_series(tmp_path, numbers):
    LEVELS.reset_index().set_axis([200_000 + k for k in numbers]).to_parquet(tmp_path / "y.parquet")
    assert_same(read(tmp_path / "y.parquet")[0], Y)


def test_timestamps_in_a_stata_file_are_unix_times(tmp_path):
    table = LEVELS.assign(timestamp=864e5 * since("1970", EVERY_DAY))[["timestamp", "A", "B"]]
    table.to_stata(tmp_path / "y.dta", write_index=False)
    assert_same(read(tmp_path / "y.dta")[0], Y.set_axis(EVERY_DAY[1:]))
