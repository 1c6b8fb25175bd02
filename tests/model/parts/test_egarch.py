import dataclasses

import numpy as np
import pandas as pd
import plain
import plain_parts
import pytest
from cases import assert_mean, named
from scipy import stats

import eccc_jax as ej

MODEL = ej.Model(ej.VAR(constant=False), ej.EGARCH(spillovers=True))
TRUTH = named("omega", [0.02, -0.03]) | {"B[a,a]": 0.95, "B[b,b]": 0.9, "rho[b,a]": 0.4}
TRUTH |= named("A", [[0.25, 0.0], [-0.25, 0.3]]) | named("G", [[-0.1, 0.0], [0.0, -0.05]])
SIZES = {"omega": 0.02, "A": (0.2, 0.1), "G": (-0.1, 0.1), "B": 0.9, "rho": 0.3}


@pytest.fixture(scope="module")
def y():
    return MODEL.simulate(TRUTH, 1250, seed=0)


@pytest.mark.parametrize(
    ("n", "model"),
    [
        (2, ej.Model(ej.VAR(1), ej.EGARCH(True, het="x"), errors=ej.StudentT(skew=True))),
        (6, ej.Model(variance=ej.EGARCH(start="mean-square"), errors=ej.GED())),
    ],
)
def test_the_likelihood_is_that_of_a_plain_loop(n, model):
    data = pd.DataFrame(np.random.default_rng(n).standard_t(8, (128, n))).add_prefix("y")
    series = list(data)
    data = data.assign(x=np.arange(128.0) % 5) if model.regressors else data
    params = plain_parts.varied(model.bind(data), SIZES)
    shocks, variances = plain_parts.egarch(model, params, data)
    rho = plain_parts.matrix(params, "rho", series)
    covariances = plain_parts.dcc({}, shocks, variances, rho + rho.T + np.eye(n), 0.0)
    expected = plain_parts.log_likelihood(model, params, series, shocks, covariances)
    assert model.at(params, data).log_likelihood == pytest.approx(expected, abs=1e-8)


def test_a_fit_gives_back_a_negative_spillover(y):
    assert_mean(y.to_numpy() ** 2 / plain_parts.egarch(MODEL, TRUTH, y)[1], 1.0)
    fit = MODEL.fit(y)
    assert fit.converged and fit.summary().loc["A[b,a]", "upper"] < 0
    np.testing.assert_array_less(
        np.abs(fit.params - fit.params.index.map(TRUTH)), 4 * fit.std_errors
    )
    with pytest.warns(ej.ConvergenceWarning, match="has 1,250 observations"):
        p_values = fit.spillover_tests().loc["variance", "p_value"]
    assert p_values["a", "b"] < 1e-4 < 0.01 < p_values["b", "a"]
    spillovers = fit.spillovers()
    assert (spillovers.responses.sel(series="b", source="a") < 0).all()
    assert spillovers.shares.loc["b", "a"] > 20 > spillovers.shares.loc["a", "b"]


def test_a_kink_at_the_estimate_is_not_taken_for_curvature(y):
    model = ej.Model(variance=ej.EGARCH())
    fit = model.fit(y[["a"]])
    for t in np.argsort(np.abs(y["a"] - fit.params["const[a]"]))[:2]:
        on_kink = model.at(dict(fit.params) | {"const[a]": y["a"].iloc[t]}, y[["a"]])
        np.testing.assert_allclose(on_kink.std_errors, fit.std_errors, rtol=0.05)


def test_moments_are_given_only_where_they_exist(y):
    light = MODEL.at(TRUTH, y).forecast(2, seed=0, paths=40_000)
    first, (size, sign, b) = light.volatility.loc[1, "a"] ** 2, (0.25, -0.1, 0.95)
    halves = (np.exp(x**2 / 2) * stats.norm.cdf(x) for x in (size + sign, size - sign))
    expected = np.exp(0.02 - size * np.sqrt(2 / np.pi)) * first**b * sum(halves)
    assert light.volatility.loc[2, "a"] ** 2 == pytest.approx(expected, rel=4.5 * 0.21 / 200)

    fat = dataclasses.replace(MODEL, errors=ej.StudentT(6)).at(TRUTH, y)
    ahead = fat.forecast(2, seed=0, paths=2_000)
    for moment in (lambda: ahead.volatility, ahead.expected_shortfall):
        with pytest.warns(UserWarning, match="past the first step are infinite"):
            values = moment()
        assert values.loc[1].notna().all() and values.loc[2].isna().all()
    assert ahead.value_at_risk().notna().all(axis=None)


def test_the_unit_free_prior_and_the_transform_are_free_of_units(y):
    model, factor = dataclasses.replace(MODEL, prior=ej.Prior.unit_free()), 0.01
    before, after = model.bind(y), model.bind(y * [1, factor])
    moved = TRUTH | {"omega[b]": TRUTH["omega[b]"] + 0.1 * np.log(factor**2)}
    shifted = after.log_density(moved) + len(y) * np.log(factor)
    assert shifted == pytest.approx(before.log_density(TRUTH), abs=1e-7)
    places = [x.transform.inverse(x.theta(at)) for x, at in ((before, TRUTH), (after, moved))]
    np.testing.assert_allclose(*places, atol=1e-4)


def test_the_prior_is_normalised_below_the_cap(y):
    prior = ej.Prior.shrinkage(max_persistence=0.96)
    target = dataclasses.replace(MODEL, prior=prior).bind(y)
    values, sd = pd.Series(TRUTH), 0.1**0.5
    b = values[["B[a,a]", "B[b,b]"]].to_numpy()
    omega = values[["omega[a]", "omega[b]"]].to_numpy() - (1 - b) * np.log(y.var(ddof=0))
    expected = stats.norm.logpdf(omega, scale=10).sum() - np.log(2)
    expected += stats.norm.logpdf(values.filter(regex="^[AG]"), scale=sd).sum() + 2 * np.log(2)
    expected += stats.truncnorm.logpdf(b, 0, 0.96 / sd, scale=sd).sum()
    assert target.log_prior(TRUTH) == pytest.approx(expected)
    for outside in ({"B[a,a]": 0.97}, {"A[a,a]": -0.01}):
        assert target.log_prior(TRUTH | outside) == -np.inf


def test_garch_can_start_from_the_first_row_too(y):
    model = ej.Model(variance=ej.GARCH(asymmetric=True, start="first-row", het="x"))
    data = y[["a"]].assign(x=np.arange(1, 1251.0) % 3)
    params = plain.typical(model.bind(data))
    e = data["a"].to_numpy() - params["const[a]"]
    h = [np.mean(e**2)]
    for shock, x in zip(e[:-1], data["x"][1:], strict=True):
        arch = (params["A[a,a]"] + params["G[a,a]"] * (shock < 0)) * shock**2
        h.append(
            params["omega[a]"] * np.exp(params["het[a,x]"] * x) + arch + params["B[a,a]"] * h[-1]
        )
    expected = stats.norm.logpdf(e, scale=np.sqrt(h)).sum()
    assert model.at(params, data).log_likelihood == pytest.approx(expected, abs=1e-8)


@pytest.mark.long
def test_bayes_factors_find_its_direction(y):
    study = ej.causality(y, model=MODEL, seed=0)
    assert study.table["converged"].all() and study.table.index[0] == "a -> b only"
    assert study.posteriors["a -> b only"].summary().loc["A[b,a]", "mean"] < 0
