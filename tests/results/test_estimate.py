"""Standard errors, summaries and tests of hypotheses."""

import numpy as np
import pandas as pd
import plain
import pytest
from scipy import stats

import eccc_jax as ej
from eccc_jax import limits


def test_standard_errors_against_differences_of_the_plain_loop(dcc, fit, y):
    def densities(move):
        return plain.log_densities(dcc, dict(fit.params + move), y)

    scores = np.array([densities(h) - densities(-h) for h in 1e-6 * np.eye(11)]).T / 2e-6
    outer, inverse = scores.T @ scores, fit.cov_params().to_numpy()
    np.testing.assert_allclose(dcc.fit(y, cov="opg").cov_params(), np.linalg.inv(outer), rtol=1e-4)
    robust = dcc.fit(y, cov="robust").cov_params()
    np.testing.assert_allclose(robust, inverse @ outer @ inverse, rtol=1e-4)
    for axis in np.linalg.cholesky(inverse).T[::3]:  # Along each, the curvature is 1.
        bend = (densities(0.01 * axis) + densities(-0.01 * axis)).sum() - 2 * fit.log_likelihood
        assert bend == pytest.approx(-1e-4, rel=1e-3)


@pytest.mark.filterwarnings("ignore::eccc_jax.ConvergenceWarning")
@pytest.mark.long
def test_two_step_standard_errors_match_the_spread_over_samples(dcc, truth):
    count, truth = 100, truth | {"corr_a": 0.12, "corr_b": 0.8}
    samples = (dcc.simulate(truth, 1250, seed=seed) for seed in range(count))
    fits = [dcc.fit(sample, method="two-step", start=truth) for sample in samples]
    spread = pd.DataFrame([fit.params for fit in fits]).std()
    reported = (pd.DataFrame([fit.std_errors for fit in fits]) ** 2).mean() ** 0.5
    np.testing.assert_allclose(reported / spread, 1, atol=4 / np.sqrt(2 * count))


def test_two_step_covariance_is_the_sandwich_of_the_stacked_equations():
    """With fat tails, nu leans on the variances, so leaving out step one would show."""
    model = ej.Model(ej.VAR(constant=False), ej.GARCH(1, 0), errors=ej.StudentT())
    truth = {"omega[a]": 1, "omega[b]": 2, "A[a,a]": 0.3, "A[b,b]": 0.2, "rho[b,a]": 0.6, "nu": 5}
    data = plain.simulate(model, truth, 400, seed=0)
    fit, gaussian = model.fit(data, method="two-step", cov="robust"), ej.Model(model.mean)
    axes = 1e-4 * np.eye(6)

    def equations(params):
        def score(model, h):
            up, down = (plain.log_densities(model, dict(p), data) for p in (params + h, params - h))
            return up - down

        shocks, covariances = plain.filtered(model, dict(params), data)
        a, b = stats.zscore(shocks / np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))).T
        moment = a * b - params["rho[b,a]"] * (a**2 + b**2) / 2
        last = score(model, axes[5])
        params = params * [1, 1, 1, 1, 0, 1]
        return np.array([*(score(gaussian, h) for h in axes[:4]), moment, last])

    slopes = [(equations(fit.params + h) - equations(fit.params - h)).sum(1) / 2e-4 for h in axes]
    influence = np.linalg.solve(np.transpose(slopes), equations(fit.params))
    np.testing.assert_allclose(fit.cov_params(), influence @ influence.T, rtol=2e-3, atol=1e-6)


def test_summary(fit):
    table = fit.summary(level=0.9)
    assert list(table.index) == list(fit.params.index)
    lower, upper = stats.norm.interval(0.9, fit.params, fit.std_errors)
    np.testing.assert_allclose(table[["lower", "upper"]].T, [lower, upper])
    np.testing.assert_allclose(table["p"], stats.chi2.sf((fit.params / fit.std_errors) ** 2, 1))
    assert table.loc["A[a,a]", "meaning"] == "a's squared shock at lag 1 into a's variance"
    assert fit.aic == pytest.approx(22 - 2 * fit.log_likelihood)
    assert fit.bic == pytest.approx(11 * np.log(1250) - 2 * fit.log_likelihood)
    for text in f"AIC {fit.aic:.3f}", f"BIC {fit.bic:.3f}", "1250 observations", *fit.params.index:
        assert text in str(fit)
    with pytest.raises(ej.ModelError, match="between 0 and 1"):
        fit.summary(level=95)


