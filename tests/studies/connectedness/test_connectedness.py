import math
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from cases import result, returns
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import eccc_jax as ej

# ConnectednessApproach 1.0.4, on the data of Diebold and Yilmaz (2012).
REFERENCE = {
    "generalised": {
        "table": [
            [88.75700164, 7.29118463, 0.34532792, 3.6064858],
            [10.21354464, 81.44571152, 2.72697368, 5.61377015],
            [0.46811796, 3.69595287, 93.69418926, 2.14173991],
            [5.69157879, 7.02601676, 1.54775915, 85.7346453],
        ],
        "to_others": [16.37324139, 18.01315426, 4.62006076, 11.36199587],
        "from_others": [11.24299836, 18.55428848, 6.30581074, 14.2653547],
        "net": [5.13024304, -0.54113422, -1.68574999, -2.90335883],
        "total": 12.59211307,
        "corrected_total": 16.78948409,
    },
    "cholesky": {
        "table": [
            [99.13747428, 0.395307, 0.36337116, 0.10384756],
            [11.99120235, 86.05631533, 1.85897416, 0.09350816],
            [0.48067293, 3.81048351, 95.03499325, 0.67385031],
            [6.42062013, 5.24923867, 1.13546625, 87.19467496],
        ],
        "to_others": [18.89249541, 9.45502918, 3.35781158, 0.87120602],
        "from_others": [0.86252572, 13.94368467, 4.96500675, 12.80532504],
        "net": [18.02996969, -4.4886555, -1.60719517, -11.93411902],
        "total": 8.14413555,
        "corrected_total": 10.8588474,
    },
}
ROLLING = {
    "1999-11-05": 13.5062210797,
    "2001-11-05": 16.0525082323,
    "2003-10-30": 9.79427217509,
    "2005-10-25": 11.7969737225,
    "2007-10-22": 17.3502284487,
    "2010-01-29": 17.3682839066,
}

_SHOCKS = np.random.default_rng(0).normal(size=(300, 3)) @ np.triu(np.ones((3, 3)))
LEVELS = pd.DataFrame(
    30 + lfilter([1], [1, -0.8], _SHOCKS, axis=0), pd.date_range("2001", periods=300), list("abc")
)


def textbook(y, lags, horizon, method):
    (length, n), y = y.shape, y.to_numpy()
    x = np.hstack(
        [y[lags - k : length - k] for k in range(1, lags + 1)] + [np.ones((length - lags, 1))]
    )
    coefficients = np.linalg.lstsq(x, y[lags:])[0]
    sigma = np.cov((y[lags:] - x @ coefficients).T)
    companion = np.vstack([coefficients[:-1].T, np.eye(n * lags - n, n * lags)])
    impact = np.linalg.cholesky(sigma) if method == "cholesky" else sigma / np.sqrt(np.diag(sigma))
    parts = sum(
        (np.linalg.matrix_power(companion, h)[:n, :n] @ impact) ** 2 for h in range(horizon)
    )
    return 100 * parts / parts.sum(1, keepdims=True)


@pytest.mark.parametrize("method", REFERENCE)
def test_the_published_tables(published, method):
    found = ej.connectedness(published, method=method)
    for name, expected in REFERENCE[method].items():
        assert_allclose(getattr(found, name), expected, rtol=0, atol=1e-7)


def test_the_published_rolling_total(published):
    total = ej.connectedness(published, window=200).total
    assert len(total) == 2572
    assert_allclose(total[list(ROLLING)], list(ROLLING.values()), rtol=0, atol=1e-7)
    extremes = [16.4126802485, 7.13090775464, 33.7392558602]
    assert_allclose(total.agg(["mean", "min", "max"]), extremes, rtol=0, atol=1e-7)


@pytest.mark.parametrize("method", REFERENCE)
@pytest.mark.parametrize(("lags", "horizon"), [(1, 1), (1, 4), (3, 7)])
def test_each_window_is_the_textbook_table_of_its_rows(method, lags, horizon, monkeypatch):
    monkeypatch.setattr("eccc_jax.studies.connectedness.var.BLOCK_VALUES", 10_000)
    rolling = ej.connectedness(LEVELS, lags, horizon, window=100, method=method)
    expected, date = textbook(LEVELS[150:250], lags, horizon, method), LEVELS.index[249]
    assert_allclose(rolling.table.sel(date=date), expected, atol=1e-9)
    pairwise = rolling.pairwise.sel(date=date)
    assert_allclose(pairwise.sel(series="a", source="b"), expected[0, 1] - expected[1, 0])
    assert_allclose(rolling.net.loc[date], pairwise.sum("series"))
    assert_allclose(rolling.total[date], 100 - np.trace(expected) / 3)


