"""Made-up files in vendors' layouts, against the answers that come with them."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from readings import read

from eccc_jax import DataError, DataWarning, read_returns
from eccc_jax.data.check import check_returns

OPTIONS = {
    "colon_months": {"columns": ["AAA", "BBB"]},
    "long_format": {"columns": ["11111", "22222"]},
    "sheet_per_series": {"sheet": ["AAA", "BBB"]},
    "negative_price": {"end": "2021-03"},
    "chinese_quotes": {"encoding": "gbk"},
    "name_and_code": {"columns": ["ALPHA - PRICE INDEX", "BETA - PRICE INDEX"]},
    "filter_gap": {"columns": "AAA"},
}


@pytest.fixture
def folder(public_data):
    if not (public_data / "awkward").is_dir():
        pytest.skip("the awkward files are not in ../shared/data")
    return public_data / "awkward"


def test_every_case(folder):
    for name, case in json.loads((folder / "expected.json").read_text("utf-8")).items():
        table, said = read(*(folder / file for file in case["files"]), **OPTIONS.get(name, {}))
        assert list(table) == case["columns"], name
        assert (table.index[0], len(table)) == (pd.Timestamp(case["first_date"]), case["n_returns"])
        np.testing.assert_allclose(table[:3], case["first_returns"], atol=1e-6, err_msg=name)
        assert ("to_percent=['BBB']" in said) == (name == "mixed_units")


def test_a_volatility_index_passes_the_checks(folder):
    table, _ = read(folder / "mean_reverting_index.csv")
    assert list(table) == ["FEAR"]
    check_returns(table, least_observations=20)


# Each case has a part of its refusal or its warnings, and the options that it needs.
REFUSED = {
    "negative_yields": ("differences=True", {"differences": True}),
    "realised_variances": ("prices=False for returns or volatilities", {"prices": False}),
    "zeros_after_failure": ("end='2016-08-01'", {"end": "2016-08-01"}),
    "no_overlap": ("'S12' has 140, 'S14' has 140", {"exclude": ["S12", "S14"]}),
    "year_by_month": ("a column for each month", None),
    "transposed": ("transposed", None),
}
WARNED = {
    "long_hole": ("134 days .* in 'BBB'", {}),
    "late_listing": (r"255 outside .* 2017-02-21 to 2017-04-24.*\['EEE'\] would keep 279", {}),
    "near_zero_yields": ("differences=True", {"differences": True}),
    "numeric_header": ("days since 1970", {}),
    "six_digit_dates": ("may hold dates", {}),
    "two_twin_pairs": ("'AAA', 'AAA copy' move as one; 'BBB', 'BBB copy' move as one", {}),
    "beside_datetime": ("was not read", {}),
}


def test_every_case_of_the_second_folder(public_data):
    folder = public_data / "awkward-2"
    if not folder.is_dir():
        pytest.skip("the awkward files are not in ../shared/data")
    for name, case in json.loads((folder / "expected.json").read_text("utf-8")).items():
        path = folder / case["files"][0]
        message, options = (REFUSED | WARNED).get(name, ("", {}))
        if name in REFUSED:
            with pytest.raises(DataError, match=message):
                read(path)
        else:
            assert re.search(message, read(path)[1]), name
        if options is None:
            continue
        table, said = read(path, **options)
        assert (list(table), len(table)) == (case["columns"], case["n_returns"]), name
        np.testing.assert_allclose(table[:3], case["first_returns"], atol=1e-6, err_msg=name)
        if case["first_date"] and "may hold dates" not in said:
            assert table.index[0] == pd.Timestamp(case["first_date"]), name
        assert "15%" not in said and "invalid value" not in said, name


def test_every_case_of_the_third_folder(public_data):
    folder = public_data / "awkward-3"
    if not folder.is_dir():
        pytest.skip("the awkward files are not in ../shared/data")
    with pytest.raises(DataError, match="prices=False for returns or volatilities"):
        read(folder / "garch_volatilities.csv")
    for name, case in json.loads((folder / "expected.json").read_text("utf-8")).items():
        options = {"prices": False} if name == "garch_volatilities" else {}
        table, _ = read(folder / case["files"][0], **options)
        assert (list(table), len(table)) == (case["columns"], case["n_returns"]), name
        np.testing.assert_allclose(table[:3], case["first_returns"], atol=1e-6, err_msg=name)
        assert table.index[0] == (pd.Timestamp(case["first_date"]) if case["first_date"] else 0)


def test_prices_in_cents_among_dollars_are_named_with_their_dates(tmp_path):
    days = pd.bdate_range("2020-01-01", periods=300, name="date")
    steps = np.random.default_rng(0).normal(0, 0.01, (300, 2))
    prices = pd.DataFrame(50 * np.exp(steps.cumsum(0)), days, ["AAA", "BBB"])
    prices.iloc[[40, 100, 220], 1] *= 100
    prices.to_csv(tmp_path / "prices.csv")
    with pytest.warns(DataWarning, match="'BBB' has an outlier on 2020-02-26, and 5 more"):
        read_returns(tmp_path / "prices.csv", prices=True)
