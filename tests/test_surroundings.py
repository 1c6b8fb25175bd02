"""Settings of JAX, threads, caches and open files that the package does not control."""

import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest
from jax._src.compilation_cache import compress_executable

from eccc_jax import DataError, runtime
from eccc_jax.cli import main
from eccc_jax.runtime.cache import tidy
from eccc_jax.storage.files import replacing


def test_another_default_generator_changes_no_draw():
    def draw():
        normal = runtime.compiled(lambda key: jax.random.normal(jax.random.wrap_key_data(key)))
        return normal(runtime.key_data(0))

    with jax.default_prng_impl("rbg"):
        drawn = draw()
    assert drawn == draw()


def test_threads_follow_the_default_device():
    device = jax.local_devices()[0]
    with jax.default_device(device):
        assert runtime.in_parallel(lambda _: jax.default_device.value, range(2)) == [device] * 2


def test_overlapping_calls_give_back_the_threads_of_blas():
    blas = runtime._threadpools().select(user_api="blas")
    if all(pool["num_threads"] == 1 for pool in blas.info()):
        pytest.skip("this BLAS has no threads to set")
    calls = runtime.single_threaded_blas(), runtime.single_threaded_blas()
    before = blas.info()
    with ThreadPoolExecutor(1) as other:
        calls[0].__enter__()
        other.submit(calls[1].__enter__).result()
        calls[0].__exit__(None, None, None)
        assert {pool["num_threads"] for pool in other.submit(blas.info).result()} == {1}
        other.submit(calls[1].__exit__, None, None, None).result()
    assert blas.info() == before


def test_the_cache_loses_its_cut_and_its_oldest_entries(tmp_path):
    entry = compress_executable(np.random.default_rng(0).bytes(1000))
    for name in ("jit_old-cache", "jit_cut-cache", "jit_new-cache", "notes"):
        (tmp_path / name).write_bytes(entry)
    os.utime(tmp_path / "jit_old-cache", (0, 0))
    tidy(tmp_path, most_bytes=2500)
    assert {path.name for path in tmp_path.glob("jit*")} == {"jit_cut-cache", "jit_new-cache"}
    (tmp_path / "jit_cut-cache").write_bytes(entry[:500])
    tidy(tmp_path)
    assert {path.name for path in tmp_path.glob("[jn]*")} == {"jit_new-cache", "notes"}


def test_a_file_that_is_held_open_gets_the_right_advice(tmp_path, monkeypatch):
    def as_on_windows(*_):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.raises(DataError, match="close it there"), replacing(tmp_path / "run.nc") as file:
        file.write(b"draws")
    assert not list(tmp_path.iterdir())


def test_a_program_without_an_error_stream_can_sample(unbroken, monkeypatch):
    monkeypatch.setattr("sys.stderr", None)
    for progress in (None, True):
        assert unbroken.extend(4, progress=progress).finished


def test_arvizs_notice_does_not_reach_the_commands_user(monkeypatch, capsys):
    def run(options):
        warnings.warn("\nArviZ is undergoing a major refactor", FutureWarning, stacklevel=1)
        return 0

    monkeypatch.setattr("eccc_jax.cli.commands.run", run)
    with warnings.catch_warnings(action="always"):
        assert main(["report", "fit.nc", "--output", "page.html"]) == 0
    assert not capsys.readouterr().err
