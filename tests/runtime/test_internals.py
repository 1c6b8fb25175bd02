"""A release of JAX that lacks one of its internals gives one warning and the same answers."""

import importlib
import sys

import jax
import numpy as np
import pytest
from small_study import Y

import eccc_jax as ej
from eccc_jax.model.parts.mean import VAR
from eccc_jax.runtime import internals, threads
from eccc_jax.runtime.compiling import compiled

X = np.arange(6.0).reshape(2, 3)


@pytest.fixture(autouse=True)
def unprobed(tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        ej.use_compilation_cache(tmp_path)
        patch.setattr(internals, "_found", {})
        patch.setattr(internals, "compiler_options", internals.compiler_options)
        yield
    ej.use_compilation_cache()


def lagged(_=None):
    np.testing.assert_array_equal(compiled(VAR.lagged, ("self",))(VAR(1), {"mean": X}), X[:, 1:])


def test_this_release_has_them_all():
    options = internals.compiler_options
    internals.drop_retired_options()
    assert internals.compiler_options == options
    assert internals.metadata_call()
    assert internals.cache_reset().__name__ == "reset_cache"


@pytest.mark.parametrize("change", ["module", "name", "arguments"])
def test_a_likelihood_needs_no_metadata_call(monkeypatch, change):
    for home in ("jax.experimental.xla_metadata", "jax.experimental.scheduling_groups"):
        if change == "module" or not importlib.util.find_spec(home):
            monkeypatch.setitem(sys.modules, home, None)
        elif change == "name":
            monkeypatch.setitem(sys.modules, home, type(sys)(home))
        else:
            monkeypatch.setattr(f"{home}.xla_metadata_call", lambda: None, raising=False)
    likelihood = ej.Model(ej.VAR(constant=False), ej.GARCH(0, 0)).bind(Y).likelihood
    theta = np.zeros(len(likelihood.bounds.lower))
    theta[:2] = 1.0
    with pytest.warns(RuntimeWarning, match="xla_metadata_call.*Upgrade") as said:
        value = compiled(lambda likelihood, theta: likelihood(theta))(likelihood, theta)
    assert len(said) == 1
    assert value == pytest.approx(-(Y.to_numpy() ** 2 + np.log(2 * np.pi)).sum() / 2)


@pytest.mark.parametrize("cached", [True, False])
def test_a_retired_compiler_option_is_dropped_in_every_thread(cached):
    options = internals.compiler_options
    internals.compiler_options = (*options, ("xla_retired", True))
    with (
        pytest.warns(RuntimeWarning, match="compiler option xla_retired, so") as said,
        jax.default_device(None if cached else jax.local_devices()[0]),
    ):
        threads.in_parallel(lagged, range(4))
    assert len(said) == 1
    assert internals.compiler_options == options


def test_another_failure_of_xla_is_raised_as_it_is():
    def unknown(x):
        return jax.ffi.ffi_call("no_such_target", jax.ShapeDtypeStruct(x.shape, x.dtype))(x)

    with pytest.raises(jax.errors.JaxRuntimeError, match="no_such_target"):
        compiled(unknown)(X)


def test_a_program_that_jax_cannot_export_is_left_to_its_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(jax.export, "export", None)
    lagged()
    assert list(tmp_path.glob("jit_lagged-*")) and not list(tmp_path.glob("*-program-*"))


def test_without_a_reset_the_cache_is_still_set(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "jax.experimental.compilation_cache.compilation_cache", None)
    with pytest.warns(RuntimeWarning, match="reset_cache") as said:
        for _ in range(2):
            assert ej.use_compilation_cache(tmp_path / "other") == tmp_path / "other"
    assert len(said) == 1
    lagged()
    assert list((tmp_path / "other").glob("*-program-*"))
