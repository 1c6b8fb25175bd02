"""Compiled programs that outlive their process."""

import functools
import os
import sys
import warnings
import zlib
from dataclasses import dataclass

import jax
import numpy as np
import pytest

import eccc_jax as ej
from eccc_jax.cli import main
from eccc_jax.messages import Option
from eccc_jax.model.parts.mean import VAR
from eccc_jax.runtime import cache, programs, roots
from eccc_jax.runtime.cache import tidy
from eccc_jax.runtime.compiling import compiled

X = np.arange(6.0).reshape(2, 3)


@pytest.fixture
def folder(tmp_path):
    yield ej.use_compilation_cache(tmp_path / "cache")
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    ej.use_compilation_cache()


def afresh():
    """A compiled function of the package, as a new process would have it."""
    return compiled(VAR.lagged, static=("self",))


def test_a_kept_program_is_not_traced_and_a_damaged_one_is_made_anew(folder):
    traced = []

    @functools.wraps(VAR.lagged)
    def lagged(self, arrays):
        traced.append(self)
        return VAR.lagged(self, arrays)

    afresh()(VAR(1), {"mean": X})
    (kept,) = folder.glob("*-program-*")
    whole = kept.read_bytes()
    changed = whole[:500] + bytes([whole[500] ^ 1]) + whole[501:]
    for damage, traces in ((None, 0), (whole[:-200], 1), (changed, 1), (None, 0)):
        if damage:
            kept.write_bytes(damage)
        traced.clear()
        np.testing.assert_array_equal(compiled(lagged, ("self",))(VAR(1), {"mean": X}), X[:, 1:])
        assert len(traced) == traces
    assert len(list(folder.glob("jit_lagged-*"))) == 1


def test_a_kept_program_gives_its_result_in_the_same_layout(folder):
    @functools.wraps(VAR.lagged)
    def nested(self, arrays):
        return {"z": (arrays[0], None), "a": [Option(arrays[0] + 1, {2: 3.0, 1: ()})]}

    for _ in range(2):
        found = compiled(nested, ("self",))(VAR(1), [np.array(1.0)])
        assert found == {"z": (1.0, None), "a": [(2.0, {2: 3.0, 1: ()})]}
        assert type(found["a"][0]) is Option
    assert len(list(folder.glob("*-program-*"))) == 1


def test_a_kept_program_names_no_class_of_another_package(folder):
    afresh()(VAR(1), {"mean": X})
    (kept,) = folder.glob("*-program-*")
    code = zlib.decompress(kept.read_bytes()).partition(b"\n")[2]
    kept.write_bytes(zlib.compress(b'["inspect:Arguments", [true, false, false]]\n' + code))
    assert isinstance(afresh()(VAR(1), {"mean": X}), np.ndarray)


def test_a_program_that_only_jax_had_kept_runs_once_it_is_ours(folder):
    with jax.default_device(jax.local_devices()[0]):
        afresh()(VAR(1), {"mean": X})
    assert not list(folder.glob("*-program-*"))
    for _ in range(2):
        np.testing.assert_array_equal(afresh()(VAR(1), {"mean": X}), X[:, 1:])


def test_another_signature_or_another_source_is_another_program(folder, monkeypatch):
    afresh()(VAR(1), {"mean": X})
    np.testing.assert_array_equal(afresh()(VAR(1, constant=False), {"mean": X}), X[:, :2])
    np.testing.assert_array_equal(afresh()(VAR(1), {"mean": X[:1]}), X[:1, 1:2])
    monkeypatch.setattr(programs, "_environment", lambda: ["a later release"])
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


def test_another_setting_of_jax_is_another_program(folder):
    afresh()(VAR(1), {"mean": X})
    with jax.softmax_custom_jvp(not jax.softmax_custom_jvp.value):
        afresh()(VAR(1), {"mean": X})
    with jax.numpy_rank_promotion("raise"), jax.debug_nans(True):  # These never reach a program.
        afresh()(VAR(1), {"mean": X})
    assert len(list(folder.glob("*-program-*"))) == 2


