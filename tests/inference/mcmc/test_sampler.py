"""What `sample` promises beyond the right distribution."""

import os
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eccc_jax as ej
from eccc_jax.inference.mcmc.diagnostics import diagnose
from eccc_jax.inference.mcmc.run import _review, tail_warning
from eccc_jax.runtime.shared_arviz import az

unconverged = pytest.mark.filterwarnings("ignore::eccc_jax.ConvergenceWarning")


@unconverged
def test_a_seed_repeats_and_a_run_extends_as_if_unbroken(paper):
    whole = ej.eccc().sample(paper, chains=5, draws=40, thin=2, seed=3)
    assert whole.draws.index.levshape == (5, 40)
    part = ej.eccc().sample(paper, chains=5, draws=13, thin=2, seed=whole.seed)
    pd.testing.assert_frame_equal(part.extend(27).draws, whole.draws, check_exact=True)
    assert not np.allclose(
        ej.eccc().sample(paper, chains=5, draws=40, thin=2, seed=4).draws, whole.draws
    )


def test_past_the_budget_it_says_so_and_what_to_try(paper):
    with pytest.warns(
        ej.ConvergenceWarning, match=r"R-hat is 1\.\d+ for .*max_iterations above 40"
    ):
        posterior = ej.eccc().sample(paper, seed=0, max_iterations=40)
    assert posterior.finished
    assert not posterior.converged
    with pytest.warns(ej.ConvergenceWarning, match="cannot be trusted"):
        assert not ej.compare({"short": posterior})["converged"].any()


def test_it_keeps_sampling_until_it_converges(paper):
    posterior = ej.eccc().sample(paper, seed=0, thin=1)
    assert posterior.converged
    assert posterior.draws.index.levshape[1] > 256


@unconverged
@pytest.mark.slow
def test_the_plain_walk_takes_the_users_start_and_proposal(paper, posterior):
    start, covariance = posterior.draws.mean(), posterior.draws.cov()
    backwards = pd.DataFrame([start[::-1]] * 32)
    walk = ej.eccc().sample(
        paper, seed=0, jumps=False, chains=32, draws=300, warmup=0,
        start=backwards, proposal_cov=covariance.iloc[::-1], proposal_scale=1e-10,
    )  # fmt: skip
    np.testing.assert_allclose(walk.draws.xs(0, level="draw"), np.tile(start, (32, 1)), atol=1e-3)
    # Steps this short are all accepted, so they are the proposal's: t(5) of scale c Omega_q.
    steps = np.diff(walk.draws.to_numpy().reshape(32, 300, -1), axis=1).reshape(-1, len(start))
    distances = (steps @ np.linalg.inv(1e-10 * covariance) * steps).sum(1) / len(start)
    assert stats.kstest(distances, stats.f(len(start), 5).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chains": 0}, "chains must be a whole number"),
        ({"draws": 2.5}, "draws must be a whole number"),
        ({"seed": -1}, "seed must be"),
        ({"sampler": "nut"}, "Did you mean 'nuts'"),
        ({"sampler": "nuts", "jumps": False}, "do not apply"),
        ({"proposal_scale": 0}, "positive"),
        ({"proposal_cov": np.eye(3)}, "18 x 18"),
        ({"proposal_cov": np.ones((18, 18))}, "positive definite"),
        ({"proposal_cov": pd.DataFrame(np.eye(18)).add_prefix("x")}, "Label both axes"),
        ({"start": np.full(18, 0.5)}, "nu must be above 2"),
        ({"start": np.r_[np.full(17, 0.5), 5]}, "persistence"),
        ({"draws": 10**9}, "GiB"),
    ],
)
def test_bad_settings_are_refused(paper, options, message):
    with pytest.raises(ej.ModelError, match=message):
        ej.eccc().sample(paper, **options)


