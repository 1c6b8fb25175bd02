"""The parts of JAX and XLA that any release may move or retire.

None is needed for a right answer. Each is tried once, and gives one warning if it is missing.
"""

import contextlib
import functools
import importlib
import threading
import warnings
from collections.abc import Callable
from typing import Any

import jax

OPTIMISATION = "xla_backend_optimization_level"
compiler_options: tuple[tuple[str, Any], ...] = (
    (OPTIMISATION, 0),  # It is given only to code that runs briefly.
    ("xla_cpu_prefer_vector_width", 512),
    ("xla_cpu_copy_insertion_use_region_analysis", True),  # A loop's state is then not copied.
    # Our own threads fill the cores, and XLA would share out even the shortest loops.
    ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"),
)

_found: dict[Callable, Any] = {}
_lock = threading.RLock()


def _once(probe: Callable[[], Any]) -> Callable[[], Any]:
    """Cache a probe's result like `functools.cache`, but run the probe in only one thread."""

    @functools.wraps(probe)
    def call() -> Any:
        with _lock:
            if probe not in _found:
                _found[probe] = probe()
            return _found[probe]

    return call


@_once
def metadata_call() -> Callable | None:
    """Return the decorator that hands attributes of a call to XLA, or None."""
    for home in ("xla_metadata", "scheduling_groups"):  # jax 0.10 has it in the second.
        with contextlib.suppress(Exception):
            mark = importlib.import_module(f"jax.experimental.{home}").xla_metadata_call
            jax.eval_shape(mark(lambda x: x, inlineable="false"), 0.0)
            return mark
    _warn("xla_metadata_call", "likelihoods are several times slower")
    return None


@_once
def cache_reset() -> Callable[[], None]:
    """Return the function that makes JAX reread its cache settings, or one that does nothing."""
    with contextlib.suppress(ImportError, AttributeError):
        home = "jax.experimental.compilation_cache.compilation_cache"
        return importlib.import_module(home).reset_cache
    _warn("reset_cache", "its cache cannot be moved or turned off after the first compilation")
    return lambda: None


@_once
def drop_retired_options() -> None:
    """Drop the `compiler_options` that XLA rejects.

    Finding them takes compilations, so this is called only after a failure.
    """
    global compiler_options
    retired = [name for name, value in compiler_options if not _compiles({name: value})]
    if retired and _compiles({}):
        compiler_options = tuple(x for x in compiler_options if x[0] not in retired)
        _warn(f"compiler option {' or '.join(retired)}", "compiled code may be slower")


def _compiles(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: (), compiler_options=options).lower().compile()
    except Exception:  # XLA has no error of its own for an unknown option.
        return False
    return True


def _warn(missing: str, effect: str) -> None:
    # The package's own `warn` would hold this back as a note on one fit.
    warnings.warn(
        f"jax {jax.__version__} has no usable {missing}, so {effect}. Results are still right. "
        "Upgrade eccc-jax, or install an earlier jax.",
        RuntimeWarning,
        stacklevel=2,
    )