def test_at_given_values(dcc, fit, y, truth):
    given = dcc.at(truth, y)
    assert dict(given.params) == truth
    assert given.log_likelihood == pytest.approx(plain.log_likelihood(dcc, truth, y))
    assert str(given).startswith("Given values")
    np.testing.assert_allclose(dcc.at(fit.params, y).std_errors, fit.std_errors)


def test_no_standard_errors_away_from_a_maximum(dcc, y, truth):
    with pytest.warns(ej.ConvergenceWarning, match=r"not at a maximum in .*omega\[a\]"):
        assert np.isnan(dcc.at(truth | {"omega[a]": 5.0}, y).std_errors["omega[a]"])


@pytest.mark.parametrize("method", ["joint", "two-step"])
def test_filtering_leaves_the_estimate_alone(dcc, y, method):
    fit = dcc.fit(y.iloc[:1230], method=method, cov="robust")
    carried = fit.filter(y.iloc[1230:])
    assert carried.bic == pytest.approx(fit.bic, abs=1e-8)
    np.testing.assert_allclose(carried.std_errors, fit.std_errors, rtol=1e-6)


def test_standard_errors_past_the_memory_limit_are_refused(dcc, y, monkeypatch):
    fit = dcc.fit(y, method="two-step")
    monkeypatch.setattr(limits, "ARRAY_BYTES", 1000)
    with pytest.raises(ej.ModelError, match="fewer series or observations"):
        fit.summary()
    assert "corr_a" in str(fit)


def test_wald_and_likelihood_ratio_agree(dcc, fit, y):
    assert fit.wald_test(zero="const[a]")["p_value"] == pytest.approx(fit.summary()["p"].iloc[0])
    null = {"fixed": {"const[b]": -0.03}, "equal": [["A[a,a]", "A[b,b]"]]}
    restricted = dcc.restrict(**null).fit(y)
    wald, ratio = fit.wald_test(**null), fit.likelihood_ratio_test(restricted)
    assert wald["df"] == ratio["df"] == 2
    assert ratio["statistic"] == pytest.approx(2 * (fit.log_likelihood - restricted.log_likelihood))
    assert ratio["p_value"] == pytest.approx(stats.chi2.sf(ratio["statistic"], 2))
    assert wald["statistic"] == pytest.approx(ratio["statistic"], rel=0.2)


def test_wald_counts_only_what_is_new_in_any_units(dcc, y):
    constraints = [({"A[a,a]": 1, "B[a,a]": 1}, 0.9)]
    for units in 1, 1e-4:
        fit = dcc.fit(y * units, constraints=constraints)
        test = fit.wald_test(fixed={"omega[a]": 0.1 * units**2}, constraints=constraints)
        z = (fit.params["omega[a]"] - 0.1 * units**2) / fit.std_errors["omega[a]"]
        assert (test["df"], test["statistic"]) == (1, pytest.approx(z**2))
    with pytest.raises(ej.ModelError, match="nothing to test"):
        fit.wald_test(constraints=constraints)


def test_a_null_on_the_boundary_is_warned_of(dcc, fit, y):
    with pytest.warns(ej.ConvergenceWarning, match="corr_a, corr_b on the boundary"):
        assert fit.likelihood_ratio_test(ej.Model().fit(y))["p_value"] < 1e-6
    with pytest.warns(ej.ConvergenceWarning, match=r"B\[a,a\] on the boundary"):
        fit.likelihood_ratio_test(dcc.fit(y, constraints=[({"B[a,a]": 1}, 0)]))
    with pytest.warns(ej.ConvergenceWarning, match="corr_a on the boundary"):
        fit.wald_test(zero="corr_a")
    with pytest.warns(ej.ConvergenceWarning, match="persistence on the boundary"):
        fit.wald_test(constraints=[({"A[a,a]": 1, "B[a,a]": 1}, 1)])


def test_likelihood_ratios_that_mean_nothing_are_refused(dcc, fit, y):
    small = dcc.restrict(zero=["const[a]", "const[b]"])
    other = dcc.restrict(fixed={"corr_b": 0.8}).fit(y)
    for large, nested, message in (
        (fit, small.fit(y, method="two-step"), "two maxima"),
        (fit, small.fit(y.iloc[1:]), "different observations"),
        (other, fit, "on the larger model"),
        (other, small.fit(y), "not nested"),
        (fit, small, "Pass the fit"),
    ):
        with pytest.raises(ej.ModelError, match=message):
            large.likelihood_ratio_test(nested)
