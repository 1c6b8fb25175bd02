"""Test yields, volatilities, vendors' fields, and tables that are easy to mistake for others."""

import numpy as np
import pandas as pd
import pytest
from readings import DAYS, assert_same, bars, prices, read, returns, walk

from eccc_jax import DataError

NOISE = np.random.default_rng(5).normal(size=(60, 3))
FALLING = pd.Series(np.linspace(1.5, 0, 60) + 0.01 * NOISE[:, 0], DAYS).round(3)


def test_differences_are_in_the_units_of_the_file(save):
    table = prices("A").assign(x=FALLING - 0.7, dummy=np.arange(60) % 2)
    found, said = read(save(table), differences="x")
    assert_same(found, table.assign(A=returns(table.A).A, x=table.x.diff())[1:])
    assert "units" not in said
    assert_same(read(save(table), prices=True, differences=["x"])[0], found)
    assert_same(read(save(table), prices=["A"], differences=True)[0], found)
    assert_same(read(save(table), differences="x", start=DAYS[9])[0], found[8:])


def test_differences_span_the_gaps_of_their_own_series(save):
    table = pd.DataFrame({"x": FALLING, "y": FALLING.drop(DAYS[5])})
    found, _ = read(save(table), differences=True, missing="keep")
    assert_same(found, table.assign(x=table.x.diff(), y=table.y.dropna().diff())[1:])


@pytest.mark.parametrize("both", [True, ["A"]])
def test_a_series_is_differenced_in_one_way(save, both):
    with pytest.raises(DataError, match="cover the same series"):
        read(save(prices("A")), prices=both, differences=both)


@pytest.mark.parametrize("lowest", [-2, -0.7, -0.05])
def test_levels_below_zero_point_to_differences(save, lowest):
    with pytest.raises(DataError, match=r"differences=\['x'\]"):
        read(save((FALLING + lowest).rename("x")))


def test_other_yields_point_to_differences(save):
    assert "differences=['x']" in read(save(FALLING.clip(0.01).rename("x")))[1]
    assert "differences=['US 10Y']" in read(save(prices("US 10Y") / 30))[1]
    beside_returns = returns(prices("A")).assign(x=FALLING - 0.7)
    assert "differences=['x']" in read(save(beside_returns))[1]
    assert "differences=" not in read(save(prices("High Yield fund", "A")))[1]


def test_volatilities_are_not_taken_as_prices(save):
    variances = pd.DataFrame(np.exp(np.linspace(-9, -5, 60)[:, None] + 0.4 * NOISE), DAYS)
    with pytest.raises(DataError, match="prices=False for returns or volatilities"):
        read(save(variances.add_prefix("RV")))


@pytest.mark.parametrize("prefix", ["", "XYZ "])
@pytest.mark.parametrize(
    "names",
    [
        "PX_LAST PX_SETTLE PX_BID PX_VOLUME BETA_RAW_OVERRIDABLE",
        "PX_LAST PX_ASK PX_BID PX_VOLUME EQY_BETA",
        "TRDPRC_1 ASK BID ACVOL_UNS Beta",
        "CF_LAST ASK BID NUM_MOVES VOLATILITY_30D",
        "Last Settlement Bid CVol Beta",
    ],
)
def test_the_fields_of_vendors_give_the_traded_price(save, names, prefix):
    quote = bars()
    near = [(quote.Close * (1 + 0.002 * NOISE[:, i])).round(2) for i in (0, 1)]
    fields = [quote.Close, *near, quote.Volume, pd.Series(walk(7) / 90, DAYS)]
    table = pd.concat(dict(zip(names.split(), fields, strict=True)), axis=1).add_prefix(prefix)
    found, _ = read(save(table.iloc[:, ::-1]))
    assert_same(found, returns(quote.Close.rename(prefix.strip() or "asset")))


@pytest.mark.parametrize("assets", [[""], ["AAPL.O ", "IBM "], [f"S{i} " for i in range(6)]])
def test_the_history_of_refinitiv(save, assets):
    names = ["OPEN_PRC", "HIGH_1", "LOW_1", "TRDPRC_1", "ACVOL_UNS"]
    quotes = {asset: bars(seed).set_axis(names, axis=1) for seed, asset in enumerate(assets)}
    tables = [
        x.assign(BID=x.TRDPRC_1 - 0.02, ASK=x.TRDPRC_1 + 0.02, VWAP=x.iloc[:, :4].mean(axis=1))
        .assign(TRNOVR_UNS=x.ACVOL_UNS * x.TRDPRC_1, NUM_MOVES=x.ACVOL_UNS // 7)
        .add_prefix(asset)
        for asset, x in quotes.items()
    ]
    expected = {asset.strip() or "asset": x.TRDPRC_1 for asset, x in quotes.items()}
    assert_same(read(save(pd.concat(tables, axis=1)))[0], returns(expected))


def test_a_ticker_named_beta_is_a_series(save):
    levels = prices("ALPHA", "BETA", "GAMMA")
    assert_same(read(save(levels))[0], returns(levels))


def test_returns_that_were_filled_forward_are_still_fields(save):
    quote = bars().drop(DAYS[5::6]).assign(RETURNS=lambda x: 100 * x.Close.pct_change())
    quote = quote.reindex(DAYS).ffill().add_prefix("A_")
    assert list(read(save(quote))[0]) == ["A"]


@pytest.mark.parametrize("labels", [None, "", "t"])
def test_codes_can_name_the_columns(save, labels):
    table = pd.DataFrame(NOISE, columns=["7203", "6758", "9984"])
    found, _ = read(save(table, index=labels is not None, index_label=labels))
    assert_same(found, table)


def test_whole_prices_in_a_first_row_are_no_header(save):
    table = prices("A", "B").assign(B=lambda x: x.B * 50)
    table.iloc[0] = [100, 5000]
    assert len(read(save(table, index=False, header=False))[0]) == 59


def test_dates_of_six_digits_are_not_lost_silently(save):
    table = prices("A", "B").set_axis(DAYS.strftime("83%m%d").rename("date"))
    found, said = read(save(table[::-1]))
    np.testing.assert_allclose(found, returns(table))
    assert "may hold dates" in said


@pytest.mark.parametrize(
    "names", [range(1, 13), pd.date_range("2020", periods=12, freq="MS").strftime("%b")]
)
@pytest.mark.parametrize("corner", ["", "Year"])
def test_a_row_for_each_year_is_refused(save, names, corner):
    table = pd.DataFrame(np.tile(walk(0), 2).reshape(10, 12), range(1990, 2000), names)
    with pytest.raises(DataError, match="a column for each month"):
        read(save(table, index_label=corner))


def test_a_row_for_each_series_is_refused(save):
    with pytest.raises(DataError, match="transposed"):
        read(save(pd.DataFrame(NOISE.T), index=False, header=False))
