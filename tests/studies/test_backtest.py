import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from cases import CASES, assert_mean, result, returns, spread_draws
from numpy.testing import assert_allclose, assert_array_equal
from pages import Page
from plain import Loop
from scipy import stats

import eccc_jax as ej
from eccc_jax.analysis.paths.joint import JointPredictor
from eccc_jax.exceptions import recording
from eccc_jax.studies.backtest.summary import coverage_tests

MODEL, WEIGHTS = ej.Model(), np.array([0.7, 0.3])
run = functools.partial(ej.backtest, MODEL, window=1000, refit_every=500, level=0.95, seed=0)


@functools.cache
def simulated():
    params = CASES["plain"][1] | {"A[b,a]": 0.0, "B[b,a]": 0.0, "A[b,b]": 0.12}
    loop = Loop(params)
    values = loop.run(np.ones(2), loop.target, np.zeros((2, 2)), 3000, 1, seed=0)[0]
    return pd.DataFrame(values, pd.date_range("2001-01-01", periods=3000), ["a", "b"])


@pytest.mark.long
def test_value_at_risk_has_its_nominal_coverage_out_of_sample():
    done = run(simulated(), weights=WEIGHTS)
    assert_allclose(done.returns["portfolio"], simulated()[1000:] @ WEIGHTS)
    assert_mean(done.violations.to_numpy(), 0.05)
    assert done.summary().christoffersen_p["portfolio"] > 0.01
    assert f"weights are a {WEIGHTS[0]:g}, b {WEIGHTS[1]:g}." in ej.table(done).to_latex()
    assert done.fits["converged"].all()
    assert all("2,000 observations, 4 fits" in x for x in (repr(done), done._repr_html_()))


@pytest.mark.parametrize("expanding", [False, True])
def test_predictions_follow_from_a_fit_to_the_window(expanding):
    y = simulated()[:1020]
    done, past = (
        run(y, window=990, refit_every=20, expanding=expanding),
        y[0 if expanding else 20 :],
    )
    params = done.fits.iloc[1].drop("converged").astype(float)
    assert_allclose(params, MODEL.fit(past[:-10]).params, rtol=1e-3, atol=1e-5)
    loop = Loop(dict(params))
    h = loop.filter(past)[1][-11:-1]
    assert_allclose(done.value_at_risk[-10:], -stats.norm(loop.const, np.sqrt(h)).ppf(0.05))
    normals = [
        stats.multivariate_normal(loop.const, loop.target * np.sqrt(np.outer(x, x))) for x in h
    ]
    scores = [normal.logpdf(x) for normal, x in zip(normals, y.to_numpy()[-10:], strict=True)]
    assert_allclose(done.log_scores[-10:], scores)
    assert_allclose(done.volatility()[-10:], np.sqrt(h))
    assert_allclose(done.covariance()[-10:], [normal.cov for normal in normals])
    assert_allclose(done.covariance(only=["b"])[-10:, 0, 0], h[:, 1])


@pytest.mark.parametrize("date", [1000, 1010])
def test_changing_an_observation_moves_no_prediction_for_it_or_earlier(date):
    y = simulated()[:1020]
    changed = y.copy()
    changed.iloc[date] += 3.0
    a, b = (run(x, window=990, refit_every=20) for x in (y, changed))
    t = date - 990
    assert_array_equal(a.value_at_risk[: t + 1], b.value_at_risk[: t + 1])
    assert_array_equal(a.expected_shortfall[: t + 1], b.expected_shortfall[: t + 1])
    assert_array_equal(a.log_scores[:t], b.log_scores[:t])
    assert (a.value_at_risk.iloc[t + 1] != b.value_at_risk.iloc[t + 1]).all()


def test_windows_share_their_compilations_and_can_run_on_an_executor(compilations):
    y = simulated()[:1500]
    run(y, window=1490, expanding=True)
    with compilations() as made:
        serial = run(y, window=900, refit_every=300, expanding=True)
    assert not made
    with ThreadPoolExecutor(2) as executor:
        shared = run(y, window=900, refit_every=300, expanding=True, executor=executor)
    assert shared.value_at_risk.equals(serial.value_at_risk)


def test_a_posterior_predicts_with_the_mixture_of_its_draws():
    y, draws = returns("plain"), spread_draws()
    post = result("plain", y[:560], draws).filter(y[560:])
    found = JointPredictor(post.target, post.thetas).out_of_sample(np.eye(2), 0.05, 0)
    limits, scores = found.value_at_risk, found.log_scores
    states = [(loop, loop.filter(y)[1][-2]) for loop in map(Loop, draws)]
    normals = [(loop.const, loop.target * np.sqrt(np.outer(h, h))) for loop, h in states]
    densities = [stats.multivariate_normal(*normal).pdf(y.iloc[-1]) for normal in normals]
    assert_allclose(scores[-1], np.log(np.mean(densities)))
    below = [stats.norm(loop.const, np.sqrt(h)).cdf(-limits[-1]) for loop, h in states]
    assert_allclose(np.mean(below, axis=0), 0.05)
    below = [stats.norm(loop.const, np.sqrt(h)).cdf(y.iloc[-1]) for loop, h in states]
    assert_allclose(found.probabilities[-1], np.mean(below, axis=0))
    means, covariances = zip(*normals, strict=True)
    variance = np.mean(covariances, axis=0).diagonal() + np.var(means, axis=0)
    assert_allclose(found.volatility[-1] ** 2, variance)


