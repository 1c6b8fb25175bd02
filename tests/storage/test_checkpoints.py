import os
import shutil
import signal
import subprocess
import sys
import time

import numpyro.distributions as dist
import pandas as pd
import pytest
from small_study import DIAGONAL, FIXTURES, MODEL, Y

import eccc_jax as ej
from eccc_jax.storage.checkpoint import Checkpoint

# It waits after the first checkpoint that has draws, so that the kill finds the run unfinished.
TO_BE_KILLED = """
import sys
from small_study import DIAGONAL, Y
from eccc_jax.storage.checkpoint import Checkpoint

save = Checkpoint.save
Checkpoint.save = lambda self, run: hasattr(run, "draws") and (save(self, run), sys.stdin.read())
DIAGONAL.sample(Y, seed=3, checkpoint=sys.argv[1])
"""


@pytest.fixture
def no_warm_up(monkeypatch):
    monkeypatch.delattr("eccc_jax.results.posterior.begin")


@pytest.mark.slow
def test_a_killed_run_resumes_with_the_same_draws(unbroken, no_warm_up, tmp_path):
    path = tmp_path / "run.nc"
    command = [sys.executable, "-c", TO_BE_KILLED, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as child:
        while child.poll() is None and not path.exists():
            time.sleep(0.05)
        child.kill()
    assert child.returncode == -signal.SIGKILL

    left = ej.load(path)
    assert not left.finished
    assert len(left.draws) < len(unbroken.draws)
    resumed, again = left.resume(), DIAGONAL.sample(Y, seed=3, checkpoint=path)
    without_seed = DIAGONAL.sample(Y, checkpoint=path)
    for posterior in (resumed, again, without_seed, ej.load(path)):
        assert posterior.converged
        pd.testing.assert_frame_equal(posterior.draws, unbroken.draws, check_exact=True)


@pytest.mark.parametrize("progress", ["heat", "rounds"])
def test_a_run_stopped_in_warm_up_goes_on_from_there(unbroken, tmp_path, monkeypatch, progress):
    path, save = tmp_path / "run.nc", Checkpoint.save

    def stop(self, run):
        if run.stage[progress]:
            save(self, run)
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("eccc_jax.inference.mcmc.run._Saver.offer", lambda s, state: s.save(state()))
        patch.setattr(Checkpoint, "save", stop)
        DIAGONAL.sample(Y, seed=3, checkpoint=path)
    with pytest.raises(ej.DataError, match="still warming up"):
        ej.load(path)
    with pytest.raises(ej.DataError, match="other settings"):
        DIAGONAL.sample(Y, seed=4, checkpoint=path)
    monkeypatch.delattr("eccc_jax.inference.mcmc.warmup.find_mode")
    resumed = DIAGONAL.sample(Y, checkpoint=path)
    pd.testing.assert_frame_equal(resumed.draws, unbroken.draws, check_exact=True)


def test_a_long_warm_up_is_saved_when_due(tmp_path, monkeypatch):
    saved = []
    monkeypatch.setattr("eccc_jax.inference.mcmc.run.SAVE_EVERY", 0)
    monkeypatch.setattr(Checkpoint, "save", lambda _, run: saved.append(type(run).__name__))
    DIAGONAL.sample(Y, seed=3, checkpoint=tmp_path / "run.nc")
    assert saved[0] == "Warming" and saved[-1] == "Run"


def test_ctrl_c_during_a_write_gives_the_draws_so_far(unbroken, tmp_path, monkeypatch):
    def interrupted(descriptor):
        monkeypatch.undo()
        os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(os, "fsync", interrupted)
    with pytest.warns(ej.ConvergenceWarning, match="unfinished"):
        stopped = DIAGONAL.sample(Y, seed=3, checkpoint=tmp_path / "run.nc")
    assert not stopped.finished and not stopped.converged
    stopped.save(tmp_path / "saved.nc")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.nc", "saved.nc"]
    for name in ("run.nc", "saved.nc"):
        pd.testing.assert_frame_equal(ej.load(tmp_path / name).draws, stopped.draws)
    resumed = ej.load(tmp_path / "saved.nc").resume()
    pd.testing.assert_frame_equal(resumed.draws, unbroken.draws, check_exact=True)


@pytest.mark.parametrize(
    ("file", "model", "data", "options", "message"),
    [
        ("posterior.nc", MODEL, Y, {}, "another model"),
        ("posterior.nc", DIAGONAL, Y * 1.001, {}, "other data"),
        ("posterior.nc", DIAGONAL, Y, {"seed": 2, "thin": 2}, r"other settings \(seed, thin\)"),
        ("estimate.nc", DIAGONAL, Y, {}, "not a run"),
        ("causality.nc", MODEL, Y, {}, "not a run"),
        ("../test_checkpoints.py", DIAGONAL, Y, {}, "not a result saved by eccc-jax"),
    ],
)
def test_another_file_is_refused_and_kept(
    no_warm_up, tmp_path, file, model, data, options, message
):
    path = shutil.copy(FIXTURES / file, tmp_path / "run.nc")
    with pytest.raises(ej.DataError, match=message):
        model.sample(data, chains=4, draws=32, checkpoint=path, **options)
    assert path.read_bytes() == (FIXTURES / file).read_bytes()


@pytest.mark.parametrize("name", ["absent/run.nc", ".", "pipe", "x" * 300])
def test_an_unwritable_path_is_refused_before_the_work(no_warm_up, tmp_path, name):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ej.DataError, match="Cannot write"):
        DIAGONAL.sample(Y, checkpoint=tmp_path / name)


def test_what_cannot_be_saved_is_refused_before_the_work(no_warm_up, tmp_path):
    class Mine(ej.Normal):
        pass

    prior = ej.Prior.diffuse().replace({"omega": dist.FoldedDistribution(dist.Normal())})
    with pytest.raises(ej.ModelError, match="FoldedDistribution cannot be saved"):
        ej.Model(prior=prior).sample(Y, checkpoint=tmp_path / "run.nc")
    with pytest.raises(ej.ModelError, match="Mine is not a built-in part"):
        ej.Model(errors=Mine()).sample(Y, checkpoint=tmp_path / "run.nc")
    with pytest.raises(ej.DataError, match="label the rows with"):
        MODEL.sample(Y.set_axis([object() for _ in Y.index]), checkpoint=tmp_path / "run.nc")
    assert not any(tmp_path.iterdir())


def test_a_checkpoint_that_fails_later_warns_once(unbroken, tmp_path):
    (tmp_path / "gone").mkdir()
    checkpoint = Checkpoint(
        tmp_path / "gone" / "run.nc", unbroken.target, lambda _: unbroken.snapshot()
    )
    (tmp_path / "gone").rmdir()
    with pytest.warns(ej.DataWarning, match="The run goes on") as caught:
        checkpoint.save(unbroken.run)
        checkpoint.save(unbroken.run)
    assert len(caught) == 1


@pytest.mark.parametrize("unit", ["ns", "us", "s"])
def test_the_unit_of_the_dates_does_not_make_other_data(tmp_path, unit):
    path = shutil.copy(FIXTURES / "posterior.nc", tmp_path)
    saved = ej.load(path)
    target = saved.target.model.bind(Y.set_axis(Y.index.as_unit(unit)))
    run = Checkpoint(path, target, None).earlier_run(saved.run.settings)
    assert (run.draws == saved.run.draws).all()
