"""A mean with a state, which sees the variance, is one class. A plain loop gives its answers."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eccc_jax as ej
from eccc_jax.model.blocks import Block, Parameter, ParameterGroup

MA, PREMIUM = ParameterGroup("ma", "level"), ParameterGroup("premium", "level")
SERIES = ["a", "b"]
VALUES = {"const": [0.1, -0.1], "ma": [0.5, -0.3], "premium": [0.2, 0.4], "omega": [0.1, 0.2]}
PARAMS = {f"{key}[{y}]": x[i] for key, x in VALUES.items() for i, y in enumerate(SERIES)}
PARAMS |= {"A[a,a]": 0.1, "A[b,b]": 0.1, "B[a,a]": 0.8, "B[b,b]": 0.8, "rho[b,a]": 0.5}
CONST, THETA, LAMBDA, OMEGA = map(np.array, VALUES.values())
R = np.array([[1, 0.5], [0.5, 1]])


class Premium(ej.VAR):
    """r = const + ma e[t-1] + premium h + e."""

    has_feedback = True

    def blocks(self, columns):
        def block(group):
            names = enumerate(columns.series)
            own = [Parameter(f"{group.name}[{y}]", group, (i,), equation=i) for i, y in names]
            return Block(group.name, (len(own),), own)

        return [*super().blocks(columns), block(MA), block(PREMIUM)]

    def initial(self, p):
        return jnp.zeros_like(p["ma"])

    def feedback(self, p, state, variance):
        return p["ma"] * state + p["premium"] * variance

    def update(self, p, state, shock):
        return shock


MODEL = ej.Model(Premium(), ej.GARCH(start="unconditional"))


@pytest.fixture(scope="module")
def returns():
    return MODEL.simulate(PARAMS, 1250, seed=0)


def plain_loop(y):
    """Give each date's shocks and variances, and the variances that follow."""
    shocks, variances, e, h = [], [], np.zeros(2), OMEGA / 0.1
    for row in y.to_numpy():
        e = row - CONST - THETA * e - LAMBDA * h
        shocks.append(e)
        variances.append(h)
        h = OMEGA + 0.1 * e**2 + 0.8 * h
    return np.array(shocks), np.array(variances), h


def test_its_likelihood_and_paths_are_those_of_the_plain_loop(returns):
    fit, (e, h, _) = MODEL.at(PARAMS, returns), plain_loop(returns)
    np.testing.assert_allclose(fit.residuals(), e, atol=1e-10)
    terms = stats.multivariate_normal(cov=R).logpdf(e / np.sqrt(h)) - np.log(h).sum(1) / 2
    assert fit.log_likelihood == pytest.approx(terms[1:].sum(), abs=1e-7)


def test_its_forecasts_are_simulated_and_match_the_closed_form(returns):
    paths, (e, _, h) = 40_000, plain_loop(returns)
    forecast = MODEL.at(PARAMS, returns).forecast(2, paths=paths, seed=0)
    later = OMEGA + 0.9 * h
    np.testing.assert_allclose(forecast.mean.loc[1], CONST + THETA * e[-1] + LAMBDA * h)
    np.testing.assert_allclose(forecast.volatility.loc[1], np.sqrt(h))
    variance = later + THETA**2 * h + LAMBDA**2 * 2 * (0.1 * h) ** 2
    gaps = (forecast.mean.loc[2] - CONST - LAMBDA * later) / np.sqrt(variance / paths)
    assert gaps.abs().max() < 4
    np.testing.assert_allclose(forecast.volatility.loc[2] ** 2, variance, rtol=6 / paths**0.5)
    assert forecast.exact[0].all() and not forecast.exact[1].any()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["joint", "two-step"])
def test_its_parameters_are_recovered(returns, method):
    fit = MODEL.fit(returns, method=method)
    assert ((fit.params - pd.Series(PARAMS)) / fit.std_errors).abs().max(skipna=False) < 4
