"""Files of format 2 open with the answers that the release which wrote them gave.

That release made the files in format2 from the bundled exchange rates, and answers.json there is
what `answers` gave for each under it. None of these may be made anew.
"""

import json

import numpy as np
import pytest
from small_study import FIXTURES

import eccc_jax as ej

FOLDER = FIXTURES.with_name("format2")
WEIGHTS = {"GBP": 0.7, "USD": -0.3}
pytestmark = pytest.mark.filterwarnings(
    "ignore::eccc_jax.ConvergenceWarning", "ignore:There are too few violations"
)


def of_composite(fit):
    """It has a shrunk target and Student-t errors, and has filtered later observations."""
    forecast = fit.forecast(3, paths=4000, seed=0)
    return {
        "params": fit.params,
        "volatility": fit.volatility()[::50],
        "covariance": fit.covariance(fit.volatility().index[-1]),
        "value at risk": fit.value_at_risk(0.99, WEIGHTS)[::50],
        "weights": fit.minimum_variance_weights()[::50],
        "forecast": forecast.covariance,
        "forecast shortfall": forecast.expected_shortfall(0.975, WEIGHTS),
    }


def of_backtest(test):
    return {
        "fits": test.fits,
        "value at risk": test.value_at_risk[::20],
        "summary": test.summary(),
        "covariance": test.covariance()[::20],
        "hedge ratios": test.hedge_ratios("USD")[::20],
    }


def of_vecm(fit):
    forecast = fit.forecast(3, seed=0)
    return {
        "summary": fit.summary().iloc[:, :2],
        "trace test": fit.cointegration_test(),
        "means": fit.fitted_means()[::50],
        "volatility": fit.volatility()[::50],
        "forecast mean": forecast.mean,
        "forecast volatility": forecast.volatility[:2],
    }


def of_network(net):
    """Its series have holidays, a late listing and a closing order."""
    return {
        "links": net.links(),
        "summary": net.summary()[["receives", "mcse", "converged"]],
        "common": net.common,
        "observations": net.observations,
        "levels": net.levels()[::25],
    }


ANSWERS = {
    "composite.nc": of_composite,
    "backtest.nc": of_backtest,
    "composite_backtest.nc": of_backtest,
    "vecm.nc": of_vecm,
    "ragged_network.nc": of_network,
}


def answers(name):
    tables = ANSWERS[name](ej.load(FOLDER / name))
    return {key: np.asarray(table, dtype=float).tolist() for key, table in tables.items()}


@pytest.mark.slow
@pytest.mark.parametrize("name", ANSWERS)
def test_a_file_gives_the_answers_that_it_gave(name):
    expected, found = json.loads((FOLDER / "answers.json").read_text())[name], answers(name)
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        # Standard errors come from differences, whose last digits depend on the processor.
        np.testing.assert_allclose(found[key], values, rtol=1e-4, atol=1e-9, err_msg=key)


@pytest.mark.parametrize("name", ANSWERS)
def test_a_file_saves_again_in_the_present_format(name, tmp_path):
    (loaded := ej.load(FOLDER / name)).save(tmp_path / name)
    assert repr(ej.load(tmp_path / name)) == repr(loaded)
