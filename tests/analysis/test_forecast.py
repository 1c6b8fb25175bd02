import numpy as np
import pandas as pd
import pytest
from cases import CASES, RICH, SKEW_GJR, assert_mean, result, returns, spread_draws
from numpy.testing import assert_allclose, assert_array_equal
from plain import Loop, correlation

import eccc_jax as ej
from eccc_jax.results.result import Result

HORIZON = 6


def products(paths):
    apart = paths - paths.mean(0)
    return apart[..., :, None] * apart[..., None, :]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_forecasts_agree_with_an_independent_simulation(case):
    forecast = result(case).forecast(HORIZON, seed=0)
    future = Loop(CASES[case][1]).future(returns(case), HORIZON, 300_000)
    assert np.shape(forecast.mean) == (HORIZON, 2)
    assert np.shape(forecast.covariance) == (HORIZON, 2, 2)
    for paths in (future, forecast.paths.to_numpy()):
        assert_mean(paths, forecast.mean)
        assert_mean(products(paths), forecast.covariance)
    total = future.sum(1)  # A best hedge leaves a position that is uncorrelated with it.
    hedged = total[:, 1] - forecast.hedge_ratios("a").loc[HORIZON, "b"] * total[:, 0]
    assert_mean(products(np.column_stack([hedged, total[:, 0]]))[:, 0, 1], 0)


@pytest.mark.parametrize("case", CASES)
def test_exact_entries_are_those_that_no_seed_moves(case):
    a, b = (result(case).forecast(HORIZON, paths=4000, seed=seed) for seed in (1, 2))
    assert_array_equal(np.isclose(a.covariance, b.covariance, rtol=1e-12, atol=0), a.exact)
    assert_array_equal(result(case).forecast(HORIZON, paths=4000, seed=1).paths, a.paths)


@pytest.mark.parametrize("case", CASES)
def test_volatility_is_the_root_of_the_covariances_diagonal(case):
    draws = {"draws": spread_draws()} if case == "plain" else {}
    forecast = result(case, **draws).forecast(HORIZON, paths=4000, seed=1)
    assert_allclose(forecast.volatility**2, np.diagonal(forecast.covariance, axis1=1, axis2=2))


def test_a_var2_forecast_follows_its_companion_form():
    loop, y = Loop(RICH), returns("rich").to_numpy()
    companion = np.block([[loop.ar1, loop.ar2], [np.eye(2), np.zeros((2, 2))]])
    powers = [np.linalg.matrix_power(companion, k) for k in range(HORIZON + 1)]
    centre = np.tile(np.linalg.solve(np.eye(2) - loop.ar1 - loop.ar2, loop.const), 2)
    means = [(centre + power @ (np.r_[y[-1], y[-2]] - centre))[:2] for power in powers[1:]]
    assert_allclose(result("rich").forecast(HORIZON).mean, means)

    still = RICH | {name: 0.0 for name in RICH if name[0] in "AGB" or name == "corr_a"}
    shocks = loop.target * np.sqrt(np.outer(loop.omega, loop.omega))
    covariances = np.cumsum([x[:2, :2] @ shocks @ x[:2, :2].T for x in powers[:-1]], axis=0)
    forecast = result("rich", draws=[still]).forecast(HORIZON, paths=100, seed=0)
    assert_allclose(forecast.covariance, covariances)


def test_far_forecasts_reach_the_long_run_variance():
    loop = Loop(CASES["plain"][1])
    far = result("plain").forecast(400, paths=100, seed=0).covariance[-1]
    assert_allclose(np.diag(far), np.linalg.solve(np.eye(2) - loop.A - loop.B, loop.omega))


def test_skewed_errors_move_the_long_run_variance():
    loop = Loop(SKEW_GJR)
    z = loop.errors(2_000_000, np.random.default_rng(0)) @ np.linalg.cholesky(loop.target).T
    below = np.minimum(z, 0) ** 2
    implied = (result("skew-gjr").persistence().persistence["a"] - 0.87) / 0.15
    assert implied > 0.55
    assert_mean(below[:200_000, 0], implied)


