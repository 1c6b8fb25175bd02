import os

import pytest
from small_study import DIAGONAL, FIXTURES, Y


@pytest.fixture(autouse=True)
def subprocesses_import_small_study(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(FIXTURES.parents[1]), prepend=os.pathsep)


@pytest.fixture(scope="session")
def unbroken():
    """A default run."""
    return DIAGONAL.sample(Y, seed=3)