def test_neither_units_nor_order_matter():
    moved = (LEVELS * [1e-8, 1, 1e6] + [0, 1e5, 0])[list("cab")]
    assert_allclose(ej.connectedness(moved).net[list("abc")], ej.connectedness(LEVELS).net, 1e-6)


def test_a_result_gives_its_volatilities():
    fit = result("plain")
    expected = textbook(np.log(fit.volatility()), 4, 10, "generalised")
    assert_allclose(ej.connectedness(fit, log=True).table, expected)


@pytest.mark.parametrize("window", [None, 200])
def test_plots_show_the_answers(window):
    found = ej.connectedness(LEVELS, window=window)
    assert [x.get_text() for x in found.plot("table", only=["c", "a"]).axes[0].texts][:1] == [
        f"{np.mean(found.table.to_numpy()[..., 2, 2]):.1f}"
    ]
    if window:
        assert_allclose(found.plot().axes[0].lines[0].get_ydata(), found.total)
        assert [ax.get_title("left") for ax in found.plot("pairwise").axes][-1] == "b to c"
    else:
        assert_allclose([x.get_width() for x in found.plot("net").axes[0].patches], found.net)
        assert found.plot("pairwise").axes[0].patches[0].get_width() == found.pairwise["a"]["b"]


def test_the_network_has_an_arrow_from_each_net_sender():
    found = ej.connectedness(LEVELS)
    (ax,) = found.plot("network").axes
    places = {x.get_text(): x.get_position() for x in ax.texts if x.get_text() in LEVELS}

    def nearest(point):
        return min(places, key=lambda name: math.dist(places[name], point))

    widths = {tuple(map(nearest, x._posA_posB)): x.get_linewidth() for x in ax.patches}
    flows = {(a, b): found.pairwise.loc[b, a] for a, b in permutations("abc", 2)}
    expected = sorted((pair for pair in flows if flows[pair] > 0), key=flows.get)
    assert sorted(widths, key=widths.get) == expected
    assert nearest((0, 1)) == found.net.idxmax()
    assert len(found.plot("network", only=["a", "c"]).axes[0].patches) == 1
    wide = ej.connectedness(5 + np.random.default_rng(0).normal(size=(300, 10)), 1).plot("network")
    assert len(wide.axes[0].patches) == 30 and "largest 30 of 45" in wide.get_suptitle()


def test_the_report_has_every_band_and_repeats_the_warnings(tmp_path):
    found = ej.connectedness(LEVELS, 2, 40, window=290, bands=[5])
    with pytest.warns(ej.DataWarning, match="overstate"):
        short = ej.connectedness(LEVELS[:40])
    ej.write_report(found, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert f"is {found.total.mean():.1f}% on average" in page and "Warnings" not in page
    assert f"independent series about {found.noise_total:.1f}%" in page
    assert "in the band over 5" in page and page.count("<img") == 5
    ej.write_report(short, tmp_path / "page.html")
    assert "from noise alone" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.filterwarnings("ignore:The VAR is not stationary")
def test_doubtful_data_are_warned_of():
    for data, options, message in (
        (returns("plain"), {}, "as returns do"),
        (LEVELS, {"window": 30}, "overstate"),
    ):
        with pytest.warns(ej.DataWarning, match=message):
            ej.connectedness(data, **options)


def test_a_day_without_a_range_is_dropped_for_logarithms():
    idle = LEVELS.copy()
    idle.iloc[9, 1] = 0.0
    with pytest.warns(ej.DataWarning, match="Dropped 1 of 300 .* 'b' on 2001-01-10"):
        found = ej.connectedness(idle, log=True)
    assert_allclose(found.table, textbook(np.log(LEVELS.drop("2001-01-10")), 4, 10, "generalised"))


def test_mistakes_are_named():
    stuck = LEVELS.assign(b=LEVELS["b"].mask(LEVELS.index >= "2001-06-01", 3.0))
    for data, options, message in (
        (LEVELS[["a"]], {}, "two series or more"),
        (LEVELS[:15], {}, "needs 20 observations; got 15"),
        (LEVELS, {"window": 301}, "longer than the 300 observations"),
        (LEVELS, {"method": "generalized"}, "Did you mean 'generalised'"),
        (LEVELS - 30, {"log": True}, "has no logarithm"),
        (LEVELS.assign(d=LEVELS["a"] + LEVELS["b"]), {}, "'d' is constant or follows exactly"),
        (stuck, {"window": 100}, r"From 2001-05-\d\d to 2001-09-0\d, 'b' is constant"),
    ):
        with pytest.raises(ValueError, match=message):
            ej.connectedness(data, **options)
    with pytest.raises(ej.ModelError, match="give a `window`"):
        ej.connectedness(LEVELS).plot("total")
