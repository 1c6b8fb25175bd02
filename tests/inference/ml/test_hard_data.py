"""Data that breaks GARCH programs gets the right answer or a plain warning."""

import warnings

import numpy as np
import pandas as pd
import plain
import pytest

import eccc_jax as ej

pytestmark = pytest.mark.parametrize("method", ["joint", "two-step"])


def fitted(model, data, method):
    """Fit, check the likelihood against the plain loop, and return the fit with its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        fit = model.fit(data, method=method)
        assert "AIC" in str(fit)
    assert fit.converged
    expected = plain.log_likelihood(model, dict(fit.params), pd.DataFrame(data))
    assert fit.log_likelihood == pytest.approx(expected)
    return fit, " ".join(str(warning.message) for warning in caught)


def test_one_series(dcc, y, truth, method):
    fit, said = fitted(dcc, y["a"], method)
    assert not said
    assert (abs(fit.params - pd.Series(truth)[fit.params.index]) < 4 * fit.std_errors).all()


def test_forty_observations(dcc, y, truth, method):
    data = y[["a"]].iloc[:40]
    fit, said = fitted(dcc, data, method)
    assert "only 40 observations" in said
    own = {name: truth[name] for name in fit.params.index}
    assert fit.log_likelihood > plain.log_likelihood(dcc, own, data)


def test_persistence_near_one(dcc, method):
    truth = {"const[a]": 0, "omega[a]": 1e-4, "A[a,a]": 0.08, "B[a,a]": 0.9199}
    flagged = []
    for seed in range(6):
        data = plain.simulate(dcc, truth, 1250, seed)
        fit, said = fitted(dcc, data, method)
        assert 0.97 < fit.params["A[a,a]"] + fit.params["B[a,a]"] < 1
        assert fit.log_likelihood > plain.log_likelihood(dcc, truth, data)
        flagged.append("persistence A[a,a] + B[a,a]" in fit.boundary)
        assert flagged[-1] == ("stationarity boundary" in said)
    assert any(flagged)


def test_pure_noise(dcc, method):
    for seed in range(3):
        data = pd.DataFrame(np.random.default_rng(seed).standard_normal((1250, 2)), columns=[*"ab"])
        fit, said = fitted(dcc, data, method)
        np.testing.assert_allclose(fit.volatility().mean(), 1, atol=0.1)
        assert fit.volatility().std().max() < 0.1
        assert "GARCH effect" in said


def test_the_data_put_the_arch_terms_at_zero(dcc, method):
    """Large and small days alternate, as do the signs of products, so ARCH terms only mislead."""
    turn = np.arange(1250) % 2
    a = np.random.default_rng(0).choice([-1.0, 1.0], 1250) * (1 + turn)
    data = pd.DataFrame({"a": a, "b": a * (2 * turn - 1)})
    fit, said = fitted(dcc, data, method)
    assert "no GARCH effect" in said
    assert "correlations do not move" in said
    assert {"A[a,a]", "corr_a"} <= set(fit.boundary)
    assert fit.params["A[a,a]"] == fit.params["corr_a"] == 0
    assert fit.std_errors[["A[a,a]", "B[a,a]", "corr_a", "corr_b"]].isna().all()


def test_mostly_zeros(dcc, y, method):
    data = y.assign(a=y["a"].where(np.random.default_rng(0).random(len(y)) > 0.6, 0))
    fit, said = fitted(dcc, data, method)
    assert "% zero returns" in said
    assert (fit.volatility()["a"] ** 2).mean() == pytest.approx(data["a"].var(), rel=0.1)


def test_a_long_run_of_zeros(dcc, y, method):
    _, said = fitted(dcc, y.assign(a=y["a"].where(y.index < 1050, 0)), method)
    assert "run of 200 zero returns" in said
    assert "omega[a] on the boundary" in said


def test_a_pegged_currency(dcc, y, method):
    price = np.round(7.46 + 2e-4 * np.random.default_rng(0).standard_normal(len(y) + 1), 4)
    data = y.assign(a=100 * np.diff(np.log(price)))
    fit, said = fitted(dcc, data, method)
    assert "looks pegged" in said
    assert fit.volatility()["a"].mean() == pytest.approx(data["a"].std(), rel=0.1)


def test_nearly_collinear_columns(dcc, y, method):
    fit, said = fitted(dcc, y.assign(b=y["a"] + 1e-3 * y["b"]), method)
    assert "nearly collinear" in said
    assert 0.9999 < fit.params["rho[b,a]"] < 1


def test_the_swiss_franc_in_january_2015(dcc, method):
    data = ej.datasets.ecb_returns(["CHF", "USD"], start="2012-01-01").iloc[:1250]
    fit, said = fitted(dcc, data, method)
    assert "'CHF' has an outlier on 2015-01-15" in said
    constant = -len(data) / 2 * np.linalg.slogdet(2 * np.pi * np.e * data.cov(ddof=0))[1]
    assert fit.log_likelihood > constant
