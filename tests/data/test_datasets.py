import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from eccc_jax import DataError
from eccc_jax.datasets import ecb_returns


def test_the_papers_sample():
    y = ecb_returns(["GBP", "USD"], "2008-08-15", "2013-12-31")
    assert y.shape == (1379, 2)
    assert list(y) == ["GBP", "USD"]
    assert list(y.index[[0, -1]]) == [pd.Timestamp("2008-08-15"), pd.Timestamp("2013-12-31")]


def test_returns_are_percent_log_differences_of_the_published_rates():
    assert ecb_returns("USD").iloc[0, 0] == pytest.approx(100 * np.log(1.1790 / 1.1789))
    assert ecb_returns("CHF", "2015-01-15").iloc[0, 0] == pytest.approx(100 * np.log(1.028 / 1.201))
    assert ecb_returns().shape[1] == 12
    assert np.isfinite(ecb_returns().to_numpy()).all()


@pytest.mark.parametrize(
    "end", ["2013", 2013, "2013-12", datetime.date(2013, 12, 31), np.datetime64("2013-12-31")]
)
def test_a_bound_covers_its_whole_period(end):
    assert ecb_returns("USD", end=end).index[-1] == pd.Timestamp("2013-12-31")


def test_changing_a_result_leaves_the_bundle_alone():
    y = ecb_returns()
    y.iloc[:] = 0
    assert ecb_returns().to_numpy().any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"columns": ["usd"]}, "Did you mean 'USD'"),
        ({"columns": []}, "one or more"),
        ({"columns": ["USD", "USD"]}, "each once"),
        ({"start": "03/04/2010"}, "year first"),
        ({"end": "2010-02-30"}, "not a date"),
        ({"start": "2012", "end": "2011"}, "is after"),
        ({"end": "1990"}, "from 1999-01-05"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(DataError, match=message):
        ecb_returns(**arguments)


def test_the_data_layer_does_not_import_jax():
    code = "import sys, eccc_jax.datasets, eccc_jax.data.check, eccc_jax.data.reading.read\n"
    subprocess.run([sys.executable, "-c", code + "assert 'jax' not in sys.modules"], check=True)
