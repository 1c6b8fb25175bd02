"""The total that noise gives, wrong values, and requests that are too large."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import eccc_jax as ej
from eccc_jax.exceptions import recording

USUAL = (0.99, 0.96)


def independent(rows, series, seed=0):
    shocks = np.random.default_rng(seed).normal(size=(rows, series))
    return pd.DataFrame(
        lfilter([0.3], [1, -0.8], shocks, axis=0), pd.date_range("2001", periods=rows)
    )


def said(data, **options):
    with recording() as notes:
        ej.connectedness(data, **options)
    return " ".join(text for _, text in notes)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((313, 30), {"lags": 2}),
        ((3_000, 20), {"lags": 1, "method": "cholesky"}),
        ((300, 8), {"lags": 1, "window": 80}),
        ((300, 20), {"lags": 1, "horizon": 40, "bands": [5]}),
        ((600, 8), {"lags": 1, "forgetting": USUAL}),
    ],
)
def test_the_noise_total_is_what_independent_series_get(shape, options):
    """It comes from series with the same own dynamics, which a common factor connects."""
    linked = independent(*shape, seed=9).add(independent(shape[0], 1, seed=8)[0], axis=0)
    with recording():
        found = ej.connectedness(linked, **options)
        apart = [ej.connectedness(independent(*shape, seed), **options) for seed in range(3)]
    assert found.noise_total == pytest.approx(np.mean([x.total for x in apart]), rel=0.15)
    assert np.mean(found.total) > found.noise_total + 15
    if "bands" in options:
        for within in (False, True):
            expected = np.mean([x.band("over 5", within=within).total for x in apart])
            slow = found.band("over 5", within=within)
            assert slow.noise_total == pytest.approx(expected, rel=0.15)


def test_the_noise_total_of_one_step_has_a_closed_form():
    """Each squared correlation of the residuals has a mean of 1 / their degrees of freedom."""
    odds = 9 / (400 - 1 - 11)
    found = ej.connectedness(independent(400, 10), 1, 1)
    assert found.noise_total == pytest.approx(100 * odds / (1 + odds), rel=0.2)


def test_the_noise_total_is_shown_and_ignores_order_and_units(levels):
    found = ej.connectedness(levels)
    assert f"about {found.noise_total:.1f}," in " ".join(found.sheet().notes)
    other = ej.connectedness(levels[["c", "a", "b"]] * [1, 100, 0.01])
    assert other.noise_total == pytest.approx(found.noise_total)


def test_much_noise_is_warned_of():
    assert re.search(r"total of 5\d% from noise alone", said(independent(313, 43), lags=2))
    assert said(independent(2_000, 4)) == ""


@pytest.mark.parametrize("rows", [[700], [700, 900], range(700, 1_400, 15), range(700, 750)])
def test_wrong_volatilities_are_named(rows):
    logs = independent(1_500, 3)
    assert said(np.exp(logs)) == ""
    logs.iloc[list(rows), 1] += np.log(100)
    for data, log in ((np.exp(logs), False), (np.exp(2 * logs), True), (logs, False)):
        assert "'y2' has an outlier on 2002-12-02" in said(data, log=log)
    assert "below the median" in said(np.exp(-logs), log=True)


def test_absolute_returns_are_judged_as_returns():
    sizes = ej.datasets.ecb_returns(["GBP", "USD"], "2005", "2012").abs()
    assert said(sizes) == said(sizes**2) == ""
    sizes.iloc[[500, 501, 900, 901], 0] = 50.0
    assert "'GBP' has an outlier" in said(sizes) and "'GBP' has an outlier" in said(sizes**2)


def test_stale_values_are_named_without_a_filter(levels):
    levels.iloc[200:230, 1] = 30.0
    assert "'b' is constant for 30 observations" in said(levels, log=True)


@pytest.mark.parametrize("absurd", [10**20, 10**400, 1e308, np.inf, np.nan, -1], ids="abcdef")
def test_absurd_counts_are_refused(levels, absurd):
    for options in (
        {"lags": absurd},
        {"horizon": absurd},
        {"window": absurd},
        {"horizon": 100, "bands": [absurd]},
        {"forgetting": (absurd, 0.9)},
        {"forgetting": USUAL, "training": absurd},
    ):
        with pytest.raises(ej.ModelError):
            ej.connectedness(levels, **options)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((300, 2), {"bands": itertools.count(2)}, "at most 1,000 bands"),
        ((3_000, 60), {"lags": 10, "window": 1_000}, "operations"),
        ((2_000, 40), {"lags": 1, "window": 500, "horizon": 10_000}, r"horizon=\d+ or less"),
        ((9_000, 40), {"lags": 1, "forgetting": USUAL}, "operations"),
        ((12_000, 100), {"lags": 1, "window": 500}, "tables of 11,501 dates.* GB"),
        ((500, 100), {"lags": 1, "horizon": 10_000, "bands": [5]}, "spectrum.* GB"),
    ],
)
def test_large_requests_are_refused_before_any_work(shape, options, message):
    with pytest.raises(ej.ModelError, match=message):
        ej.connectedness(np.ones(shape), **options)


@pytest.mark.parametrize("slowest", [60, 251, 4_000, 4_999, 5_000, 100_000])
def test_an_advised_horizon_works(levels, slowest):
    bands = [5, 20, 55, slowest]
    with pytest.raises(ej.ModelError) as refusal:
        ej.connectedness(levels, 1, bands=bands)
    if slowest >= 5_000:
        assert "even for the longest horizon" in str(refusal.value)
    else:
        horizon = int(re.search(r"Use horizon=(\d+)", str(refusal.value))[1])
        assert len(ej.connectedness(levels, 1, horizon, bands=bands).by_band) == 5


def test_too_many_series_are_not_sent_to_a_composite_fit():
    with pytest.raises(ej.DataError, match=r"limit is 100\. Select the series to be modelled\.$"):
        ej.connectedness(np.ones((300, 150)))
