"""The fields of one asset give one series, and separate assets stay separate."""

import numpy as np
import pandas as pd
import pytest
from readings import DAYS, assert_same, bars, prices, read, returns, walk

from eccc_jax import DataError
from eccc_jax.data.reading.series.quotes import find_bars
from eccc_jax.data.reading.volatilities import read_volatilities

BARS = bars()
CLOSE = BARS.Close
EXPECTED = returns({"asset": CLOSE})
SECONDS = (DAYS - pd.Timestamp("1970")) // pd.Timedelta(seconds=1)
FIELDS = {letter: name for name in BARS for letter in name[0]}


def parkinson(**assets):
    """Diebold and Yilmaz write the variance as 0.361 times the squared log range."""
    variances = {name: 0.360674 * np.log(x.High / x.Low) ** 2 for name, x in assets.items()}
    return 100 * np.sqrt(pd.DataFrame(variances))


@pytest.mark.parametrize(
    ("order", "dates", "options"),
    [
        ("OHLCV", SECONDS, {}),
        ("LHOCV", 1000 * SECONDS, {}),
        ("CHLO", 10**6 * SECONDS, {}),
        ("VOCHL", 10**9 * SECONDS, {}),
        ("OHLCV", DAYS.strftime("%F 00:00"), {"sep": "\t"}),
        ("HLCO", DAYS.strftime("%Y%m%d 170000"), {"sep": ";", "decimal": ","}),
    ],
)
def test_bars_without_a_header(save, order, dates, options):
    table = BARS[[FIELDS[letter] for letter in order]].set_axis(dates)
    found, said = read(save(table[::-1], header=False, **options))
    assert_same(found, EXPECTED)
    assert f"Took the prices in 'y{order.index('C') + 1}'" in said


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("收盘价 最高价 最低价 开盘价 成交量", "gbk"),
        ("Закрытие Максимум Минимум Открытие Объём", "cp1251"),
        ("Schlusskurs Tageshoch Tagestief Erster Stücke", "cp1252"),
    ],
)
def test_bars_in_any_language(save, header, encoding):
    table = BARS[["Close", "High", "Low", "Open", "Volume"]].set_axis(header.split(), axis=1)
    path = save(table, encoding=encoding)
    assert_same(read(path, encoding=encoding)[0], EXPECTED)
    found, said = read(path, reader=read_volatilities)
    np.testing.assert_allclose(found, parkinson(asset=BARS), rtol=1e-6)
    assert "gbk" in said


def test_unix_times_need_not_come_first(save):
    table = BARS.set_axis(list("ohlcv"), axis=1).assign(t=1000 * SECONDS)
    assert_same(read(save(table, index=False))[0], EXPECTED)


def test_names_in_angle_brackets(save):
    table = BARS.rename(columns=lambda name: f"<{name.upper()}>").reset_index(drop=True)
    table.insert(0, "<TICKER>", "AAA.US")
    table.insert(1, "<DATE>", DAYS.strftime("%Y%m%d"))
    table.insert(2, "<TIME>", "000000")
    path = save(table, index=False)
    assert_same(read(path)[0], EXPECTED)
    assert_same(read(path, columns="open")[0], returns({"open": BARS.Open}))


@pytest.mark.parametrize(
    "fields",
    [
        {"PX_LAST": CLOSE, "PX_BID": CLOSE - 0.02, "PX_ASK": CLOSE + 0.02, "PE_RATIO": CLOSE / 6},
        {"PX_LAST": CLOSE, "CUR_MKT_CAP": 1e6 * CLOSE},
        {"price": CLOSE, "market_cap": (1e6 * CLOSE).shift(fill_value=0), "total_volume": 7},
        {"Price": CLOSE, "Change": CLOSE.diff(), "% Change": 100 * CLOSE.pct_change()},
        {"Geld": CLOSE - 0.02, "Kurs": CLOSE, "Umsatz": BARS.Volume},
        {"asset close": CLOSE, "Volume": BARS.Volume, "Net Chg": CLOSE.diff()},
        {"Bid": CLOSE, "Ask": CLOSE + 0.02},
    ],
)
def test_other_fields_are_no_series(save, fields):
    found, said = read(save(pd.DataFrame(fields)))
    assert_same(found, EXPECTED)
    assert all(repr(name) in said for name in fields)


@pytest.mark.parametrize(
    "fields",
    [
        ("{} PX_LAST", "{} PE_RATIO"),
        ("Price_{}", "Bid_{}"),
        ("{}", "{} - MARKET VALUE"),
        ("{}(P)", "{}(MV)"),
    ],
)
def test_other_fields_of_several_assets(save, fields):
    levels = prices("A", "B")
    table = {f.format(a): (i + 1) * levels[a] for a in levels for i, f in enumerate(fields)}
    assert_same(read(save(pd.DataFrame(table)))[0], returns(levels))