def test_a_run_goes_on_for_its_tails_and_then_warns_of_them(unbroken):
    target, rng = unbroken.target, np.random.default_rng(0)

    def review(lag_weight, far, spent=0.5):
        x = rng.normal(size=(64, 300, len(target.names)))
        x[:, 1:] += lag_weight * x[:, :-1]
        x[: len(far), 0, 1] = far
        iterations, diagnostics = int(spent * unbroken.run.settings.max_iterations), diagnose(x)
        run = unbroken.run._replace(draws=x, goal=300, iterations=iterations, finished=False)
        assert diagnostics.passed
        return _review(target, run, diagnostics), tail_warning(target, run, diagnostics)

    ended, warning = review(1.0, [])
    assert (ended.finished, warning) == (True, None)
    going_on, _ = review(1.0, [300.0] * 3)
    assert (going_on.finished, going_on.goal > 300) == (False, True)
    ended, warning = review(0.0, [300.0] * 3)
    assert ended.finished
    assert f"sd of {target.names[1]} has a Monte Carlo error of 2" in warning
    # If k equal draws make all of the variance, the sd has an error of 1 / (2 sqrt(k)).
    # From 6.25% to 5% takes 1.56 times as long, so the run goes on if its budget allows that.
    assert not review(0.0, [300.0] * 64, spent=0.5)[0].finished
    ended, warning = review(0.0, [300.0] * 64, spent=0.8)
    assert ended.finished
    assert "error of 6%" in warning


def test_arviz_reads_the_posterior(paper, study, posterior):
    data = posterior.to_arviz()
    carried = data.posterior["A"].sel(equation="USD", source="GBP")
    np.testing.assert_array_equal(np.ravel(carried), posterior.draws["A[USD,GBP]"])
    assert float(az.rhat(data)["B"].max()) <= 1.01
    assert len(az.summary(study.posteriors["none"].to_arviz())) == 14
    first = ej.eccc().bind(paper).log_density(posterior.draws.iloc[0])
    assert float(data.sample_stats["lp"][0, 0]) == pytest.approx(first)
    assert 0 < data.sample_stats["acceptance_rate"].mean() < 1


@unconverged
def test_pointwise_log_likelihoods_add_up(paper):
    posterior = ej.eccc().sample(paper, seed=0, chains=2, draws=3)
    pointwise = posterior.to_arviz(log_likelihood=True).log_likelihood["returns"]
    assert (pointwise["date"].values == paper.index[1:].values).all()
    whole = ej.eccc().bind(paper).log_likelihood(posterior.draws.iloc[-1])
    assert float(pointwise[-1, -1].sum()) == pytest.approx(whole)


@unconverged
def test_restrictions_and_other_data_share_the_compilation(posterior, caplog):
    other = ej.datasets.ecb_returns(["SEK", "NOK"], "2008-08-20", "2013-12-31")
    with jax.log_compiles():
        ej.eccc().restrict(["ar1[SEK,NOK]", "B[NOK,SEK]"], {"nu": 7}).sample(other, seed=0, draws=5)
        jax.jit(lambda x: x + 1)(0.0)
    assert sum(record.message.startswith("Compiling") for record in caplog.records) == 1


@pytest.mark.slow
def test_draws_do_not_depend_on_cores_or_devices():
    script = """
import hashlib, os, sys, warnings
if sys.argv[1] == "1":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
import jax, eccc_jax as ej
from eccc_jax.runtime.threads import in_parallel
warnings.simplefilter("ignore")
y = ej.datasets.ecb_returns(["USD"], "2008", "2008")
draws = ej.eccc().sample(y, seed=0, chains=96, draws=20).draws
used = set(in_parallel(lambda k: jax.numpy.ones(k).device, range(6)))
print(len(used), hashlib.sha256(draws.to_numpy().tobytes()).hexdigest(), jax.config.jax_enable_x64)
"""
    one, three = (
        subprocess.check_output(
            [sys.executable, "-c", script, n],
            env=os.environ | {"JAX_NUM_CPU_DEVICES": n},
            text=True,
        ).split()
        for n in "13"
    )
    assert (one[0], three[0]) == ("1", "3")
    assert one[1:] == three[1:]
    assert one[2] == "False"
