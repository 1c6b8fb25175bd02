import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eccc_jax as ej

# ConnectednessApproach 1.0.4, on the data of Diebold and Yilmaz (2012): lags, factors and totals.
DATES = ["2005-01-03", "2007-02-27", "2008-10-10", "2010-01-29"]
REFERENCE = [
    (1, (0.99, 0.99), [7.9268, 32.2367, 45.6288, 35.7061]),
    (1, (0.99, 0.96), [10.5956, 39.5428, 50.4728, 30.3033]),
    (2, (0.99, 0.99), [9.1078, 29.8703, 38.658, 33.2381]),
]
USUAL = (0.99, 0.96)


def discounted_regression(y, forgetting, training):
    """Return a TVP-VAR(1)'s last table from its normal equations, with no Kalman step."""
    n, x = y.shape[1], np.column_stack([np.ones(len(y) - 1), y[:-1]])
    first = x[: training - 1]
    b = np.linalg.lstsq(first, y[1:training])[0].T
    residuals = y[1:training] - first @ b.T
    s = residuals.T @ residuals / (len(first) - n - 1)
    precision = np.kron(np.linalg.inv(s), first.T @ first)
    moments = precision @ b.ravel()
    for past, now in zip(x[training - 1 :], y[training:], strict=True):
        s = forgetting[1] * s + (1 - forgetting[1]) * np.outer(now - b @ past, now - b @ past)
        precision = forgetting[0] * precision + np.kron(np.linalg.inv(s), np.outer(past, past))
        moments = forgetting[0] * moments + np.kron(np.linalg.solve(s, now), past)
        b = np.linalg.solve(precision, moments).reshape(n, -1)
    parts = sum((np.linalg.matrix_power(b[:, 1:], h) @ s) ** 2 for h in range(10)) / np.diag(s)
    return 100 * parts / parts.sum(1, keepdims=True)


@pytest.mark.parametrize(("lags", "forgetting", "expected"), REFERENCE)
def test_looking_ahead_gives_the_totals_of_r(published, lags, forgetting, expected):
    found = ej.connectedness(published, lags, forgetting=forgetting, look_ahead=True)
    assert_allclose(found.total[DATES], expected, rtol=0, atol=0.01)


@pytest.mark.filterwarnings("ignore:The VAR is not stationary")
@pytest.mark.parametrize("forgetting", [USUAL, (1, 1), (0.9, 0.9)])
def test_the_filter_solves_the_normal_equations(levels, forgetting, monkeypatch):
    """At 0.9, rounding that grew with the forgetting would grow by 1e24."""
    monkeypatch.setattr("eccc_jax.studies.connectedness.tvp.BLOCK_VALUES", 1_000)
    found = ej.connectedness(levels, 1, forgetting=forgetting, training=60)
    assert found.total.index.equals(levels.index[60:])
    for end in (61, 600):
        expected = discounted_regression(levels.to_numpy()[:end], forgetting, 60)
        assert_allclose(found.table.sel(date=levels.index[end - 1]), expected, atol=1e-6)


def test_later_observations_change_nothing_unless_it_looks_ahead(levels):
    changed = pd.concat([levels[:300], levels[300:450] + 3])
    before, after = (ej.connectedness(x, forgetting=USUAL) for x in (levels, changed))
    assert before.total.index[0] == levels.index[100]
    assert_array_equal(before.table[:200], after.table[:200])
    assert before.total.iloc[200] != after.total.iloc[200]
    before, after = (
        ej.connectedness(x, forgetting=USUAL, look_ahead=True) for x in (levels, changed)
    )
    assert abs(before.total - after.total)[:200].max() > 0.1 and "looks ahead" in repr(after)


@pytest.mark.parametrize("look_ahead", [False, True])
def test_neither_units_nor_levels_nor_order_matter(levels, look_ahead):
    moved = (levels * [1e-8, -1, 1e6] + [0, 1e5, 0])[list("cab")]
    one, other = (
        ej.connectedness(x, 2, forgetting=USUAL, look_ahead=look_ahead) for x in (levels, moved)
    )
    assert_allclose(other.net[list("abc")], one.net, atol=1e-6)


def test_it_follows_a_link_that_appears_and_is_not_misled_by_a_shift():
    """Once b takes a's last shock whole, half of its variance is a's."""
    y = 5 + np.random.default_rng(0).normal(size=(3_000, 2))
    y[1_000:] += 4
    y[2_000:, 1] += y[1_999:-1, 0] - 9
    share = ej.connectedness(y, 1, forgetting=(0.99, 0.99)).table[:, 1, 0]
    assert share.sel(date=slice(1_700, 1_999)).mean() < 5
    assert share.sel(date=slice(2_500, None)).mean() == pytest.approx(50, abs=10)


@pytest.mark.filterwarnings("ignore:The VAR is not stationary")
def test_doubtful_filters_are_warned_of(levels):
    halted = levels.copy()
    halted.iloc[200:230, 1] = 30.0
    for data, forgetting, message in (
        (levels, (0.9, 0.96), "noise alone.* higher `forgetting`"),
        (levels, (0.99, 0.75), "noise alone.* higher `forgetting`"),
        (halted, USUAL, "'b' is constant for 30 observations, starting on 2001-07-20"),
    ):
        with pytest.warns(ej.DataWarning, match=message):
            ej.connectedness(data, forgetting=forgetting)


def test_mistakes_are_named(levels):
    wide = 5 + np.random.default_rng(0).normal(size=(600, 30))
    twins = levels.assign(c=levels["c"].mask(levels.index > "2001-05", levels["a"]))
    for data, options, message in (
        (levels, {"forgetting": 0.99}, "takes two factors"),
        (levels, {"forgetting": (99, 96)}, "takes two factors"),
        (levels, {"forgetting": (0.99, np.nan)}, "takes two factors"),
        (levels, {"forgetting": USUAL, "window": 200}, "not both"),
        (levels, {"look_ahead": True}, "`look_ahead` applies to a TVP-VAR"),
        (levels, {"training": 50}, "`training` applies to a TVP-VAR"),
        (levels[:100], {"forgetting": USUAL}, "takes the first 100 .* a shorter `training`"),
        (levels, {"forgetting": USUAL, "training": 10}, "needs 20 .* a longer `training`"),
        (levels.assign(d=levels["a"]), {"forgetting": USUAL}, "'d' is constant or follows"),
        (wide, {"forgetting": USUAL}, "3,630 coefficients"),
        (twins, {"forgetting": (0.9, 0.85), "lags": 1}, "The filter breaks down on 200"),
    ):
        with pytest.raises(ValueError, match=message):
            ej.connectedness(data, **options)
