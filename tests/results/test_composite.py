"""Composite fits against plain loops, and against the ordinary engine on a few of their series."""

import tracemalloc
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import plain
import pytest
from scipy import stats

import eccc_jax as ej
from eccc_jax import limits
from eccc_jax.analysis.risk.portfolios import Pairs
from eccc_jax.model.parts.correlation.shrinkage import shrunk_correlations
from eccc_jax.results import methods

SHRUNK = ej.Model(correlation=ej.DCC("shrunk"))
GJR_T = ej.Model(ej.VAR(), ej.GARCH(asymmetric=True), ej.DCC("shrunk"), ej.StudentT())
NAMES = list("abcdefg")
WEIGHTS = np.array([0.5, 0.0, -0.2, 0.3, 0.1, 0.2, 0.1])


@pytest.fixture(scope="module")
def returns():
    params = {"corr_a": 0.08, "corr_b": 0.85, "nu": 8.0}
    for k, y in enumerate(NAMES):
        params |= {f"const[{y}]": 0.03 * k, f"omega[{y}]": 0.1 * (k + 1)}
        params |= {f"A[{y},{y}]": 0.1, f"G[{y},{y}]": 0.1, f"B[{y},{y}]": 0.75}
        params |= {f"rho[{y},{x}]": 0.4 for x in NAMES[:k]}
    y = plain.simulate(GJR_T, params, 1250, seed=0)
    return y.set_axis(pd.bdate_range("2010-01-04", periods=len(y), name="date"))


@pytest.fixture(scope="module")
def wide(returns):
    return GJR_T.fit(returns, method="composite")


def named(fit, series=NAMES):
    """The values of some series, with their part of the target, as the plain loop takes them."""
    own = {k: v for k, v in fit.params.items() if "[" not in k or k[-2] in series}
    pairs = combinations(series, 2)
    return own | {f"rho[{y},{x}]": fit.correlation_target.loc[y, x] for x, y in pairs}


def test_the_estimate_maximises_the_plain_likelihood_of_neighbouring_pairs(wide, returns):
    def composite(**moved):
        pairs = map(list, pairwise(NAMES))
        return sum(plain.log_likelihood(GJR_T, named(wide, x) | moved, returns[x]) for x in pairs)

    top = composite()
    for name, step in {"corr_a": 5e-4, "corr_b": 1e-3, "nu": 0.05}.items():
        assert max(composite(**{name: wide.params[name] + x}) for x in (-step, step)) < top
    assert wide.converged
    assert wide.params["corr_a"] == pytest.approx(0.08, abs=0.025)
    assert wide.params["corr_b"] == pytest.approx(0.85, abs=0.05)


def test_the_margins_are_those_of_each_series_alone_in_any_units(wide, returns):
    alone = ej.Model(variance=GJR_T.variance).fit(returns[["e"]]).params
    np.testing.assert_allclose(wide.params[alone.index], alone, atol=2e-4)
    again = GJR_T.fit(returns * [1e-2, 1, 1, 1, 1e3, 1, 1], method="composite")
    np.testing.assert_allclose(again.volatility()["e"], 1e3 * wide.volatility()["e"], rtol=1e-4)
    np.testing.assert_allclose(again.params.iloc[-3:], wide.params.iloc[-3:], rtol=1e-3)


def test_a_margin_without_a_garch_effect_is_named(returns):
    y = returns.assign(d=np.random.default_rng(0).normal(size=len(returns)))
    with pytest.warns(ej.ConvergenceWarning) as caught:
        GJR_T.fit(y, method="composite")
    assert any("from none for 1 of the series (d)" in str(x.message) for x in caught)


