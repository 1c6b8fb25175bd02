"""A GPU gives the CPU's answers. `make test-gpu` runs these, and skips them without a card."""

import json
import subprocess
import sys
from dataclasses import replace

import holidays
import jax
import numpy as np
import pytest

import eccc_jax as ej

pytestmark = [pytest.mark.gpu, pytest.mark.filterwarnings("ignore::eccc_jax.DataWarning")]
CURRENCIES = ["GBP", "USD", "JPY", "CAD", "AUD", "SEK", "NOK", "PLN"]
GJR_DCC = ej.Model(
    variance=ej.GARCH(asymmetric=True), correlation=ej.DCC("sample"), errors=ej.StudentT()
)

BEKK = ej.Model(variance=ej.BEKK(), errors=ej.StudentT())
SPARSE = replace(ej.eccc(), prior=ej.Prior.sparse())
INFORMED = ej.GARCH(realised="realised", long_run=ej.MIDAS("slow", 3))


@pytest.fixture(autouse=True, scope="module")
def card():
    if jax.default_backend() != "gpu":
        pytest.skip("JAX has no GPU here")


def rates(count):
    return ej.datasets.ecb_returns(CURRENCIES[:count], "2008-08-15", "2013-12-31")


def with_gaps(count):
    return holidays.with_holidays(rates(count))


def with_inputs(count):
    """Add a realised variance of the first series, and a slow series."""
    y, rng = rates(count), np.random.default_rng(0)
    realised = (y["GBP"] ** 2).rolling(5, min_periods=1).mean() * rng.gamma(4, 0.25, len(y))
    return y.assign(
        realised=realised, slow=(y["GBP"] ** 2).groupby(y.index.to_period("M")).transform("mean")
    )


def on_both(job):
    """Run a job, with every answer that it asks for, on the GPU and then on the CPU."""
    for platform in ("gpu", "cpu"):
        with jax.default_device(jax.devices(platform)[0]):
            answer = job()
        yield answer


def assert_within_error(ours, theirs, value, error):
    gaps = (ours[value] - theirs[value]) / np.hypot(ours[error], theirs[error])
    assert np.abs(gaps).max(skipna=False) < 4.5


def assert_same_posterior(job):
    def answers():
        posterior = job()
        assert posterior.converged
        return posterior.summary(), posterior.evidence()

    (ours, found), (theirs, expected) = on_both(answers)
    assert_within_error(ours, theirs, "mean", "mcse")
    assert_within_error(ours, theirs, "sd", "mcse_sd")
    assert found.value == pytest.approx(expected.value, abs=4 * np.hypot(found.se, expected.se))


def test_the_causality_command(tmp_path):
    def run(device):
        data = ["--ecb", "GBP", "USD", "--start", "2008-08-15", "--end", "2013-12-31"]
        options = ["--seed", "0", "--device", device, "--save", tmp_path / f"{device}.nc"]
        command = [sys.executable, "-m", "eccc_jax", "causality", *data, *options]
        assert json.loads(subprocess.check_output([*command, "--format", "json"]))
        return ej.load(tmp_path / f"{device}.nc").posteriors

    ours, theirs = run("gpu"), run("cpu")
    for name, posterior in ours.items():
        found, expected = posterior.evidence(), theirs[name].evidence()
        assert posterior.converged
        assert found.value == pytest.approx(expected.value, abs=4 * np.hypot(found.se, expected.se))


