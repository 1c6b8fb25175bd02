"""A gap between the old observations and the new ones gets a warning."""

import pandas as pd
import pytest

from eccc_jax import DataWarning, Model
from eccc_jax.analysis.paths.append import extend
from eccc_jax.datasets import ecb_returns

Y = ecb_returns("USD", "2010", "2011")


@pytest.mark.parametrize(
    "labels",
    [
        Y.index,
        Y.index.strftime("%F"),
        Y.index.tz_localize("Asia/Tokyo"),
        pd.period_range("1970-01", periods=len(Y), freq="M"),
        pd.RangeIndex(len(Y)),
    ],
)
def test_a_gap_is_warned_of(labels):
    y = Y.set_axis(labels)
    target = Model().bind(y[:300])
    assert len(extend(target, y[300:]).table) == len(y)
    with pytest.warns(DataWarning, match="a longer gap than any before"):
        extend(target, y[310:])


def test_a_first_holiday_is_no_gap():
    y = Y.set_axis(pd.bdate_range("2010-01-04", periods=len(Y)))
    assert len(extend(Model().bind(y[:300]), y[302:]).table) == len(y) - 2