def test_fields_stacked_in_one_column(save):
    found, said = read(save(BARS.melt(ignore_index=False)))
    assert_same(found, returns(CLOSE))
    assert "only 'Close' was read" in said


def test_bars_of_two_assets_under_unknown_names(save):
    table = pd.concat([bars(1), bars(2)], axis=1).set_axis(list("abcdefghij"), axis=1)
    found, said = read(save(table))
    assert_same(found, returns(table[["d", "i"]]))
    assert "left out 'a', 'b'" in said


def test_a_series_beside_a_close_is_kept_and_named(save):
    found, said = read(save(prices("Close", "VIX", "Small Cap")))
    assert list(found) == ["asset", "VIX", "Small Cap"]
    assert "Also read 'VIX', 'Small Cap'" in said


@pytest.mark.parametrize("name", ["Debt ratio", "JoblessPct", "% employed", "10y yld"])
def test_a_ratio_is_a_field_only_if_it_follows_the_price(save, name):
    table = BARS[["Close", "Volume"]]
    in_steps = 0.5 + np.arange(len(DAYS)) // 10 / 100
    assert list(read(save(table.assign(**{name: in_steps})))[0]) == ["asset", name]
    assert_same(read(save(table.assign(**{name: 20 / CLOSE})))[0], EXPECTED)
    assert_same(read(save(table.assign(**{f"{name} EPS": in_steps})))[0], EXPECTED)


def test_another_assets_field_is_kept_if_it_is_no_volume(save):
    table = prices("Close", "Oil volume").assign(**{"Total volume": BARS.Volume})
    assert list(read(save(table))[0]) == ["asset", "Oil volume"]


def test_tickers_that_are_spelt_like_fields(save):
    levels = prices("AAPL", "BID", "GE", "IBM", "KO", "LOW", "VAR")
    assert_same(read(save(levels))[0], returns(levels))


def test_a_volume_that_passes_for_a_price_gets_a_warning(save):
    volume = np.linspace(1, 9, len(DAYS)) * np.resize([1000, 1400], len(DAYS))
    assert "'Hacim' changes by over 15%" in read(save(prices("Fiyat").assign(Hacim=volume)))[1]


def test_four_prices_are_not_bars():
    rng = np.random.default_rng(0)
    for seed in range(25):
        common, noise = walk(seed)[:, None], rng.normal(0, 0.1, (len(DAYS), 4))
        apart = np.column_stack([walk(100 + 4 * seed + i) for i in range(4)])
        for table in (
            apart,
            apart * [1, 3, 0.5, 1.2],
            common + noise,
            common + noise + [0, 1, 2, 3],
            common + noise.cumsum(axis=0) + [1, 3, 0, 1],
            common * [1, 2, 0.5, 1] + noise,
        ):
            assert not find_bars(pd.DataFrame(table))
        assert find_bars(bars(seed))[0][1:] == ("Close", "High", "Low")


def test_range_volatilities(save):
    a, b = bars(1), bars(2).drop(DAYS[5])
    paths = save(a, "a.csv"), save(b[["High", "Low"]], "b.csv")
    options = {"columns": ["b", "a"], "names": {"a": "A"}, "end": "2021-02"}
    found, said = read(*paths, reader=read_volatilities, **options)
    expected = parkinson(b=b, A=a).dropna()[:"2021-02"]
    pd.testing.assert_frame_equal(found, expected, check_names=False, check_freq=False, rtol=1e-6)
    assert "from 'High', 'Low'" in said


def test_range_volatilities_of_several_assets_in_a_file(save):
    assets = {"A": bars(1), "B": bars(2)}
    wide = pd.concat([x.add_prefix(f"{name}.") for name, x in assets.items()], axis=1)
    for table in (wide, pd.concat(assets, names=["Ticker"])):
        found, _ = read(save(table), reader=read_volatilities)
        assert list(found) == ["A", "B"]
        np.testing.assert_allclose(found, parkinson(**assets), rtol=1e-6)


def test_ranges_that_give_no_volatility(save):
    with pytest.raises(DataError, match="no highs and lows among 'A', 'B'"):
        read_volatilities(save(prices("A", "B")))
    path = save(BARS.assign(High=BARS.High.mask(DAYS[50] == DAYS, 1)))
    with pytest.raises(DataError, match="Line 52 has 1 in 'High'"):
        read_volatilities(path)
    assert len(read(path, reader=read_volatilities, end=DAYS[49])[0]) == 50
    flat = save(BARS.assign(High=BARS.High.mask(DAYS[1] == DAYS, BARS.Low)))
    assert "1 row(s), the first on 2021-01-05" in read(flat, reader=read_volatilities)[1]
