import shlex
import shutil

import pytest
from small_study import FIXTURES

from eccc_jax.cli import main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder; gives its exit code and its two streams."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(FIXTURES, tmp_path, dirs_exist_ok=True)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())