@pytest.mark.parametrize("case", ["plain", "rich", "skew-gjr"])
def test_the_risk_of_a_date_is_that_of_the_forecast_from_the_day_before(case):
    y, draws = returns(case), [spread_draws()] if case == "plain" else []
    before = result(case, y[:560], *draws)
    ahead, fit = before.forecast(seed=0), before.filter(y[560:])
    # Two simulations with 500 and 5,000 returns in the tail each estimate it to within 2%.
    tolerance = 0.08 if case == "skew-gjr" else 1e-9
    for measure in ("value_at_risk", "expected_shortfall"):
        for weights in (None, WEIGHTS):
            by_date = getattr(fit, measure)(0.95, weights, seed=1)
            expected = getattr(ahead, measure)(0.95, weights).loc[1]
            assert by_date.index.equals(fit.volatility().index)
            assert_allclose(by_date.loc[y.index[560]], expected, rtol=tolerance)


def test_a_portfolio_with_t_errors_has_its_volatility_and_probability():
    y, loop = returns("rich"), Loop(CASES["rich"][1])
    fit = result("rich", y[:560]).filter(y[560:])
    found = JointPredictor(fit.target, fit.thetas).out_of_sample(WEIGHTS[:, None], 0.05, 0)
    future = loop.future(y[:-1], 1, 5000)[:, 0] @ WEIGHTS
    assert_mean((future - found.mean[-1] @ WEIGHTS) ** 2, found.portfolio_volatility[-1] ** 2)
    z = (y[560:].to_numpy() - found.mean) @ WEIGHTS / found.portfolio_volatility[:, 0]
    assert_allclose(found.probabilities[:, 0], stats.t.cdf(z / np.sqrt(1 - 2 / 10), 10))


def test_skewed_errors_have_their_risk_simulated():
    y = returns("skew-gjr")
    fit = result("skew-gjr", y[:560]).filter(y[560:])
    found = JointPredictor(fit.target, fit.thetas).out_of_sample(WEIGHTS[:, None], 0.05, 0)
    future = Loop(CASES["skew-gjr"][1]).future(y[:-1], 1, 5000)[:, 0]
    assert_mean(-future @ WEIGHTS > found.value_at_risk[-1], 0.05)
    assert_mean(future @ WEIGHTS < y.iloc[-1] @ WEIGHTS, found.probabilities[-1])
    assert_mean((future - found.mean[-1]) ** 2, found.volatility[-1] ** 2)
    expected = fit.covariance().to_numpy()[560:]
    assert_allclose(found.portfolio_volatility[:, 0] ** 2, expected @ WEIGHTS @ WEIGHTS)


def test_the_coverage_tests_are_likelihood_ratios():
    hits = np.random.default_rng(0).random(500) < 0.06
    hits[100:104] = True
    table = coverage_tests(pd.DataFrame({"some": hits, "none": False}), 0.05)
    binomial = stats.binom.logpmf(hits.sum(), 500, [hits.mean(), 0.05])
    kupiec, crossed = 2 * (binomial[0] - binomial[1]), pd.crosstab(hits[:-1], hits[1:])
    g = stats.chi2_contingency(crossed, correction=False, lambda_="log-likelihood")
    assert_allclose(table.kupiec, [kupiec, -1000 * np.log(0.95)])
    assert_allclose(table.independence_p, [g.pvalue, 1])
    assert_allclose(table.christoffersen_p["some"], stats.chi2.sf(kupiec + g.statistic, 2))


def test_bad_windows_are_refused():
    with pytest.raises(ej.ModelError, match="leaves none"):
        run(simulated(), window=3000)
    with pytest.raises(ej.DataError, match="needs at least"):
        run(simulated(), window=4)
    with pytest.raises(ej.ModelError, match="Did you mean 'sample'"):
        run(simulated(), method="sampled")


