"""Compiled programs that outlive their process."""

import os
from dataclasses import dataclass

import jax
import numpy as np
import pytest
from jax._src.compilation_cache import compress_executable

import eccc_jax as ej
from eccc_jax.model.parts.mean import VAR
from eccc_jax.runtime import programs
from eccc_jax.runtime.cache import tidy
from eccc_jax.runtime.compiling import compiled

X = np.arange(6.0).reshape(2, 3)


@pytest.fixture
def folder(tmp_path):
    yield ej.use_compilation_cache(tmp_path / "cache")
    ej.use_compilation_cache()


def afresh():
    """A compiled function of the package, as a new process would have it."""
    return compiled(VAR.lagged, static=("self",))


def test_a_kept_program_is_not_traced_and_a_damaged_one_is_made_anew(folder, compilations):
    afresh()(VAR(1), {"mean": X})
    (kept,) = folder.glob("*-program-*")
    whole = kept.read_bytes()
    changed = whole[:500] + bytes([whole[500] ^ 1]) + whole[501:]
    for damage, traces in ((None, 0), (whole[:-200], 1), (changed, 1), (None, 0)):
        if damage:
            kept.write_bytes(damage)
        with compilations() as made:
            np.testing.assert_array_equal(afresh()(VAR(1), {"mean": X}), X[:, 1:])
        assert len(made) == traces


def test_a_program_that_only_jax_had_kept_runs_once_it_is_ours(folder):
    with jax.default_device(jax.local_devices()[0]):
        afresh()(VAR(1), {"mean": X})
    assert not list(folder.glob("*-program-*"))
    for _ in range(2):
        np.testing.assert_array_equal(afresh()(VAR(1), {"mean": X}), X[:, 1:])


def test_another_form_or_another_source_is_another_program(folder, monkeypatch):
    afresh()(VAR(1), {"mean": X})
    np.testing.assert_array_equal(afresh()(VAR(1, constant=False), {"mean": X}), X[:, :2])
    np.testing.assert_array_equal(afresh()(VAR(1), {"mean": X[:1]}), X[:1, 1:2])
    monkeypatch.setattr(programs, "_surroundings", lambda: ["a later release"])
    afresh()(VAR(1), {"mean": X})
    assert len(list(folder.glob("*-program-*"))) == 4


@dataclass(frozen=True, init=False)
class Own(VAR):
    pass


def test_the_users_own_code_is_never_kept(folder):
    np.testing.assert_array_equal(afresh()(Own(1), {"mean": X}), X[:, 1:])
    np.testing.assert_array_equal(compiled(lambda x: 2 * x)(X), 2 * X)
    assert not list(folder.glob("*-program-*"))


def test_a_directory_that_cannot_be_written_is_warned_of(folder):
    (folder / "file").touch()
    with pytest.warns(UserWarning, match="Nothing will be cached"):
        assert ej.use_compilation_cache(folder / "file" / "cache") is None


def test_the_cache_loses_its_cut_and_its_oldest_entries(tmp_path):
    entry = compress_executable(np.random.default_rng(0).bytes(1000))
    for name in ("eccc-jax-program-old", "jit_cut-cache", "jit_new-cache", "notes"):
        (tmp_path / name).write_bytes(entry)
    os.utime(tmp_path / "eccc-jax-program-old", (0, 0))
    tidy(tmp_path, most_bytes=2500)
    assert {path.name for path in tmp_path.glob("*-[cp][ar]*")} == {
        "jit_cut-cache",
        "jit_new-cache",
    }
    (tmp_path / "jit_cut-cache").write_bytes(entry[:500])
    tidy(tmp_path)
    assert {path.name for path in tmp_path.glob("[jn]*")} == {"jit_new-cache", "notes"}
