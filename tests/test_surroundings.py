"""Settings of JAX, threads and open files that the package does not control."""

import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path

import jax
import numpy as np
import pytest
from small_study import LATER, Y

import eccc_jax as ej
from eccc_jax import DataError
from eccc_jax.cli import main
from eccc_jax.runtime import threads
from eccc_jax.runtime.compiling import compiled
from eccc_jax.runtime.seeds import key_data
from eccc_jax.storage.files import replacing


def test_another_default_generator_changes_no_draw():
    def draw():
        normal = compiled(lambda key: jax.random.normal(jax.random.wrap_key_data(key)))
        return normal(key_data(0))

    with jax.default_prng_impl("rbg"):
        drawn = draw()
    assert drawn == draw()


STRICT = {
    "jax_numpy_rank_promotion": "raise",
    "jax_numpy_dtype_promotion": "strict",
    "jax_debug_nans": True,
    "jax_debug_infs": True,
}


@pytest.fixture
def strict():
    """Strict settings in every thread, which must still be in force at the end."""
    before = {name: getattr(jax.config, name) for name in STRICT}
    for name, value in STRICT.items():
        jax.config.update(name, value)
    yield
    after = {name: getattr(jax.config, name) for name in STRICT}
    for name, value in before.items():
        jax.config.update(name, value)
    assert after == STRICT


def test_strict_settings_do_not_reach_compiled_code_in_any_thread(strict):
    function = compiled(lambda x: jax.numpy.log(x + jax.numpy.arange(3)))
    for value in threads.in_parallel(function, [np.full((1, 3), -1.0)] * 2):
        np.testing.assert_array_equal(value, [[np.nan, -np.inf, 0.0]])


@pytest.mark.parametrize("x64", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_strict_settings_do_not_break_the_density_in_the_users_own_code(strict, x64):
    target = ej.Model(ej.VAR(constant=False), ej.GARCH(0, 0), prior=ej.Prior.shrinkage()).bind(Y)
    theta, density = np.array([0.5, 0.6, 0.3]), target.log_density
    with jax.enable_x64(x64):
        value, slope = jax.value_and_grad(jax.jit(density))(theta)
        both = jax.vmap(density)(np.array([theta, -theta]))
    np.testing.assert_allclose([value, *np.asarray(both)], [*[density(theta)] * 2, -np.inf], 1e-6)
    steps = [density(theta + step) - density(theta - step) for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(slope, np.divide(steps, 2e-6), rtol=1e-4)


@pytest.mark.slow
def test_strict_settings_do_not_break_a_study(strict):
    model = ej.Model(ej.VAR(constant=False), ej.GARCH(0, 0), prior=ej.Prior.shrinkage())
    moments = Y.to_numpy().T @ Y.to_numpy() / len(Y)
    right = -len(Y) / 2 * (2 * np.log(2 * np.pi) + np.linalg.slogdet(moments)[1] + 2)
    assert model.fit(Y).log_likelihood == pytest.approx(right, abs=1e-3)
    posterior = model.sample(Y, seed=0)
    assert right - 30 < posterior.evidence().value < right
    assert np.isfinite(posterior.filter(LATER).forecast(2, seed=0).volatility).all(axis=None)


def test_threads_follow_the_default_device():
    device = jax.local_devices()[0]
    with jax.default_device(device):
        assert threads.in_parallel(lambda _: jax.default_device.value, range(2)) == [device] * 2


def test_overlapping_calls_give_back_the_threads_of_blas():
    blas = threads._threadpools().select(user_api="blas")
    if all(pool["num_threads"] == 1 for pool in blas.info()):
        pytest.skip("this BLAS has no threads to set")
    calls = threads.single_threaded_blas(), threads.single_threaded_blas()
    before = blas.info()
    with ThreadPoolExecutor(1) as other:
        calls[0].__enter__()
        other.submit(calls[1].__enter__).result()
        calls[0].__exit__(None, None, None)
        assert {pool["num_threads"] for pool in other.submit(blas.info).result()} == {1}
        other.submit(calls[1].__exit__, None, None, None).result()
    assert blas.info() == before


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


@pytest.mark.skipif(not version("arviz").startswith("0."), reason="ArviZ 1 notes no date")
@pytest.mark.skipif(sys.platform != "linux", reason="it moves the user's cache as Linux does")
def test_arviz_is_imported_though_another_process_moves_its_file(tmp_path, monkeypatch):
    script = """
import os
replace = os.replace
def after_another_process(source, target):
    if "arviz" in str(target):
        replace(source, target)
        print("moved")
    replace(source, target)
os.replace = after_another_process
from eccc_jax.runtime.shared_arviz import az
print(az.rhat.__name__)
"""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    said = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert said.split() == ["moved", "rhat"]
