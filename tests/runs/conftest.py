import functools
import os

import jax
import pytest
from jax.experimental.compilation_cache import compilation_cache
from small_study import DIAGONAL, FIXTURES, Y


@pytest.fixture(scope="session")
def cache_directory(tmp_path_factory):
    return os.environ.get("JAX_COMPILATION_CACHE_DIR") or str(tmp_path_factory.mktemp("compiled"))


@pytest.fixture(scope="module", autouse=True)
def shared_compilations(cache_directory):
    """Subprocesses find what this process has compiled, and can import `small_study`."""
    settings = {
        "jax_compilation_cache_dir": cache_directory,
        "jax_persistent_cache_min_compile_time_secs": 0,
    }
    before = {name: getattr(jax.config, name) for name in settings}
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("ECCC_JAX_CACHE", raising=False)
        patch.setenv("PYTHONPATH", str(FIXTURES.parents[1]), prepend=os.pathsep)
        for name, value in settings.items():
            patch.setenv(name.upper(), str(value))
            jax.config.update(name, value)
        compilation_cache.reset_cache()
        yield
    for name, value in before.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()


@pytest.fixture
def unbroken():
    """A default run. It is made inside a test, where the cache above is in place."""
    return _default_run()


@functools.cache
def _default_run():
    return DIAGONAL.sample(Y, seed=3)
