"""Values overrule misleading names, and reveal fields that names do not."""

import numpy as np
import pandas as pd
import pytest
from readings import DAYS, assert_same, bars, prices, read, returns, walk

from eccc_jax import DataError

BARS = bars()
CLOSE = BARS.Close
EXPECTED = returns({"asset": CLOSE})
LEVELS = prices("A", "B")
NOISE = np.random.default_rng(9).normal(size=(len(DAYS), 4))
SPLIT = np.where(np.arange(len(DAYS)) < 30, 2, 1)


def stacked(**fields):
    return LEVELS.melt(ignore_index=False, var_name="ticker", value_name="close").assign(**fields)


@pytest.mark.parametrize(("price", "name"), [("Price", "Price"), ("Close", "asset")])
def test_returns_of_other_assets_are_no_fields(save, price, name):
    table = pd.DataFrame({price: CLOSE, "Oil_ret": NOISE[:, 0], "Return": NOISE[:, 1]})
    expected = returns({name: CLOSE}).join(table.iloc[:, 1:])
    assert_same(read(save(table), prices=[name])[0], expected)


@pytest.mark.parametrize("names", ["BID VCB PB DIV", "NAV BID PE MV EPS A", "NAV DIV SPY"])
def test_tickers_are_no_fields(save, names):
    levels = prices(*names.split())
    assert_same(read(save(levels))[0], returns(levels))


def test_four_markets_with_steady_premia_are_no_bars(save):
    quotes = walk(0)[:, None] * (1 + np.array([-4, 0, 0.5, 4]) / 1000 + NOISE / 1000)
    levels = pd.DataFrame(quotes, DAYS, list("ABCD"))
    assert_same(read(save(levels))[0], returns(levels))


@pytest.mark.parametrize(
    "header",
    [
        "Abrir,Máx.,Mín.,Cierre*,Volumen,Cierre ajus.**",
        "Eröffnung,Hoch,Tief,Schluss,Volumen,Bereinigt",
        "1. open,2. high,3. low,4. close,5. volume,6. adjusted close",
        "",
    ],
)
def test_a_split_is_no_return(save, header):
    table = BARS.mul(SPLIT, axis=0).assign(adjusted=CLOSE)
    assert_same(read(save(table, header=header.split(",") if header else False))[0], EXPECTED)


def test_a_close_before_adjustment_does_not_replace_the_adjusted_one(save):
    for factor in (SPLIT, 1 / SPLIT, SPLIT**0.02):
        assert_same(read(save(BARS.assign(Raw=CLOSE * factor)))[0], EXPECTED)


@pytest.mark.parametrize(
    "names", ["ClosePrice BidPrice AskPrice PE", "Cours Achat Vente PER Volume"]
)
def test_fields_under_other_names(save, names):
    fields = [CLOSE, CLOSE - 0.02, CLOSE + 0.02, (CLOSE / 7).round(2), BARS.Volume]
    table = pd.DataFrame(dict(zip(names.split(), fields, strict=False)))
    assert_same(read(save(table))[0], EXPECTED)


def test_series_that_move_as_one_get_a_warning(save):
    path = save(pd.DataFrame({"Bied": CLOSE, "Laat": CLOSE + 0.02, "Goud": walk(3)}))
    assert "columns=['Bied', 'Goud']" in read(path)[1]


def test_other_prices_beside_bars(save):
    table = BARS.add_prefix("SPX ").assign(Gold=walk(5), average=CLOSE.rolling(9).mean())
    assert_same(read(save(table))[0], returns({"SPX": CLOSE, "Gold": table.Gold}))


def test_dates_that_are_named_after_their_series(save):
    table = pd.DataFrame({"A": walk(0), "DateA": DAYS, "B": walk(1), "DateB": DAYS.shift(5)})
    expected = returns({"A": LEVELS.A, "B": LEVELS.B.set_axis(DAYS.shift(5))})
    for options in ({}, {"date_column": "DateA"}):
        assert_same(read(save(table, index=False), **options)[0], expected)
    path = save(table, index=False, header=["A", "x", "B", "y"])
    assert "none by 'y'" in read(path, date_column="x")[1]


@pytest.mark.parametrize(("other", "key"), [(["Tech", "Energy"], "ticker"), ([5000, 700], "Aktie")])
def test_the_identifier_names_stacked_assets(save, other, key):
    table = stacked(group=np.repeat(other, len(DAYS)))[["group", "ticker", "close"]]
    assert_same(read(save(table.rename(columns={"ticker": key})))[0], returns(LEVELS))


