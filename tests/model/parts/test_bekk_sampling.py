"""The unconstrained space of a full BEKK, a posterior that needs it, and runs saved without it."""

from functools import partial

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from small_study import FIXTURES

import eccc_jax as ej
from eccc_jax.inference.mcmc import run
from eccc_jax.runtime.compiling import compiled
from eccc_jax.storage import schema
from eccc_jax.storage.checkpoint import Checkpoint

FULL = ej.Model(ej.VAR(1), ej.BEKK(asymmetric=True))
MIXING = np.array([[1.0, 0.0, 0.0], [0.008, 0.006, 0.0], [-50.0, 30.0, 80.0]])
Y = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3)) @ MIXING.T, columns=list("abc"))


def links(*pairs):
    return [f"{key}[{y},{x}]" for key in "AGB" for y, x in pairs]


@compiled
def there_and_back(transform, u):
    theta, log_jacobian = transform.forward(u)
    slopes = jax.jacfwd(lambda u: transform.forward(u)[0])(u)
    return theta, log_jacobian, slopes, transform.inverse(theta)


@pytest.mark.parametrize(
    ("restrictions", "covered"),
    [
        ({}, 33),
        ({"zero": links("ac", "bc")}, 27),
        ({"zero": [*links("ab", "ac", "bc"), "C[c,c]", "ar1[a,b]"]}, 23),
        ({"zero": links("ba", "ca")}, 0),
        ({"zero": links("ab")}, 0),
        ({"zero": ["B[a,a]", "B[a,b]", "B[a,c]"]}, 0),
        ({"fixed": {"A[a,c]": 0.1}}, 0),
        ({"equal": [["A[a,b]", "A[a,c]"]]}, 0),
    ],
)
def test_the_transform_has_the_stated_jacobian_and_inverse(restrictions, covered):
    """A Jacobian that is wrong by a constant would leave the draws right and shift the evidence."""
    target = FULL.restrict(**restrictions).bind(Y)
    assert target.transform.bijectors[0].covers.sum() == covered
    size, scales = len(target.names), np.array([p.scale for p in target.parameters.free])
    for u in np.random.default_rng(1).normal(size=(3, size)) * [[0.05], [0.5], [2]]:
        _, log_jacobian, slopes, back = there_and_back(target.transform, target.parameters.pad(u))
        expected = np.linalg.slogdet(slopes[:size, :size] / scales[:, None])[1]
        assert log_jacobian == pytest.approx(expected + np.log(scales).sum(), abs=1e-6)
        np.testing.assert_allclose(back[:size], u, atol=1e-6)


def test_the_transform_reaches_coefficients_of_any_sign():
    target = FULL.bind(Y)
    scales = np.array([p.scale for p in target.parameters.free])
    inverse = compiled(lambda transform, theta: transform.inverse(theta))
    for theta in np.random.default_rng(2).normal(size=(20, len(scales))) * scales:
        again = there_and_back(target.transform, inverse(target.transform, theta))[0]
        np.testing.assert_allclose(again / scales, theta / scales, atol=1e-8)


def test_a_bounded_prior_keeps_its_own_map():
    prior = ej.Prior.diffuse().replace({"A": dist.Uniform(-1.0, 1.0)})
    transform = ej.Model(FULL.mean, FULL.variance, prior=prior).bind(Y).transform
    assert not transform.bijectors and np.isfinite(transform.upper).sum() == 9


def stop_in_warm_up(sample, path):
    """Leave a checkpoint of the warm-up's first stage."""
    save = Checkpoint.save

    def stop(self, warming):
        save(self, warming)
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run._Saver, "offer", lambda saver, state: saver.save(state()))
        patch.setattr(Checkpoint, "save", stop)
        sample(checkpoint=path)


@pytest.mark.long
def test_the_posterior_of_dax_and_cac_40_converges_even_if_interrupted(public_data, tmp_path):
    """It has several modes and a ring in C.

    The expected values and their errors are from 50,000 iterations in the coefficients themselves,
    whose R-hat stayed at 1.08.
    """
    y = pd.read_csv(public_data / "DaxCacNik.txt", sep=r"\s+")[["DAX", "CAC40"]].to_numpy()
    model = ej.Model(variance=ej.BEKK(), errors=ej.StudentT())
    sample = partial(model.sample, y, seed=0, max_iterations=10_000)
    stop_in_warm_up(sample, tmp_path / "run.nc")
    posterior = sample(checkpoint=tmp_path / "run.nc")
    assert posterior.converged and ej.load(tmp_path / "run.nc").run.transform == run.VERSION
    assert posterior.evidence().value == pytest.approx(-4313.40, abs=3 * 0.093)
    assert np.mean(posterior.draws["A[y2,y2]"] < 0) == pytest.approx(0.467, abs=3 * 0.021)


@pytest.mark.long
def test_modes_that_differ_in_a_sign_of_a_are_both_found():
    """Runs that find only the larger mode have a log evidence of -2498.88."""
    y = ej.datasets.ecb_returns(["AUD", "CAD"], "2008-08-15", "2013-12-31")
    posterior = ej.Model(variance=ej.BEKK(), errors=ej.StudentT()).sample(y, seed=0)
    smaller = np.mean(posterior.draws["A[CAD,CAD]"] < -0.09)
    assert posterior.converged and smaller > 0.25
    assert posterior.evidence().value + np.log1p(-smaller) == pytest.approx(-2498.88, abs=0.06)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::eccc_jax.ConvergenceWarning")
def test_a_released_run_goes_on_with_the_proposal_that_it_was_tuned_for(tmp_path):
    """Read in the present space, that proposal would have none of its jumps accepted."""
    ej.load(FIXTURES / "bekk.nc").save(tmp_path / "again.nc")
    saved = ej.load(tmp_path / "again.nc")
    kept, rates = saved.run.draws.shape[1], saved.extend(512).run.statistics["jump_acceptance_rate"]
    assert rates[:, kept:].mean() > rates[:, :kept].mean() / 10


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::eccc_jax.ConvergenceWarning")
def test_a_warm_up_resumes_in_the_space_in_which_it_began(tmp_path, monkeypatch):
    released = ej.load(FIXTURES / "bekk.nc")
    sample = partial(released.model.sample, released.target.table, seed=1, draws=16)
    with monkeypatch.context() as patch:
        patch.setattr(run, "VERSION", 1)
        unbroken = sample()
        stop_in_warm_up(sample, tmp_path / "run.nc")
    resumed = sample(checkpoint=tmp_path / "run.nc")
    assert resumed.run.transform == 1
    pd.testing.assert_frame_equal(resumed.draws, unbroken.draws, check_exact=True)


def test_a_stored_warm_up_that_names_no_space_is_in_the_first():
    assert schema.build(run.Warming, {"settings": None, "stage": {}}).transform == 1