def test_hedges_out_of_sample_follow_from_each_windows_fit():
    y = simulated()[:1020]
    done, ratios = run(y, window=990, refit_every=20, weights=WEIGHTS), []
    for window, (_, fit) in zip((y[:1010], y[20:]), done.fits.iterrows(), strict=True):
        loop = Loop(dict(fit.drop("converged").astype(float)))
        h = loop.filter(window)[1][990:-1]
        ratios += list(loop.target[0, 1] * np.sqrt(h[:, 0] / h[:, 1]))
    assert_allclose(done.hedge_ratios("b")["a"], ratios)
    a, b = y["a"][990:], y["b"][990:]
    table = done.hedging()
    assert_allclose(table.effectiveness["hedge", "a", "b"], 1 - (a - ratios * b).var() / a.var())
    weights = done.minimum_variance_weights(long_only=True)
    assert weights.index.equals(a.index)
    assert_allclose(table["mean"]["weight"], weights.mean())
    assert_allclose(done.plot("hedge_ratios").axes[0].lines[0].get_ydata(), ratios)


def test_a_dummy_that_is_zero_in_one_window_names_it():
    y = simulated()[:1500].assign(early=lambda x: 1.0 * (x.index < "2001-06-01"))
    with pytest.raises(ej.DataError, match=r"window from 2001-07-20 to 2004-04-14: .* early"):
        ej.backtest(ej.Model(ej.VAR(exog=["early"])), y, window=1000, refit_every=200)


def test_executors_that_would_hang_or_fail_are_refused():
    with pytest.raises(ej.ModelError, match=r"client\.get_executor"):
        run(simulated(), executor=object())
    if "fork" in multiprocessing.get_all_start_methods():
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
        with pool, pytest.raises(ej.ModelError, match="forked"):
            run(simulated(), executor=pool)


@pytest.mark.parametrize("dated", [True, False])
def test_a_saved_backtest_gives_the_same_answers(tmp_path, dated):
    y = simulated()[:1100].tz_localize("Europe/Warsaw") if dated else simulated()[:1100].to_numpy()
    done = run(y, window=990, refit_every=20, level=0.8, weights=WEIGHTS if dated else None)
    done.save(tmp_path / "test.nc")
    again = ej.load(tmp_path / "test.nc")
    assert repr(again) == repr(done) and again.covariance().equals(done.covariance())
    for name in ("returns", "value_at_risk", "expected_shortfall", "log_scores", "fits"):
        assert getattr(again, name).equals(getattr(done, name)), name
    for name in ("summary", "volatility", "hedging"):
        assert getattr(again, name)().equals(getattr(done, name)()), name


def test_too_few_violations_are_named_in_the_summary_the_table_and_the_report(tmp_path):
    done = run(simulated()[:1020], window=990, refit_every=20)
    with pytest.warns(ej.DataWarning, match="too few violations for 'a', 'b'"):
        assert done.summary()["mcneil_frey_p"].isna().all()
    ej.write_report(done, tmp_path / "page.html")
    for text in (ej.table(done).to_markdown(), (tmp_path / "page.html").read_text()):
        assert "too few violations" in text
    assert_allclose(done.plot("volatility").axes[1].lines[1].get_ydata(), done.volatility()["b"])


def test_the_verdict_names_every_test_that_rejects_and_the_table_names_the_model(monkeypatch):
    done = run(simulated()[:1020], window=990, refit_every=20)
    assert MODEL.describe() in ej.table(done).to_latex()
    assert f"to {done.returns.index[-1]:%Y-%m-%d}" in ej.table(done).to_latex()
    with recording():
        passed = done.summary().filter(regex="_p$").fillna(1.0).clip(lower=1.0)
    tests, passed = list(passed), passed.assign(violations=[9, 0], expected=3.0)
    for test in tests:
        table = passed.assign(**{test: [1.0, 0.01]})
        monkeypatch.setattr(type(done), "summary", lambda _, table=table: table)
        assert "for 'b'" in done.verdict, test
    monkeypatch.setattr(type(done), "summary", lambda _: passed.assign(kupiec_p=0.01))
    assert "too many violations for 'a'" in done.verdict
    assert "too few violations for 'b'" in done.verdict


def test_the_windows_warnings_about_their_data_are_given_once_and_saved(tmp_path):
    y = simulated()[:1050].copy()
    y.iloc[:45, 0] = 0.0  # The second window cuts the run short, and the third has too little.
    with recording() as issued:
        run(y, window=990, refit_every=20).save(tmp_path / "test.nc")
    ((_, text),) = issued
    assert text.startswith("[fit for 2003-09-18] Column 'a' has a run of 45 zero returns")
    assert text.endswith("for 1 more of the windows.")
    done = ej.load(tmp_path / "test.nc")
    with recording() as repeated:
        done.view.repeat_warnings()
    assert repeated == issued
    with recording():
        compared = ej.compare_forecasts({"one": done, "two": done}, seed=0)
    assert "[one; two] [fit for 2003-09-18] Column" in Page(compared, tmp_path).text


def test_returns_that_are_predicted_and_never_fitted_are_checked():
    y = simulated()[:1010].copy()
    y.iloc[985:, 1] = 0.0
    with pytest.warns(ej.DataWarning, match=r"\[predicted dates\] Column 'b' has a run of 25 zero"):
        run(y, window=990, refit_every=20)
