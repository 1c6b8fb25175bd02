"""Programs on disk belong to the code that was imported, whatever happens to the files."""

import os
import py_compile
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import eccc_jax as ej
from eccc_jax.runtime import programs, sources

TIMESTAMP = py_compile.PycInvalidationMode.TIMESTAMP
EXAMPLE = """
from eccc_jax.runtime.compiling import compiled

FACTOR = 1

@compiled
def scaled(x):
    import blackjax, optax
    return FACTOR * blackjax.FACTOR * optax.FACTOR * x
"""
PRELUDE = """
import os, sys
from pathlib import Path

def edit(name, old, new):
    "Even the time of the file is as it was."
    before = os.stat(name)
    Path(name).write_text(Path(name).read_text().replace(f"FACTOR = {old}", f"FACTOR = {new}"))
    os.utime(name, ns=(before.st_atime_ns, before.st_mtime_ns))

def scaled():
    import eccc_jax.example
    eccc_jax.use_compilation_cache("cache")
    print(eccc_jax.example.scaled(1.0), "optax" in sys.modules)
"""


@pytest.fixture
def run(tmp_path):
    """Run a script beside a copy of the package and stand-ins for the libraries that it traces."""
    package, skipped = Path(ej.__file__).parent, shutil.ignore_patterns("__pycache__")
    shutil.copytree(package, tmp_path / "eccc_jax", ignore=skipped)
    (tmp_path / "eccc_jax" / "example.py").write_text(EXAMPLE)
    for name in ("blackjax", "optax"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("FACTOR = 1")

    def run(script):
        line = [sys.executable, "-B", "-c", PRELUDE + script]
        return subprocess.check_output(line, cwd=tmp_path, text=True).split()

    return run


@pytest.mark.slow
def test_code_that_was_edited_imported_and_restored_neither_writes_nor_reads_programs(run):
    edited = """
import eccc_jax
edit("eccc_jax/example.py", 1, 2)
import eccc_jax.example
edit("eccc_jax/example.py", 2, 1)
scaled()
"""
    assert run(edited) == ["2.0", "True"]
    assert run("scaled()") == ["1.0", "True"]
    assert run(edited) == ["2.0", "True"]
    assert run("scaled()") == ["1.0", "False"]


@pytest.mark.slow
def test_a_library_that_changes_before_or_during_tracing_gives_no_stale_program(run):
    during = """
import eccc_jax.example
class Upgrade:
    def find_spec(self, name, *_):
        if name == "optax" and "blackjax" in sys.modules and "3" not in open(home).read():
            edit(home, 1, 3)
home = "optax/__init__.py"
sys.meta_path.insert(0, Upgrade())
scaled()
edit(home, 3, 1)
"""
    assert run(during) == ["3.0", "True"]
    assert run("scaled()") == ["1.0", "True"]
    assert run("edit('optax/__init__.py', 1, 5); scaled()") == ["5.0", "True"]


@pytest.mark.parametrize(
    ("before", "after", "trusted"),
    [
        ("pass", "import optax, blackjax", True),
        ("import optax", "pass", False),
        ("pass", "edit('blackjax/__init__.py', 1, 2); edit('blackjax/__init__.py', 2, 1)", False),
        ("pass", "os.remove('eccc_jax/example.py')", False),
        ("pass", "sys.path.remove('')", False),
        ("os.mkdir('jax'); Path('jax/__init__.py').touch()", "os.remove('jax/__init__.py')", False),
    ],
)
def test_the_files_are_trusted_only_while_they_are_the_code(run, before, after, trusted):
    script = f"{before}\nimport eccc_jax\n{after}\nprint(eccc_jax.runtime.sources.unchanged())"
    assert run(script) == [str(trusted)]


def test_a_library_that_runs_another_version_than_is_installed_gives_no_key(monkeypatch):
    monkeypatch.setattr(programs, "_environment", programs._environment.__wrapped__)
    assert programs.program_key("eccc_jax.function", ())
    monkeypatch.setattr(jax, "__version__", "0.1.0")
    assert programs.program_key("eccc_jax.function", ()) is None


def test_an_edit_that_pythons_bytecode_misses_is_noticed(tmp_path):
    (path := tmp_path / "module.py").write_text("FACTOR = 2")
    os.utime(path, (1000.1, 1000.1))
    os.utime(py_compile.compile(str(path), invalidation_mode=TIMESTAMP), (1000.2, 1000.2))
    assert not sources.has_stale_bytecode(str(path))
    path.write_text("FACTOR = 1")
    for time, stale in ((1000.3, True), (1001.3, False)):
        os.utime(path, (time, time))
        assert sources.has_stale_bytecode(str(path)) == stale