def test_stacked_prices_are_taken_when_asked_for(save):
    path = save(stacked(ret=NOISE[:, :2].ravel()))
    assert_same(read(path, prices=True)[0], returns(LEVELS))
    given = pd.Series(NOISE[:, :2].ravel()[len(DAYS) :], DAYS)
    assert_same(read(path, prices=["A"])[0], returns(LEVELS).assign(B=given))


def test_the_advised_field_is_no_volume(save):
    table = stacked(n=np.tile(BARS.Volume, 2)).rename(columns={"close": "x"})
    with pytest.raises(DataError, match=r"columns=\['x'\]"):
        read(save(table))
    assert_same(read(save(table), columns=["x"])[0], returns(LEVELS))


def test_midpoints_with_a_minus_sign(save):
    table = stacked(PRC=lambda t: t.close * np.resize([1, 1, -1], len(t)), VOL=5)
    found, said = read(save(table.drop(columns="close")))
    assert_same(found, returns(LEVELS))
    assert "minus signs" in said


def test_the_advised_end_precedes_every_negative_price(save):
    table = LEVELS.copy()
    table.iloc[40, 0] = table.iloc[22, 1] = -1
    with pytest.raises(DataError, match=f"end='{DAYS[21]:%F}'"):
        read(save(table))
    assert_same(read(save(table), end=DAYS[21])[0], returns(LEVELS[:22]))


@pytest.mark.parametrize(("power", "spread", "warned"), [(0.3, 0.06, True), (1.2, 0.15, False)])
def test_units_are_judged_by_the_size_of_the_given_returns(save, power, spread, warned):
    given = pd.DataFrame({"B": spread * NOISE[:, 0]}, DAYS)
    _, said = read(save(LEVELS.A**power, "a.csv"), save(given, "b.csv"))
    assert ("to_percent=['B']" in said) == warned


ROW = np.arange(len(DAYS))
FIELDS = {
    "Close": {"Close": CLOSE},
    "change": {"Close": CLOSE, "Volume": BARS.Volume, "Change": CLOSE.diff().fillna(0)},
    "bid and ask": {"Price": CLOSE, "Bid": CLOSE - 0.02, "Ask": CLOSE + 0.02},
}
OTHERS = {
    "Crisis": 1 * (ROW > 40),
    "Crash": 1 * (abs(ROW - 30) < 2),
    "Policy change": 1 * (ROW > 20),
    "News": np.resize([0, 0, 1, 0, 0, 0, -1], len(DAYS)),
    "Rate change": np.resize([0.25, *[0] * 9, -0.25, *[0] * 9], len(DAYS)),
    "Rate": 2 + 0.25 * (ROW // 20),
    "Surprise": NOISE[:, 0],
    "Gold": walk(5),
    "Nikkei": (280 * walk(6)).round(),
}


@pytest.mark.parametrize("fields", FIELDS)
def test_regressors_and_other_assets_beside_fields(save, fields):
    path = save(pd.DataFrame(FIELDS[fields] | OTHERS))
    assert_same(read(path, prices=False)[0], pd.DataFrame({"asset": CLOSE} | OTHERS))


@pytest.mark.parametrize("fields", [FIELDS["change"], BARS.add_prefix("asset ")])
def test_a_dummy_beside_fields_is_read_as_it_stands(save, fields):
    crisis = pd.Series(OTHERS["Crisis"], DAYS)
    path = save(pd.DataFrame(fields).assign(Crisis=crisis))
    assert_same(read(path)[0], EXPECTED.assign(Crisis=crisis))


def test_further_fields_under_unknown_names(save):
    further = {
        "Stück": BARS.Volume,
        "Betrag": BARS.Volume * CLOSE,
        "Aktien": 5000 * SPLIT,
        "KGV": (CLOSE / 7).round(2),
        "Mittel": CLOSE.rolling(20, min_periods=1).mean(),
        "Gains": 0,
        "Splits": 2 * (ROW == 30),
        "Open Int": (900 * walk(7)).round(),
    }
    assert_same(read(save(pd.DataFrame(FIELDS["bid and ask"] | further)))[0], EXPECTED)


def test_indicators_beside_plain_bars_are_no_assets(save):
    path = save(BARS.assign(ATR=(BARS.High - BARS.Low).ewm(alpha=1 / 14).mean(), Gold=walk(5)))
    found, said = read(path)
    assert_same(found, EXPECTED)
    assert "'ATR', 'Gold'" in said
    expected = returns({"asset": CLOSE, "Gold": walk(5)})
    assert_same(read(path, columns=["asset", "Gold"])[0], expected)