def test_a_posterior_forecast_includes_the_spread_of_the_means():
    draws, y = spread_draws(), returns("plain")
    forecast = result("plain", draws=draws).forecast(HORIZON, seed=0)
    loops = [Loop(values) for values in draws]
    states = [[x[-1] for x in loop.filter(y)[1:]] for loop in loops]
    future = np.concatenate(
        [
            loop.run(*state, y.to_numpy()[-2:], HORIZON, 10_000, seed)
            for seed, (loop, state) in enumerate(zip(loops, states, strict=True))
        ]
    )
    for paths in (future, forecast.paths.to_numpy()):
        assert_mean(products(paths), forecast.covariance)
    each = [correlation(q) * np.sqrt(h.prod()) for h, q in states]
    limits = [end[0, 0, 1] for end in forecast.interval("covariance", 0.8)]
    assert_allclose(limits, np.quantile(each, [0.1, 0.9]))


def test_minimum_variance_weights_follow_the_two_asset_formula():
    forecast = result("plain").forecast(HORIZON, paths=4000, seed=0)
    (a, c), (_, b) = forecast.covariance.to_numpy().sum(0)
    weight = (b - c) / (a + b - 2 * c)
    assert_allclose(forecast.minimum_variance_weights().loc[HORIZON], [weight, 1 - weight])


def middle(target):
    """An admissible theta for any model."""
    by_group = {"omega": 0.1, "A": 0.05, "B": 0.6, "rho": 0.3, "skew": 0.8, "delta": 1.4}
    return target.theta({p.name: by_group.get(p.group_name, 0.1) for p in target.parameters.free})


@pytest.mark.parametrize(
    ("model", "columns"),
    [
        (
            ej.Model(
                ej.VAR(1, constant=False, exog="x"),
                ej.GARCH(arch=[1, 3], het="x", start="unconditional"),
                errors=ej.GED(skew=True),
                hold_back=5,
            ),
            "ax",
        ),
        (ej.Model(variance=ej.GARCH(start="backcast"), correlation=ej.VCC()), "abcdef"),
        (ej.Model(ej.VAR(constant=False), ej.GARCH(0, 0), ej.DCC("sample")), "abc"),
    ],
    ids=["one series with regressors", "six series", "no variance dynamics"],
)
def test_every_answer_works_for_other_parts(model, columns):
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(300, len(columns))), columns=[*columns])
    target = model.bind(y[:297])
    fit, series = Result(target, middle(target)[None]), list(target.series)
    regressors = y[297:] if model.regressors else None
    forecast, carried = (
        fit.forecast(3, regressors=regressors, paths=20_000, seed=0),
        fit.filter(y[297:]),
    )
    assert_allclose(forecast.covariance[0], carried.covariance()[-3])
    assert_array_equal(carried.covariance()[:-3], fit.covariance())
    assert_mean(forecast.paths.to_numpy(), forecast.mean)
    assert_mean(products(forecast.paths.to_numpy()), forecast.covariance)
    assert_allclose(fit.spillovers(200).shares, 100 * np.eye(len(series)))
    table = fit.persistence().loc[series]
    if model.regressors:
        response = fit.spillovers(200).responses[:, 0, 0].to_numpy()
        assert_allclose((response[-1] / response[-2]) ** table.half_life, 0.5)
        assert_allclose(table.long_run_variance, 0.1 * np.exp(0.1 * y.x[5:297]).mean() / 0.3)
        with pytest.raises(ej.ModelError, match="needs the values of x"):
            fit.forecast(3)
        with pytest.raises(ej.DataError, match="has 3 rows; expected 4"):
            fit.forecast(4, regressors=regressors)


def test_a_forecast_past_the_limits_is_refused_at_once():
    with pytest.raises(ej.ModelError, match=r"horizon.* limit of 200,000"):
        result("plain").forecast(10**9)
    with pytest.raises(ej.ModelError, match=r"would take .* shorter horizon"):
        result("plain").forecast(200_000, paths=10**9)
    with pytest.raises(ej.ModelError, match=r"would take .* fewer paths"):
        result("plain").forecast(HORIZON, paths=10**8).value_at_risk()
    with pytest.raises(ej.ModelError, match="no regressors"):
        result("plain").forecast(regressors=[1.0])
