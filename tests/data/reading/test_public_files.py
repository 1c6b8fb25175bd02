"""Compare the reader on real files with pandas, which is told exactly how to read each."""

import numpy as np
import pandas as pd
import pytest

from eccc_jax import DataWarning, read_returns
from eccc_jax.data.check import check_returns

STOCKS = ["toyota", "nissan", "honda"]
DATED = {"index_col": 0, "parse_dates": True}
RETURNS = {
    "stocks.csv": lambda path: pd.read_csv(path, **DATED)[STOCKS],
    "stocks.dta": lambda path: pd.read_stata(path, index_col="date")[STOCKS],
    "DaxCacNik.txt": lambda path: pd.read_csv(path, sep=r"\s+", parse_dates=True),
    "dem2gbp.csv": pd.read_csv,
    "dji30.csv": lambda path: pd.read_csv(path, **DATED),
}
PRICES = {
    "EuStockMarkets.csv": pd.read_csv,
    "fred_*": lambda path: pd.read_csv(path, na_values=".", **DATED),
    "investing_*": lambda path: pd.read_csv(path, thousands=",", **DATED).Price,
    "stooq_*": lambda path: pd.read_csv(path, **DATED).Close,
    "yfinance_*": lambda path: pd.read_csv(path, header=[0, 1], **DATED).Close,
}


@pytest.mark.parametrize("name", RETURNS)
def test_returns_are_read_and_pass_the_checks_without_a_warning(public_data, name):
    table, expected = read_returns(public_data / name), RETURNS[name](public_data / name)
    assert list(table) == list(expected)
    assert list(table.index) == list(expected.index)
    np.testing.assert_allclose(table, expected, atol=1e-14)
    check_returns(table.drop(columns="monday", errors="ignore"), least_observations=20)


@pytest.mark.parametrize("pattern", PRICES)
def test_prices(public_data, pattern):
    paths = sorted((public_data / "downloads").glob(pattern))
    prices = pd.concat(map(PRICES[pattern], paths), axis=1, sort=True).dropna()
    with pytest.warns(DataWarning):
        table = read_returns(paths)
    np.testing.assert_allclose(table, 100 * np.diff(np.log(prices), axis=0), atol=1e-10)
    assert "Eu" in pattern or list(table.index) == list(prices.index[1:])


@pytest.mark.parametrize(
    ("name", "titles", "rows", "form"),
    [
        ("french_Europe_3_Factors_Daily.csv", 6, None, "%Y%m%d"),
        ("french_F-F_Research_Data_Factors.CSV", 3, 1146, "%Y%m"),
    ],
)
def test_factor_files(public_data, name, titles, rows, form):
    path = public_data / "downloads" / name
    expected = pd.read_csv(path, skiprows=titles, nrows=rows, index_col=0)
    with pytest.warns(DataWarning):
        table = read_returns(path)
    assert list(table) == list(expected)
    assert list(table.index.strftime(form).astype(int)) == list(expected.index)
    np.testing.assert_allclose(table, expected)
