import atexit
import contextlib
import gc
import os
import shutil
import signal
import tempfile
from pathlib import Path

import plain
import pytest
from hypothesis import settings

import eccc_jax as ej

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

gc.set_threshold(20_000)  # Tracing makes many objects, and each full collection is slow.

# Some tests press Ctrl-C, which a job that a script starts in the background would ignore.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Workers and subprocesses share what any of them compiles. JAX reads these as it is imported.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="eccc-jax-tests-")
    atexit.register(shutil.rmtree, os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
os.environ.pop("ECCC_JAX_CACHE", None)


@pytest.fixture(autouse=True, scope="module")
def compilation_cache():
    """Anew for each file, because a command that a test runs may choose another."""
    ej.use_compilation_cache()


@pytest.fixture(scope="session")
def public_data():
    """The folder of other people's data files, which the repository does not hold."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data files are not in ../shared/data")
    return folder


@pytest.fixture
def compilations():
    """A context that lists what JAX lowers for compilation inside it."""
    import jax

    @contextlib.contextmanager
    def record():
        made = []

        def listen(event, duration, **details):
            if event.endswith("jaxpr_to_mlir_module_duration"):
                made.append(details)

        jax.monitoring.register_event_duration_secs_listener(listen)
        try:
            jax.jit(lambda x: x + 1)(0)
            assert made.pop(), "JAX no longer reports its compilations under this name"
            yield made
        finally:
            jax.monitoring.unregister_event_duration_listener(listen)

    return record


@pytest.fixture(scope="session")
def paper():
    return ej.datasets.ecb_returns(["GBP", "USD"], "2008-08-15", "2013-12-31")


@pytest.fixture(scope="session")
def study(paper):
    return ej.causality(paper, seed=0)


@pytest.fixture(scope="session")
def posterior(study):
    return study.posteriors["both ways"]


@pytest.fixture(scope="session")
def truth():
    return {
        "const[a]": 0.05,
        "const[b]": -0.03,
        "omega[a]": 0.1,
        "omega[b]": 0.2,
        "A[a,a]": 0.12,
        "A[b,b]": 0.15,
        "B[a,a]": 0.8,
        "B[b,b]": 0.7,
        "rho[b,a]": 0.5,
        "corr_a": 0.08,
        "corr_b": 0.85,
    }


@pytest.fixture(scope="session")
def dcc():
    return ej.Model(correlation=ej.DCC())


@pytest.fixture(scope="session")
def y(dcc, truth):
    """Nearly all tests use 1,250 rows, so that they share compilations."""
    return plain.simulate(dcc, truth, 1250, seed=0)


@pytest.fixture(scope="session")
def fit(dcc, y):
    return dcc.fit(y)


@pytest.fixture(autouse=True)
def subprocesses_import_small_study(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=os.pathsep)


@pytest.fixture(scope="session")
def unbroken():
    """A default run."""
    from small_study import DIAGONAL, Y

    return DIAGONAL.sample(Y, seed=3)
