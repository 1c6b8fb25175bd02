"""Made-up files in vendors' layouts, against the answers that come with them."""

import json

import numpy as np
import pandas as pd
import pytest
from readings import read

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