@pytest.mark.parametrize(
    ("model", "data", "series", "sampler"),
    [
        pytest.param(ej.eccc(), rates, 2, "metropolis", id="the paper's"),
        pytest.param(GJR_DCC, rates, 3, "metropolis", id="GJR-DCC"),
        pytest.param(BEKK, rates, 2, "metropolis", id="BEKK"),
        pytest.param(GJR_DCC, with_gaps, 2, "metropolis", id="gaps"),
        pytest.param(GJR_DCC, rates, 3, "hmc", id="HMC"),
        pytest.param(GJR_DCC, rates, 8, "hmc", id="HMC of eight"),
        pytest.param(SPARSE, rates, 6, "hmc", id="the sparse prior"),
        pytest.param(ej.Model(errors=ej.StudentT()), rates, 2, "nuts", id="NUTS"),
    ],
)
def test_posteriors(model, data, series, sampler):
    assert_same_posterior(lambda: model.sample(data(series), seed=0, sampler=sampler))


def test_an_update():
    y = rates(2)
    assert_same_posterior(lambda: ej.eccc().sample(y[:-60], seed=0).update(y, seed=0))


@pytest.mark.parametrize("series", [2, 8])
@pytest.mark.parametrize("data", [rates, with_gaps])
def test_densities_and_gradients(data, series):
    def job():
        target = replace(GJR_DCC, mean=ej.VAR(1)).bind(data(series))
        values = holidays.params(CURRENCIES[:series], holiday_share=0.3)
        with jax.enable_x64(True):
            theta = np.array([values.get(name, 0.01) for name in target.names])
            return jax.device_get(jax.jit(jax.value_and_grad(target.log_density))(theta))

    for ours, theirs in zip(*on_both(job), strict=True):
        assert np.isfinite(theirs).all()
        np.testing.assert_allclose(ours, theirs, rtol=1e-8)


@pytest.mark.filterwarnings("ignore::eccc_jax.ConvergenceWarning")
@pytest.mark.parametrize(
    ("model", "data", "series", "method"),
    [
        pytest.param(GJR_DCC, rates, 3, "joint", id="joint"),
        pytest.param(GJR_DCC, rates, 8, "two-step", id="two-step"),
        pytest.param(GJR_DCC, rates, 8, "composite", id="composite"),
        pytest.param(GJR_DCC, with_gaps, 3, "two-step", id="gaps"),
        pytest.param(
            ej.Model(variance=ej.EGARCH(), correlation=ej.VCC()), rates, 2, "joint", id="EGARCH"
        ),
        pytest.param(ej.Model(variance=ej.BEKK()), rates, 2, "joint", id="BEKK"),
        pytest.param(
            replace(GJR_DCC, errors=ej.Copula(ej.StudentT(skew=True))),
            rates,
            2,
            "joint",
            id="copula",
        ),
        pytest.param(
            ej.Model(ej.VAR(ma=1, in_mean="volatility")), rates, 1, "joint", id="MA and premium"
        ),
        pytest.param(ej.Model(variance=INFORMED), with_inputs, 1, "joint", id="range and MIDAS"),
    ],
)
def test_estimates_and_their_forecasts(model, data, series, method):
    def job():
        fit = model.fit(data(series), method=method)
        forecast = fit.forecast(5, seed=0)
        return fit.params, fit.volatility(), forecast.covariance, forecast.value_at_risk(0.99)

    for ours, theirs in zip(*on_both(job), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize(("series", "periods"), [(2, None), (8, None), (3, ["2011"])])
def test_networks(series, periods):
    ours, theirs = on_both(lambda: ej.network(rates(series), periods=periods, seed=0).links())
    ours, theirs = (x.reset_index().set_index(["from", "to"]).sort_index() for x in (ours, theirs))
    allowed = 4.5 * np.hypot(ours["mcse"], theirs["mcse"]) + 0.005
    assert ((ours["probability"] - theirs["probability"]).abs() < allowed).all()


@pytest.mark.filterwarnings("ignore::eccc_jax.ConvergenceWarning")
def test_a_backtest():
    job = lambda: ej.backtest(GJR_DCC, rates(2), window=900, refit_every=250, seed=0)  # noqa: E731
    ours, theirs = on_both(job)
    np.testing.assert_allclose(ours.value_at_risk, theirs.value_at_risk, rtol=2e-3)
