import dataclasses
import json
import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from unittest import mock

import pytest
from small_study import DIAGONAL, ECB, FLAGS, MODEL, Y

import eccc_jax as ej
from eccc_jax.cli import main
from eccc_jax.exceptions import warn
from eccc_jax.results import methods
from eccc_jax.runtime import threads as runtime
from eccc_jax.studies.batch import fit_many as study
from eccc_jax.studies.batch import jobs as running

SHORT = {"seed": 1, "chains": 4, "draws": 32}
WINDOWS = {("window", k): (DIAGONAL, Y.iloc[k : len(Y) - 2 + k]) for k in range(3)}
pytestmark = pytest.mark.filterwarnings("ignore::eccc_jax.ConvergenceWarning")


@pytest.fixture
def fitted(monkeypatch):
    """List the tables that are fitted in this process."""
    tables, fit = [], study._fit
    monkeypatch.setattr(study, "_fit", lambda *args: tables.append(args[-1]) or fit(*args))
    return tables


def test_a_rerun_fits_only_what_changed_or_was_damaged(fitted, tmp_path):
    first = ej.fit_many(WINDOWS, method="joint", directory=tmp_path)
    assert list(first) == list(WINDOWS) and not first.failures
    for name, (model, data) in WINDOWS.items():
        assert first[name].params.equals(model.fit(data).params)
    files = sorted(tmp_path.iterdir())
    assert ej.load(files[2]).params.equals(first["window", 2].params)

    fitted.clear()
    files[0].write_bytes(files[0].read_bytes()[:-500])
    jobs = WINDOWS | {("window", 1): (DIAGONAL, 2 * Y)}
    with pytest.warns(ej.DataWarning, match=r"\[window, 0\].*damaged.*fitted again"):
        second = ej.fit_many(jobs, method="joint", directory=tmp_path)
    assert [len(table) for table in fitted] == [len(Y) - 2, len(Y)]
    assert second["window", 2].params.equals(first["window", 2].params)
    assert second["window", 1].params.equals(DIAGONAL.fit(2 * Y).params)
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.parametrize(
    "labels",
    [
        (Y.index.as_unit("ns"), Y.index.as_unit("us")),
        (Y.index.strftime("%F").astype(object), Y.index.strftime("%F")),
    ],
)
def test_another_version_of_pandas_finds_the_same_fits(fitted, tmp_path, labels):
    for index in labels:
        ej.fit_many({"fit": (DIAGONAL, Y.set_axis(index))}, method="joint", directory=tmp_path)
    assert len(fitted) == len(list(tmp_path.iterdir())) == 1


def test_a_failed_job_loses_no_other(tmp_path):
    jobs = {
        "constant": (DIAGONAL, Y.assign(USD=0.0)),
        "explosive": (DIAGONAL.restrict(fixed={"A[GBP,GBP]": 0.6, "B[GBP,GBP]": 0.6}), Y),
        "../good": (DIAGONAL, Y),
    }
    with ThreadPoolExecutor(3) as threads, pytest.warns(RuntimeWarning) as caught:
        fits = ej.fit_many(jobs, method="joint", executor=threads, directory=tmp_path)
    assert list(fits) == ["../good"] and len(list(tmp_path.iterdir())) == 1
    errors = {name: type(error) for name, error in fits.failures.items()}
    assert errors == {"constant": ej.DataError, "explosive": ej.ModelError}
    assert sum("Failed" in str(warning.message) for warning in caught) == 2


def test_a_rerun_without_a_seed_loads_the_fits_and_repeats_their_warnings(fitted, tmp_path):
    for _ in range(2):
        with pytest.warns(ej.ConvergenceWarning, match=r"\[short\] The 4 chains have not"):
            fits = ej.fit_many({"short": (DIAGONAL, Y)}, chains=4, draws=32, directory=tmp_path)
        assert "chib-jeliazkov" in fits["short"].evidences
    assert len(fitted) == 1


@pytest.fixture
def meeting(monkeypatch):
    """Make a barrier that two jobs can pass only if they run at once."""
    monkeypatch.setattr(runtime, "cores", lambda: 2)
    return threading.Barrier(2, timeout=60)


def test_fits_side_by_side_keep_their_own_draws_and_warnings(meeting, monkeypatch):
    jobs, sample = {"all": (DIAGONAL, Y), "fewer": (DIAGONAL, Y.iloc[1:])}, methods.sample

    def announced(target, *arguments):
        meeting.wait()
        runtime.in_parallel(lambda k: warn(f"{len(target.table)} dates", ej.DataWarning), range(2))
        meeting.wait()
        return sample(target, *arguments)

    monkeypatch.setattr(methods, "sample", announced)
    with pytest.warns((ej.DataWarning, ej.ConvergenceWarning)) as caught:
        fits = ej.fit_many(jobs, **SHORT)
    said = [str(x.message) for x in caught if x.category is ej.DataWarning]
    assert said == [f"[{name}] {len(data)} dates" for name, (_, data) in jobs.items()]
    for name, (model, data) in jobs.items():
        assert fits[name].draws.equals(model.sample(data, **SHORT).draws)


