"""A GPU gives the CPU's answers. `make test-gpu` runs these, and skips them without a card."""

import json
import subprocess
import sys

import jax
import numpy as np
import pytest

import eccc_jax as ej

pytestmark = [pytest.mark.gpu, pytest.mark.filterwarnings("ignore::eccc_jax.DataWarning")]
CURRENCIES = ["GBP", "USD", "JPY", "CAD", "AUD", "SEK", "NOK", "PLN"]
GJR_DCC = ej.Model(
    variance=ej.GARCH(asymmetric=True), correlation=ej.DCC("sample"), errors=ej.StudentT()
)


@pytest.fixture(autouse=True, scope="module")
def card():
    if jax.default_backend() != "gpu":
        pytest.skip("JAX has no GPU here")


def rates(count):
    return ej.datasets.ecb_returns(CURRENCIES[:count], "2008-08-15", "2013-12-31")


def on_both(job):
    """Run a job, with every answer that it asks for, on the GPU and then on the CPU."""
    for platform in ("gpu", "cpu"):
        with jax.default_device(jax.devices(platform)[0]):
            answer = job()
        yield answer


def assert_within_error(ours, theirs, value, error):
    gaps = (ours[value] - theirs[value]) / np.hypot(ours[error], theirs[error])
    assert np.abs(gaps).max(skipna=False) < 4.5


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
    ("model", "series", "sampler"),
    [
        pytest.param(ej.eccc(), 2, "metropolis", id="the paper's"),
        pytest.param(GJR_DCC, 3, "metropolis", id="GJR-DCC"),
        pytest.param(
            ej.Model(variance=ej.BEKK(), errors=ej.StudentT()), 2, "metropolis", id="BEKK"
        ),
        pytest.param(GJR_DCC, 3, "hmc", id="HMC"),
        pytest.param(ej.Model(errors=ej.StudentT()), 2, "nuts", id="NUTS"),
    ],
)
def test_posteriors(model, series, sampler):
    def job():
        posterior = model.sample(rates(series), seed=0, sampler=sampler)
        return posterior.summary(), posterior.evidence()

    (ours, found), (theirs, expected) = on_both(job)
    assert_within_error(ours, theirs, "mean", "mcse")
    assert_within_error(ours, theirs, "sd", "mcse_sd")
    assert found.value == pytest.approx(expected.value, abs=4 * np.hypot(found.se, expected.se))


@pytest.mark.filterwarnings("ignore::eccc_jax.ConvergenceWarning")
@pytest.mark.parametrize(
    ("model", "series", "method"),
    [
        pytest.param(GJR_DCC, 3, "joint", id="joint"),
        pytest.param(GJR_DCC, 8, "two-step", id="two-step"),
        pytest.param(GJR_DCC, 8, "composite", id="composite"),
        pytest.param(ej.Model(variance=ej.EGARCH(), correlation=ej.VCC()), 2, "joint", id="EGARCH"),
        pytest.param(ej.Model(variance=ej.BEKK()), 2, "joint", id="BEKK"),
    ],
)
def test_estimates_and_their_forecasts(model, series, method):
    def job():
        fit = model.fit(rates(series), method=method)
        forecast = fit.forecast(5, seed=0)
        return fit.params, fit.volatility(), forecast.covariance, forecast.value_at_risk(0.99)

    for ours, theirs in zip(*on_both(job), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize("series", [2, 8])
def test_networks(series):
    ours, theirs = on_both(lambda: ej.network(rates(series), seed=0).links())
    ours, theirs = (x.reset_index().set_index(["from", "to"]).sort_index() for x in (ours, theirs))
    allowed = 4.5 * np.hypot(ours["mcse"], theirs["mcse"]) + 0.005
    assert ((ours["probability"] - theirs["probability"]).abs() < allowed).all()


@pytest.mark.filterwarnings("ignore::eccc_jax.ConvergenceWarning")
def test_a_backtest():
    job = lambda: ej.backtest(GJR_DCC, rates(2), window=900, refit_every=250, seed=0)  # noqa: E731
    ours, theirs = on_both(job)
    np.testing.assert_allclose(ours.value_at_risk, theirs.value_at_risk, rtol=2e-3)
