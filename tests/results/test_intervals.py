"""An estimate's intervals, against the delta method."""

import warnings

import numpy as np
import pytest
from scipy import stats

import eccc_jax as ej
from eccc_jax import limits
from eccc_jax.analysis import asymptotics
from eccc_jax.inference.ml.covariance import Covariance

Z = stats.norm.ppf(0.95)
TOLERANCE = 0.15
"""The width between two quantiles of 1,000 draws has an error of 3%; the rest is curvature."""


def delta_width(fit, y, answer):
    """Return the width of a 90% interval, from differences of the answer at given values."""
    axes = 1e-3 * np.linalg.cholesky(fit.cov_params()).T
    ends = [[answer(fit.model.at(fit.params + x, y)) for x in (h, -h)] for h in axes]
    return 2 * Z * np.linalg.norm([(np.asarray(a) - np.asarray(b)) / 2e-3 for a, b in ends], axis=0)


def with_covariance(fit, theta, matrix):
    """Return an estimate that claims this value and this covariance."""
    other = ej.Estimate(fit.target, theta, fit.record)
    other._covariance = Covariance(matrix, np.zeros(len(theta), bool), [])
    return other


def test_the_persistence_has_the_interval_of_a_sum(fit):
    lower, upper = fit.interval("persistence", draws=10_000)
    for row, names in {"a": ["A[a,a]", "B[a,a]"], "(correlations)": ["corr_a", "corr_b"]}.items():
        centre = fit.params[names].sum()
        error = np.sqrt(fit.cov_params().loc[names, names].to_numpy().sum())
        exact = stats.truncnorm.ppf([0.05, 0.95], -np.inf, (1 - centre) / error, centre, error)
        ends = lower.loc[row, "persistence"], upper.loc[row, "persistence"]
        np.testing.assert_allclose(ends, exact, atol=0.1 * error)
    assert lower.equals(fit.interval("persistence", draws=10_000).lower)


ANSWERS = {
    "volatility": (lambda x: x.volatility(), lambda x: x.interval("volatility")),
    "responses": (
        lambda x: x.spillovers(1).responses,
        lambda x: x.spillovers(1).interval("responses"),
    ),
    "hedge": (lambda x: x.hedge_ratios("b"), lambda x: x.interval("hedge_ratios", hedge="b")),
    "forecast": (lambda x: x.forecast().mean, lambda x: x.forecast().interval("mean")),
    "covar": (lambda x: x.systemic_risk().covar, lambda x: x.systemic_risk().interval("covar")),
}


@pytest.mark.parametrize(
    "name", [x if x == "responses" else pytest.param(x, marks=pytest.mark.slow) for x in ANSWERS]
)
def test_widths_agree_with_the_delta_method(fit, y, name):
    answer, interval = ANSWERS[name]
    lower, upper = map(np.asarray, interval(fit))
    expected = delta_width(fit, y, answer)
    assert expected.max() > 0
    np.testing.assert_allclose((upper - lower).mean(0), expected.mean(0), rtol=TOLERANCE, atol=1e-9)


@pytest.mark.slow
def test_covariance_responses_agree_with_the_delta_method(y):
    fit = ej.Model(variance=ej.BEKK("scalar")).fit(y)

    def responses(result):
        return result.impulse_responses(shock={"a": -3}, horizon=3)

    lower, upper = responses(fit).interval()
    expected = delta_width(fit, y, lambda x: responses(x).covariance)
    np.testing.assert_allclose(upper - lower, expected, rtol=TOLERANCE)
    assert "90% confidence bands" in responses(fit).plot().get_suptitle()


def test_given_values_have_no_uncertainty(dcc, truth, y):
    lower, upper = dcc.at(truth, y).interval("persistence")
    assert lower.equals(upper)


def test_draws_keep_constraints(dcc, y):
    held = dcc.fit(y, constraints=[({"A[a,a]": 1, "B[a,a]": 1}, 0.9)])
    lower, upper = (x["persistence"] for x in held.interval("persistence"))
    np.testing.assert_allclose([lower["a"], upper["a"]], 0.9)
    assert upper["b"] - lower["b"] > 0.01


def test_draws_past_a_bound_are_replaced_and_too_many_are_warned_of(fit):
    names, theta = fit.target.names, fit.thetas[0].copy()
    a, b, omega = (names.index(x) for x in ("A[a,a]", "B[a,a]", "omega[b]"))
    theta[[a, b]] = 0.1, 0.89
    variances = np.zeros(len(theta))
    variances[b] = 0.02**2
    ends = with_covariance(fit, theta, np.diag(variances)).interval("persistence", draws=10_000)
    exact = stats.truncnorm.ppf([0.05, 0.95], -np.inf, 0.5, 0.99, 0.02)
    np.testing.assert_allclose([x.loc["a", "persistence"] for x in ends], exact, atol=0.002)

    variances[omega] = 100
    with pytest.warns(ej.ConvergenceWarning, match=r"6\d% of the draws fall outside"):
        with_covariance(fit, theta, np.diag(variances)).interval("persistence")
    hopeless = with_covariance(fit, theta, 100 * np.eye(len(theta)))
    with pytest.raises(ej.ModelError, match="has no intervals: 100% of the draws"):
        hopeless.interval("persistence")
    with pytest.warns(ej.ConvergenceWarning, match="The plot has no bands"):
        assert "bands" not in hopeless.plot("responses").get_suptitle()


def test_an_estimate_on_a_bound_is_warned_of(dcc, y):
    drifting = y * np.exp(np.linspace(0, 4, len(y)))[:, None]
    with warnings.catch_warnings(action="ignore"):
        bounded = dcc.fit(drifting)
    with pytest.warns(ej.ConvergenceWarning, match=r"too narrow: .* on the boundary \(persist"):
        _, upper = bounded.interval("persistence")
    assert (upper["persistence"] < 1).all()


def test_signs_sums_and_degrees_of_freedom_lose_no_draws(y):
    def moved(model, values, steps):
        target = model.bind(y)
        theta, step = ([x.get(name, 0.0) for name in target.names] for x in (values, steps))
        found = asymptotics._moved(target.parameters, np.array(theta), np.array([step]))
        return dict(zip(target.names, found[0], strict=True))

    assert moved(ej.Model(variance=ej.BEKK()), {"C[b,b]": 0.25}, {"C[b,b]": -1})["C[b,b]"] == 0.75
    gjr = ej.Model(variance=ej.GARCH(asymmetric=True))
    found = moved(gjr, {"A[a,a]": 0.1, "G[a,a]": -0.1}, {"A[a,a]": 0.01, "G[a,a]": -0.01 - 1e-15})
    assert found["A[a,a]"] + found["G[a,a]"] == 0
    fat = ej.Model(errors=ej.StudentT())
    assert [moved(fat, {"nu": 20}, {"nu": x})["nu"] for x in (-20, 30)] == pytest.approx([10, 500])


def test_a_plot_of_responses_has_confidence_bands(fit):
    assert "90% confidence bands" in fit.plot("responses").get_suptitle()


def test_too_large_a_model_is_refused(fit, monkeypatch):
    monkeypatch.setattr(limits, "FITTED_PARAMETERS", 10)
    with pytest.raises(ej.ModelError, match="at most 10 parameters"):
        fit.interval("persistence")