def test_a_processor_that_is_traced_another_way_has_another_program(monkeypatch):
    monkeypatch.setattr(programs, "_environment", programs._environment.__wrapped__)
    keys = set()
    for wide in (False, True):
        monkeypatch.setattr(roots, "has_avx512", lambda wide=wide: wide)
        keys.add(programs.program_key("eccc_jax.function", ()))
    assert len(keys) == 2


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such owners and modes")
@pytest.mark.parametrize("way", ["argument", "variable", "jax.config", "file URL"])
@pytest.mark.parametrize("fault", [0o777, 0o770, 0o1777, "owner"])
def test_a_directory_that_others_can_write_to_is_not_used(folder, monkeypatch, way, fault):
    (shared := folder / "shared").mkdir(mode=0o700)
    if fault == "owner":
        monkeypatch.setattr(os, "geteuid", lambda: shared.stat().st_uid + 1)
    else:
        shared.chmod(fault)
    if way == "variable":
        monkeypatch.setenv("ECCC_JAX_CACHE", str(shared))
    if way == "jax.config":
        jax.config.update("jax_compilation_cache_dir", str(shared))
    cause = "another user owns" if fault == "owner" else "others can write to"
    given = {"argument": shared, "file URL": shared.as_uri()}.get(way)
    with pytest.warns(UserWarning, match=f"{cause} .*shared.* does not exist yet"):
        assert ej.use_compilation_cache(given) is None
    np.testing.assert_array_equal(afresh()(VAR(1), {"mean": X}), X[:, 1:])
    assert jax.config.jax_compilation_cache_dir is None
    assert not list(shared.iterdir())
    monkeypatch.undo()


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such modes")
def test_the_command_says_that_it_refuses_a_directory(folder, monkeypatch, capsys):
    folder.chmod(0o777)
    monkeypatch.setenv("ECCC_JAX_CACHE", str(folder))
    monkeypatch.setattr("eccc_jax.cli.commands.run", lambda options: 0)
    with warnings.catch_warnings(action="default"):
        assert main(["report", "fit.nc", "--output", "page.html"]) == 0
    assert "Set ECCC_JAX_CACHE to" in " ".join(capsys.readouterr().err.split())
    monkeypatch.undo()


def test_a_directory_from_jaxs_settings_is_honoured_and_not_tidied(folder):
    jax.config.update("jax_compilation_cache_dir", str(folder / "own"))
    assert ej.use_compilation_cache() == folder / "own"
    ej.use_compilation_cache(folder)
    assert ej.use_compilation_cache() == folder / "own"
    assert not list((folder / "own").iterdir())


@pytest.mark.parametrize("way", ["argument", "jax.config"])
def test_a_url_is_left_to_jax(folder, monkeypatch, way):
    """Nothing is compiled here, so JAX never opens it."""
    url = "example://bucket/cache"
    monkeypatch.chdir(folder)
    before = set(folder.iterdir())
    if way == "jax.config":
        jax.config.update("jax_compilation_cache_dir", url)
    assert ej.use_compilation_cache(url if way == "argument" else None) == url
    assert (jax.config.jax_compilation_cache_dir, cache.in_use) == (url, None)
    assert set(folder.iterdir()) == before


def test_the_cache_loses_its_truncated_and_its_oldest_entries(tmp_path):
    entry = zlib.compress(np.random.default_rng(0).bytes(1000))
    for name in ("eccc-jax-program-old", "jit_cut-cache", "jit_new-cache", "notes"):
        (tmp_path / name).write_bytes(entry)
    os.utime(tmp_path / "eccc-jax-program-old", (0, 0))
    tidy(tmp_path, most_bytes=2500)
    assert {path.name for path in tmp_path.glob("*-[cp][ar]*")} == {
        "jit_cut-cache",
        "jit_new-cache",
    }
    (tmp_path / "jit_cut-cache").write_bytes(entry[:500])
    (tmp_path / "jit_empty-cache").touch()
    tidy(tmp_path)
    assert {path.name for path in tmp_path.glob("[jn]*")} == {"jit_new-cache", "notes"}
