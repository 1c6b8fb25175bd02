"""Test what people leave in their worksheets, and the formats that are refused by name."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from readings import assert_same, bars, prices, read, returns

from eccc_jax import DataError

PRICE = prices("Prices")


@pytest.mark.parametrize("log", [np.log, np.log10])
def test_a_logarithm_beside_its_price(save, log):
    logs = log(PRICE.Prices)
    sheet = PRICE.assign(**{"Log price": logs, "Log Return": logs.diff()})
    assert_same(read(save(sheet))[0], returns(PRICE))


@pytest.mark.parametrize("name", ["Log price", "ln_spx", "spx_log", "VOD LN", "LOG", "Logitech"])
def test_a_lone_logarithm_is_reported(save, name):
    _, said = read(save(np.log(prices(name))))
    assert ("a logarithm already" in said) == (name in ("Log price", "ln_spx", "spx_log"))


@pytest.mark.parametrize("field", ["Open", "Change"])
@pytest.mark.parametrize("step", [1, -1])
def test_fields_tell_the_order_of_undated_rows(save, field, step):
    sheet = bars().assign(Change=lambda x: x.Close.pct_change())[["Close", field]]
    table, said = read(save(sheet[::step], index=False))
    np.testing.assert_allclose(table, returns(sheet.Close))
    assert ("newest first" in said) == (step == -1)


def test_an_empty_column_of_dates_is_reported(save):
    assert "'date' is empty" in read(save(prices("A", "B").assign(date=""), index=False))[1]


def test_a_zero_that_was_dragged_into_the_header(save):
    levels = prices("A", "B", "C").reset_index(drop=True)
    table, said = read(save(levels.assign(**{"0": 0}), index_label="day"))
    assert_same(table, returns(levels).reset_index(drop=True))
    assert "only zeros" in said


def test_bars_with_two_closes_and_many_volumes_between_them(save):
    x = bars()
    volumes = [bars(seed).Volume for seed in range(1, 6)]
    sheet = pd.concat([x.Close, x.Close, *volumes, x.Open, x.High, x.Low], axis=1)
    table, _ = read(save(sheet.set_axis([f"Cot{i}" for i in range(10)], axis=1)))
    np.testing.assert_allclose(table, returns(x.Close))


@pytest.mark.parametrize("power", [0.5, 1])
def test_fitted_volatilities_are_not_taken_for_prices(save, power):
    shocks = np.random.default_rng(0).normal(size=(400, 2))
    variances = np.ones_like(shocks)
    for t in range(1, 400):
        variances[t] = 0.02 + (0.08 * shocks[t - 1] ** 2 + 0.9) * variances[t - 1]
    fitted = pd.DataFrame(variances**power, pd.bdate_range("2020", periods=400), ["A", "B"])
    with pytest.raises(DataError, match="prices=False for returns or volatilities"):
        read(save(fitted))
    falling = fitted * 0 + np.exp((0.02 * shocks - 0.005).cumsum(0))
    assert_same(read(save(falling))[0], returns(falling))


def test_a_strict_workbook_is_refused_by_name(tmp_path):
    PRICE.to_excel(tmp_path / "y.xlsx")
    usual = b"schemas.openxmlformats.org/spreadsheetml/2006/main"
    strict = b"purl.oclc.org/ooxml/spreadsheetml/main"
    with zipfile.ZipFile(tmp_path / "y.xlsx") as old, zipfile.ZipFile(tmp_path / "z", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(usual, strict))
    with pytest.raises(DataError, match=r"Strict Open XML .* ordinary Excel workbook"):
        read(tmp_path / "z")


def test_a_feather_file_is_refused_by_name(tmp_path):
    (tmp_path / "y.feather").write_bytes(b"ARROW1\0\0")
    with pytest.raises(DataError, match=r"Feather .* Parquet"):
        read(tmp_path / "y.feather")
