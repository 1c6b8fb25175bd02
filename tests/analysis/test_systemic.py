import numpy as np
import plain
import pytest
from cases import CASES, assert_mean, result, returns, spread_draws
from numpy.testing import assert_allclose
from plain import Loop
from scipy import integrate, optimize, stats

import eccc_jax as ej
from eccc_jax.analysis.risk.systemic import MEASURES

SYSTEM = np.array([0.3, 0.7])


def losses(found):
    """Stack the losses as (measure, date, series)."""
    return np.array([getattr(found, name) for name in MEASURES])


def assert_holds_in(future, found, t, event):
    """The measures have their stated meaning among returns that the plain loop simulated."""
    loss, system = -future[:, 0], -future @ SYSTEM
    limit, covar, delta, mes = losses(found)[:, t, 0]
    if event == "at":
        distress = abs(loss - limit) < 0.08 * loss.std()
        usual = abs(loss - np.median(loss)) < 0.08 * loss.std()
    else:
        distress, usual = loss >= limit, abs(stats.zscore(loss)) <= 1
    assert_mean(loss > limit, 0.1)
    assert_mean(system[distress] > covar, 0.1)
    assert_mean(system[usual] > covar - delta, 0.1)
    assert_mean(loss[system >= np.quantile(system, 0.9)], mes)


def normal_losses(params):
    h, mean = plain.filtered(CASES["plain"][0], params, returns("plain"))[1], Loop(params).const
    own, system = np.sqrt(np.diagonal(h, 0, 1, 2)), np.sqrt(SYSTEM @ h @ SYSTEM)[:, None]
    rho, z = h @ SYSTEM / own / system, stats.norm.ppf(0.95)
    covar = system * z * (rho + np.sqrt(1 - rho**2)) - mean @ SYSTEM
    mes = rho * own * stats.norm.pdf(z) / 0.05 - mean
    return np.array([own * z - mean, covar, rho * system * z, mes])


def test_normal_errors_give_the_closed_forms_with_their_bands():
    expected = np.array([normal_losses(x) for x in spread_draws()])
    found = result("plain", draws=spread_draws()).systemic_risk(SYSTEM)
    assert_allclose(losses(found), expected.mean(0))
    assert_allclose(found.table.T, expected.mean((0, 2)))
    assert_allclose(found.interval("mes", 0.8), np.quantile(expected[:, 3], [0.1, 0.9], axis=0))
    means = expected.mean(2).swapaxes(1, 2)
    assert_allclose(found.interval("table", 0.8), np.quantile(means, [0.1, 0.9], axis=0))


def test_a_posterior_forecast_conditions_the_mixture_of_its_draws():
    y, normals = returns("plain"), []
    for loop in map(Loop, spread_draws()):
        h = loop.filter(y)[1][-1]
        normals.append(stats.multivariate_normal(loop.const, loop.target * np.sqrt(np.outer(h, h))))
    forecast = result("plain", draws=spread_draws()).forecast()
    found, grid = forecast.systemic_risk("b"), np.linspace(-20, 20, 40_001)
    assert list(found.covar) == ["a"]
    assert_allclose(found.value_at_risk["a"], forecast.value_at_risk(0.95)["a"])

    def quantile_of_b(a):
        density = sum(
            normal.pdf(np.column_stack([np.full_like(grid, a), grid])) for normal in normals
        )
        below = integrate.cumulative_trapezoid(density, grid, initial=0)
        return np.interp(0.05, below / below[-1], grid)

    of_a = stats.norm(*np.transpose([(x.mean[0], np.sqrt(x.cov[0, 0])) for x in normals]))
    median = optimize.brentq(lambda x: of_a.cdf(x).mean() - 0.5, -5, 5)
    distressed = quantile_of_b(-found.value_at_risk["a"][1])
    assert_allclose(found.covar["a"], -distressed, rtol=1e-5)
    assert_allclose(found.delta_covar["a"], quantile_of_b(median) - distressed, rtol=1e-5)
    future = np.concatenate(
        [normal.rvs(20_000, random_state=k) for k, normal in enumerate(normals)]
    )
    assert_mean(
        -future[-future[:, 1] >= forecast.value_at_risk(0.95)["b"][1], 0], found.mes["a"][1]
    )


@pytest.mark.slow
@pytest.mark.parametrize(("case", "event"), [("rich", "at"), ("rich", "beyond"), ("skew", "at")])
def test_other_errors_and_events_agree_with_simulation(case, event):
    y = returns(case)
    fit, loop = result(case, y[:-1]), Loop(CASES[case][1])
    _, h, q = loop.filter(y[:-1])
    by_date = fit.filter(y[-1:]).systemic_risk(SYSTEM, 0.9, event=event, paths=400_000, seed=0)
    future = loop.run(h[-1], q[-1], y.to_numpy()[-3:-1], 6, 60_000, seed=2)
    assert_holds_in(future[:, 0], by_date, -1, event)
    ahead = fit.forecast(6, paths=200_000, seed=0).systemic_risk(SYSTEM, 0.9, event=event)
    for t in (0, 5):
        assert_holds_in(future.cumsum(1)[:, t], ahead, t, event)


@pytest.mark.slow
def test_simulated_bands_hold_the_uncertainty_of_the_errors_shape():
    draws = [CASES["skew"][1] | {"skew[a]": skew} for skew in (0.5, 0.8, 1.6)]
    asked = {"system": SYSTEM, "level": 0.9, "paths": 400_000, "seed": 0}
    alone = [result("skew", draws=[x]).systemic_risk(**asked).mes for x in draws]
    lower, upper = result("skew", draws=draws).systemic_risk(**asked).interval("mes", 0.99)
    assert (alone[0]["a"] > 1.3 * alone[2]["a"]).all()
    assert_allclose([lower["a"], upper["a"]], [alone[2]["a"], alone[0]["a"]], rtol=0.06)


def test_the_event_is_stated_and_mistakes_are_named():
    fit = result("plain")
    assert "is b. CoVaR is its 99% value at risk, given that the series is exactly at" in (
        fit.systemic_risk("b", 0.01).event
    )
    assert "equally weighted" in repr(fit.systemic_risk())
    assert_allclose(
        fit.systemic_risk({"a": 2}).covar["a"], 2 * fit.systemic_risk().value_at_risk["a"], 1e-5
    )
    for call, message in (
        (lambda: fit.systemic_risk("c"), "system='c' is not known"),
        (lambda: fit.systemic_risk(event="below"), "event='below' is not known"),
        (lambda: fit.forecast().systemic_risk().interval("covar"), "no interval"),
    ):
        with pytest.raises(ej.ModelError, match=message):
            call()
    with pytest.warns(ej.ConvergenceWarning, match="paths=8000"):
        fit.forecast(6, paths=4000, seed=0).systemic_risk()