def test_an_interrupt_stops_the_running_fits_and_starts_no_more(meeting, monkeypatch):
    sample, outcomes = methods.sample, []

    def endless(target, settings, progress):
        if meeting.wait() == 0:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        try:
            sample(target, dataclasses.replace(settings, thin=10**4), progress)
        except Exception as error:
            outcomes.append(type(error))
            raise

    monkeypatch.setattr(methods, "sample", endless)
    with pytest.raises(KeyboardInterrupt):
        ej.fit_many(WINDOWS, **SHORT)
    assert outcomes == [CancelledError] * 2


PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"
MEMORY_SETTINGS = [
    ({}, "false"),
    ({PREALLOCATE: "true"}, "true"),
    ({"XLA_PYTHON_CLIENT_MEM_FRACTION": ".2"}, None),
    ({"XLA_CLIENT_MEM_FRACTION": ".2"}, None),
]


class Elsewhere(Executor):
    """It runs each job in an environment of its own, as a cluster does."""

    def __init__(self, environment):
        self.environment = environment

    def submit(self, function, *arguments):
        with mock.patch.object(os, "environ", dict(self.environment)):
            (future := Future()).set_result(function(*arguments))
        return future


@pytest.mark.parametrize(("own", "expected"), MEMORY_SETTINGS)
def test_workers_and_their_caller_share_a_card_unless_the_user_chose(monkeypatch, own, expected):
    def bind_each(*_):
        seen.append(os.getenv(PREALLOCATE))
        return {}, {}

    seen = running.run_all(os.getenv, [(PREALLOCATE,)], Elsewhere(own))
    monkeypatch.setattr(os, "environ", dict(own))
    monkeypatch.setattr(study, "bind_each", bind_each)
    ej.fit_many(WINDOWS, executor=Elsewhere(own))
    assert seen == [expected, expected]


def test_threads_leave_the_environment_alone(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    with ThreadPoolExecutor(1) as threads:
        running.check_executor(threads)
        assert running.run_all(os.getenv, [(PREALLOCATE,)], threads) == [None]


def test_mistakes_are_refused_before_any_fit(fitted, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ej.DataError, match="Cannot make the directory"):
        ej.fit_many(WINDOWS, directory=tmp_path / "file" / "fits")
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork")) as forking:
        for jobs, options, message in [
            (WINDOWS, {"executor": forking}, "spawn"),
            (WINDOWS, {"executor": object()}, "get_executor"),
            (WINDOWS, {"method": "joint", "draws": 10}, "draws applies to sampling"),
            ({"a": (Y, MODEL)}, {}, "dict of pairs"),
        ]:
            with pytest.raises(ej.ModelError, match=message):
                ej.fit_many(jobs, **options)
    with pytest.raises(ej.ModelError, match="get_executor"):
        ej.causality(Y, executor=object())
    assert not fitted


@pytest.mark.long
def test_on_dask_with_a_worker_killed_the_results_equal_the_serial_ones(tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    serial = ej.causality(Y, model=MODEL, **SHORT)

    def kill_a_busy_worker():
        while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
            time.sleep(0.02)
        os.kill(processes[busy[0]], signal.SIGKILL)

    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path / "dask",
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        processes = client.run(os.getpid)
        threading.Thread(target=kill_a_busy_worker, daemon=True).start()
        options = [f"--{name}={value}" for name, value in SHORT.items()]
        options += ["--scheduler", cluster.scheduler_address, "--directory", str(tmp_path / "fits")]
        code = main(["study", *ECB.split(), *FLAGS, *options, "--format", "json"])
        assert set(processes.values()) - set(client.run(os.getpid).values())

    out, err = capsys.readouterr()
    assert code == 4 and "warning: [GBP, USD, none] The 4 chains have not converged" in err
    (row,) = json.loads(out)["table"]
    assert (row["a"], row["b"], row["favours"]) == ("GBP", "USD", serial.table.index[0])
    assert row["a_to_b"] == serial.table["probability"]["GBP -> USD only"]
    spread = {fit.draws.to_numpy().tobytes() for fit in map(ej.load, (tmp_path / "fits").iterdir())}
    assert spread == {fit.draws.to_numpy().tobytes() for fit in serial.posteriors.values()}

    serial.save(tmp_path / "study.nc")
    assert repr(ej.load(tmp_path / "study.nc")) == repr(serial)
