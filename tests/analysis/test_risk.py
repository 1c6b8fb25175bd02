import numpy as np
import pytest
from cases import CASES, assert_mean, result, returns, spread_draws
from numpy.testing import assert_allclose, assert_array_equal
from plain import Loop
from scipy import integrate, stats

import eccc_jax as ej

WEIGHTS = np.array([0.7, -0.3])


@pytest.mark.parametrize("case", ["rich", "skew"])
def test_risk_has_its_nominal_coverage_over_several_days(case):
    forecast = result(case).forecast(6, seed=0)
    daily = Loop(CASES[case][1]).future(returns(case), 6, 20_000)
    for cumulative, future in ((True, daily.cumsum(1)), (False, daily)):
        for weights, loss in ((WEIGHTS, -future @ WEIGHTS), (None, -future)):
            limit = forecast.value_at_risk(0.95, weights, cumulative=cumulative).to_numpy()
            assert_mean(loss > limit, 0.05)
            shortfall = forecast.expected_shortfall(0.95, weights, cumulative=cumulative)
            assert_mean(limit + np.maximum(loss - limit, 0) / 0.05, shortfall)


@pytest.mark.parametrize(("case", "draws"), [("rich", None), ("plain", spread_draws())])
def test_one_day_risk_matches_quadrature(case, draws):
    y, moments = returns(case).to_numpy(), []
    for loop in map(Loop, draws or [CASES[case][1]]):
        _, h, q = loop.filter(y)
        scaled = WEIGHTS * np.sqrt(h[-1] / np.diag(q[-1]))
        moments.append((loop.mean(y[-1], y[-2]) @ WEIGHTS, np.sqrt(scaled @ q[-1] @ scaled)))
    mean, sd = np.transpose(moments)
    predictive = stats.norm(mean, sd) if draws else stats.t(10, mean, sd * np.sqrt(0.8))
    forecast = result(case, draws=draws).forecast()
    limit = forecast.value_at_risk(0.99, WEIGHTS)[1]
    assert_allclose(predictive.cdf(-limit).mean(), 0.01)
    beyond = integrate.quad(lambda x: -x * predictive.pdf(x).mean(), -np.inf, -limit)[0] / 0.01
    assert_allclose(forecast.expected_shortfall(0.99, WEIGHTS)[1], beyond, rtol=1e-6)


def test_levels_and_weights_have_one_meaning():
    forecast = result("plain").forecast(6, paths=4000, seed=0)
    assert_array_equal(forecast.value_at_risk(0.05), forecast.value_at_risk(0.95))
    assert_allclose(forecast.value_at_risk(0.95, {"b": 2}), 2 * forecast.value_at_risk(0.95)["b"])
    for level, weights, message in (
        (95, None, "name a tail"),
        (0.5, None, "name a tail"),
        (0.95, {"c": 1}, "not a series"),
        (0.95, [1, 1, 1], "2 numbers"),
        (0.95, [1, np.nan], "finite"),
        (0.95, [0, 0], "zero"),
    ):
        with pytest.raises(ej.ModelError, match=message):
            forecast.value_at_risk(level, weights)
    with pytest.warns(ej.ConvergenceWarning, match="paths=20000"):
        forecast.value_at_risk(0.999)