def test_paths_and_portfolios_equal_the_plain_loops(wide, returns):
    shocks, h = plain.filtered(GJR_T, named(wide), returns)
    np.testing.assert_allclose(wide.covariance(), h, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(wide.residuals(), shocks, atol=1e-12)
    np.testing.assert_allclose(wide.volatility() ** 2, h.diagonal(0, 1, 2), rtol=1e-9)
    expected = plain.log_likelihood(GJR_T, named(wide), returns)
    assert wide.log_likelihood == pytest.approx(expected, abs=1e-6)

    best = np.linalg.solve(h, np.ones(7))
    np.testing.assert_allclose(wide.minimum_variance_weights(), (best.T / best.sum(1)).T, atol=1e-9)
    np.testing.assert_allclose(wide.hedge_ratios("c"), h[:, 2] / h[:, 2, 2, None], atol=1e-9)
    nu, mean = wide.params["nu"], wide.margins["const"] @ WEIGHTS
    unit, deviation = stats.t(nu, scale=np.sqrt(1 - 2 / nu)), np.sqrt(WEIGHTS @ h @ WEIGHTS)
    np.testing.assert_allclose(wide.value_at_risk(0.99, WEIGHTS), unit.isf(0.01) * deviation - mean)
    beyond = unit.expect(lb=unit.isf(0.01), conditional=True)
    np.testing.assert_allclose(wide.expected_shortfall(0.99, WEIGHTS), beyond * deviation - mean)
    np.testing.assert_allclose(wide.value_at_risk()["b"], wide.value_at_risk(weights={"b": 1}))


def test_dates_and_series_can_be_chosen(wide, returns):
    every, dates = wide.correlation(), returns.index[[900, 3, 900]]
    some = wide.correlation(dates, only=["d", "a"])
    np.testing.assert_allclose(some, every.sel(date=dates, series=["d", "a"], other=["d", "a"]))
    assert wide.covariance("2012-03-01").shape == (1, 7, 7)
    march = wide.minimum_variance_weights(slice("2012-03", "2012-03"), long_only=True)
    assert march.index.equals(returns.loc["2012-03"].index) and (march >= 0).all(axis=None)
    for wrong in ("2012-03-03", slice("2030", None), []):
        with pytest.raises(ej.DataError, match="runs from 2010-01-04"):
            wide.covariance(wrong)


def test_a_subset_is_an_ordinary_estimate_with_the_same_paths(wide):
    few = wide.subset(["f", "b"])
    np.testing.assert_allclose(few.covariance(), wide.covariance(only=["f", "b"]), rtol=1e-9)
    assert not hasattr(wide, "std_errors")
    for refused in (lambda: wide.interval("volatility"), lambda: wide.forecast().interval("mean")):
        with pytest.raises(ej.ModelError, match="no standard errors, and so no intervals"):
            refused()


QUESTIONS = {
    "covariance": lambda fit: fit.covariance(["2013-03-01", "2011-03-01"], only=["d", "a"]),
    "weights": lambda fit: fit.minimum_variance_weights(slice("2014", None), only=["g", "b", "c"]),
    "hedge ratios": lambda fit: fit.hedge_ratios("c", "2012-03-01"),
    "value at risk": lambda fit: fit.value_at_risk(0.95),
    "shortfall": lambda fit: fit.expected_shortfall(0.975, WEIGHTS),
    "CoVaR": lambda fit: fit.systemic_risk("c").covar,
    "CoVaR ahead": lambda fit: fit.forecast().systemic_risk(WEIGHTS).table,
    "Ljung-Box": lambda fit: fit.ljung_box(),
    "Engle-Sheppard": lambda fit: fit.engle_sheppard(),
    "persistence": lambda fit: fit.persistence().astype(float),
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_it_answers_as_the_joint_model_at_its_values_does(wide, question):
    ours, theirs = map(QUESTIONS[question], (wide, wide.subset(None)))
    np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-10)


def test_only_answers_of_the_joint_model_are_refused_for_many_series(wide, monkeypatch):
    monkeypatch.setattr(limits, "SERIES", 5)
    for ask in QUESTIONS.values():
        assert np.size(ask(wide))
    for refused in (wide.predictive_check, wide.spillovers):
        with pytest.raises(ej.ModelError, match=r"at most 5, and the fit has 7.*subset"):
            refused()


def test_it_stands_in_a_table_with_another_fit(wide):
    sheet = ej.table({"all": wide, "two": wide.subset(["a", "b"])}).sheet()
    rows = {row[0]: row[1:] for row in sheet.rows}
    assert list(sheet.header) == ["", "all", "two"]
    assert rows["B[a,a]"][0] == rows["B[a,a]"][1] != "" and rows["B[g,g]"][1] == ""


def test_it_is_one_of_many_fits_and_a_rerun_loads_it(wide, returns, tmp_path, monkeypatch):
    def run():
        return ej.fit_many({"all": (GJR_T, returns)}, method="composite", directory=tmp_path)["all"]

    pd.testing.assert_series_equal(run().params, wide.params)
    monkeypatch.delattr(methods, "composite_likelihood")
    np.testing.assert_array_equal(run().value_at_risk(), wide.value_at_risk())
    assert isinstance(ej.load(next(tmp_path.iterdir())), ej.CompositeEstimate)


def test_forecasts_match_a_plain_simulation_with_a_matrix_for_each_path(wide, returns):
    count, ahead = 40_000, wide.forecast(5, paths=200_000, seed=0)
    loop = plain.Loop(named(wide), GJR_T)
    _, h, q = loop.filter(returns)
    future = loop.run(h[-1], q[-1], returns.to_numpy()[-2:], 5, count, seed=1)
    deviations = np.sqrt(h[-1] / np.diag(q[-1]))
    np.testing.assert_allclose(ahead.covariance[0], q[-1] * np.outer(deviations, deviations))

    # Each plain path exceeds a right value at risk with probability 0.05.
    error = 4 * np.sqrt(0.05 * 0.95 * (1 / count + 1 / 200_000))
    sums = future.cumsum(1)
    for losses, risk in (
        (-sums @ WEIGHTS, ahead.value_at_risk(0.95, WEIGHTS)),
        (-future @ WEIGHTS, ahead.value_at_risk(0.95, WEIGHTS, cumulative=False)),
        (-sums, ahead.value_at_risk(0.95)),
    ):
        np.testing.assert_allclose((losses > risk.to_numpy()).mean(0), 0.05, atol=error)
    squares = (future - ahead.mean.to_numpy()) ** 2
    assert (abs(squares.mean(0) - ahead.volatility**2) < 4 * stats.sem(squares)).all(axis=None)
    np.testing.assert_allclose(
        np.corrcoef(ahead.paths[:, 4].T), np.corrcoef(future[:, 4].T), atol=0.03
    )
    implied = plain.correlation(ahead.covariance[4].to_numpy())
    assert implied == pytest.approx(np.corrcoef(future[:, 4].T)[0, 1], abs=0.03)


def test_filter_and_a_saved_file_keep_the_earlier_paths(wide, returns, tmp_path):
    later = returns.iloc[:30].set_axis(pd.bdate_range(returns.index[-1], periods=31)[1:])
    wide.filter(later.iloc[:29]).filter(later.iloc[29]).save(tmp_path / "wide.nc")
    again = ej.load(tmp_path / "wide.nc")
    assert repr(again) == repr(wide) and again.log_likelihood == pytest.approx(wide.log_likelihood)
    np.testing.assert_allclose(again.covariance()[:-30], wide.covariance(), rtol=1e-12)
    # By then the start-up, which the plain loop takes from all of its data, is forgotten.
    _, h = plain.filtered(GJR_T, named(wide), pd.concat([returns, later]))
    np.testing.assert_allclose(again.covariance(later.index), h[-30:], rtol=1e-9)


def test_a_backtest_predicts_as_a_filtered_fit_does(wide, returns, tmp_path):
    later = returns.iloc[:20].set_axis(pd.bdate_range(returns.index[-1], periods=21)[1:])
    y = pd.concat([returns, later])
    options = {"window": len(returns), "method": "composite", "weights": WEIGHTS}
    ej.backtest(GJR_T, y, **options).save(tmp_path / "test.nc")
    test, carried = ej.load(tmp_path / "test.nc"), wide.filter(later)
    risk = carried.value_at_risk(0.99, WEIGHTS)[later.index]
    np.testing.assert_allclose(test.value_at_risk["portfolio"], risk, rtol=1e-6)
    np.testing.assert_allclose(test.covariance(), carried.covariance(later.index), rtol=1e-6)
    np.testing.assert_allclose(test.volatility(), carried.volatility()[-20:], rtol=1e-6)
    scores = plain.log_densities(GJR_T, named(wide), y)[-20:]
    np.testing.assert_allclose(test.log_scores, scores, rtol=1e-6)


@pytest.mark.parametrize(
    ("n", "count"), [(60, 300), (150, 100), (120, 120), (120, 121), (120, 124)]
)
def test_shrinkage_nears_the_best_estimate_with_the_samples_eigenvectors(n, count):
    """For the sample's eigenvector v, the best eigenvalue is v' truth v, which no user knows."""
    random = np.random.default_rng(0)
    truth = 0.3 + 0.7 * 0.6 ** np.abs(np.subtract.outer(range(n), range(n)))
    u = random.multivariate_normal(np.zeros(n), truth, count)
    vectors = np.linalg.eigh(np.corrcoef(u.T))[1]
    oracle = vectors * (vectors * (truth @ vectors)).sum(0) @ vectors.T

    def loss(estimate):
        """Engle, Ledoit and Wolf's loss: the excess variance of minimum-variance portfolios."""
        inverse = np.linalg.inv(estimate)
        least = 1 / np.trace(np.linalg.inv(truth))
        return np.trace(inverse @ truth @ inverse) / np.trace(inverse) ** 2 / least - 1

    shrunk = shrunk_correlations(u)
    np.testing.assert_allclose(np.diagonal(shrunk), 1)
    assert loss(shrunk) < 1.15 * loss(oracle)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The persistence is at 1")
def test_more_series_than_observations_in_bounded_memory(tmp_path):
    random = np.random.default_rng(0)
    shocks = random.normal(size=(400, 1)) + random.normal(size=(400, 1000))
    y = shocks * np.exp(np.sin(np.arange(400) / 20))[:, None]
    with pytest.raises(ej.DataError, match=r"singular.*shrunk"):
        ej.Model(correlation=ej.DCC()).fit(y, method="composite")
    fixed = SHRUNK.restrict(fixed={"corr_a": 0.01, "corr_b": 0.9})
    fit = fixed.fit(y[:380], method="composite").filter(y[380:])
    assert np.linalg.eigvalsh(fit.correlation_target)[0] > 0.1
    assert len(repr(fit).splitlines()) < 25
    tracemalloc.start()
    weights = fit.minimum_variance_weights(slice(360, None))
    fit.value_at_risk(0.99, weights.iloc[-1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * 1000**2 * 8 / 2
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    for too_large in (
        fit.covariance,
        lambda: fit.forecast(500).covariance,
        lambda: fit.forecast(250).value_at_risk(0.99, np.ones(1000)),
        lambda: fit.plot("correlation"),
        lambda: fit.forecast(10, paths=10**8).value_at_risk(0.99, {"y1": 0.5, "y2": 0.5}),
        lambda: Pairs.of(list(fit.margins.index), None),
    ):
        with pytest.raises(ej.ModelError, match=r"limit|at most"):
            too_large()
    with pytest.raises(ej.ModelError, match="more observations than series"):
        fit.engle_sheppard()
    assert fit.ljung_box().shape == (2000, 3) and fit.persistence().shape == (1001, 4)
    far = fit.forecast(500).minimum_variance_weights(only=["y9", "y2"])
    np.testing.assert_allclose(far[:2], fit.forecast(2).minimum_variance_weights(only=["y9", "y2"]))
    ej.write_report(fit, tmp_path / "wide.html")
    assert "Not shown" not in (tmp_path / "wide.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        ej.Model(ej.VAR(constant=False), ej.GARCH(2, 1, start="backcast"), ej.DCC(), hold_back=5),
        ej.Model(variance=ej.GARCH(start="first-row"), correlation=ej.DCC("sample")),
        ej.Model(variance=ej.GARCH(0, 0), correlation=ej.DCC(), errors=ej.StudentT(6)),
    ],
)
def test_the_composite_fit_of_a_pair_is_its_two_step_fit(model, returns):
    y = returns[["a", "b"]]
    composite, full = (model.fit(y, method=method) for method in ("composite", "two-step"))
    np.testing.assert_allclose(composite.params, full.params[composite.params.index], atol=1e-3)
    same = composite.subset(["a", "b"])
    assert composite.log_likelihood == pytest.approx(same.log_likelihood, abs=1e-7)
    np.testing.assert_allclose(composite.forecast(4).volatility, same.forecast(4).volatility)


@pytest.mark.parametrize(
    ("model", "need"),
    [
        (ej.Model(), "DCC correlations"),
        (ej.Model(ej.VAR(1), correlation=ej.DCC()), "constant or zero mean"),
        (ej.Model(variance=ej.EGARCH(), correlation=ej.DCC()), "GARCH or GJR"),
        (ej.Model(correlation=ej.DCC(), errors=ej.GED()), "normal or Student-t"),
        (SHRUNK.restrict(zero=["const[a]"]), "no restrictions"),
    ],
)
def test_a_model_that_does_not_split_into_pairs_is_refused(model, need, returns):
    with pytest.raises(ej.ModelError, match=need):
        model.fit(returns, method="composite")


def test_other_misuse_is_refused_before_any_fit(returns):
    panel = np.random.default_rng(0).normal(size=(120, 1002))
    for error, words, call in (
        (ej.ModelError, "composite", lambda: SHRUNK.fit(returns)),
        (ej.ModelError, "composite", lambda: SHRUNK.sample(returns)),
        (ej.ModelError, "two series", lambda: SHRUNK.fit(returns["a"], method="composite")),
        (ej.ModelError, "`cov`", lambda: SHRUNK.fit(returns, method="composite", cov="opg")),
        (ej.DataError, "composite", lambda: SHRUNK.fit(panel[:, :110], method="two-step")),
        (ej.DataError, "limit is 1,000", lambda: SHRUNK.fit(panel, method="composite")),
        (ej.DataError, "transposed", lambda: SHRUNK.fit(panel[:7, :900], method="composite")),
        (
            ej.DataError,
            "duplicates",
            lambda: SHRUNK.fit(panel[:, [*range(200), 7]], method="composite"),
        ),
    ):
        with pytest.raises(error, match=words):
            call()


@pytest.mark.long
def test_real_stocks_give_the_figures_of_a_separate_numpy_program(public_data, monkeypatch):
    """That program shrinks all pairs alike. Keeping the share classes together costs no risk."""
    y = ej.read_returns(public_data / "sp500_stocks.parquet")
    past, later = y.iloc[:1000], y.iloc[1000:]

    def fit_and_risk():
        with pytest.warns(ej.ConvergenceWarning, match="persistence is at 1|too weak") as caught:
            fit = SHRUNK.fit(past, method="composite")
        assert len(caught) == 2
        weights = fit.filter(later).minimum_variance_weights(later.index)
        return fit, (weights * later).sum(axis=1).std() * 252**0.5

    usual, usual_risk = fit_and_risk()
    classes = usual.standardised_residuals()[["NWS", "NWSA"]].corr().iloc[0, 1]
    assert usual.correlation_target.loc["NWS", "NWSA"] == pytest.approx(classes, abs=1e-3)
    monkeypatch.setattr("eccc_jax.model.parts.correlation.shrinkage._KEPT", ((np.inf, 1.0),))
    plain, plain_risk = fit_and_risk()
    np.testing.assert_allclose(plain.params[["corr_a", "corr_b"]], [0.043, 0.829], atol=0.003)
    assert [plain_risk, usual_risk] == pytest.approx([22.10, 22.10], abs=0.05)


@pytest.mark.slow
def test_a_two_step_fit_of_many_series_shrinks_and_suggests_the_composite_one(public_data):
    y = ej.read_returns(public_data / "sp500_stocks.parquet").iloc[:, :50]
    with pytest.warns(UserWarning, match="method='composite'"):
        fit = SHRUNK.fit(y, method="two-step")
    shrunk = shrunk_correlations(fit.standardised_residuals().to_numpy())
    assert fit.params[f"rho[{y.columns[9]},{y.columns[2]}]"] == pytest.approx(shrunk[9, 2])
