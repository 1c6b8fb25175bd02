"""Cache keys of compiled programs, which hash all that determines a program without tracing it."""

import functools
import hashlib
import importlib
import inspect
import io
import os
import pickle
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

from eccc_jax.runtime import processor, sources

_OURS = ("eccc_jax", "builtins", "copyreg", "jax", "jaxlib", "numpy")
_SETTINGS = sorted(name for name in jax.config.values if "cache" not in name)


def key(name: str, signature: Any) -> str | None:
    """Return the key for one of our functions and its argument signature, or None if in doubt."""
    if not name.startswith("eccc_jax.") or "<" in name:  # A name does not identify a closure.
        return None
    describer = _Describer(text := io.BytesIO())
    describer.fast = True  # Equal values then give equal bytes, even if they are one object.
    try:
        environment, settings = _environment(), jax.config.values
        describer.dump((name, signature, environment, [(x, settings[x]) for x in _SETTINGS]))
    except Exception:  # Values refuse to be pickled in many ways, and files may have gone.
        return None
    certain = environment and sources.unchanged()
    return hashlib.sha256(text.getvalue()).hexdigest() if certain else None


class _Describer(pickle.Pickler):
    """Serialises a value for hashing, and refuses classes and functions of other packages."""

    def reducer_override(self, value: Any) -> Any:
        named = isinstance(value, type) or inspect.isfunction(value)
        if named and value.__module__.partition(".")[0] not in _OURS:
            raise pickle.PicklingError(value)
        return NotImplemented


@functools.cache
def _environment() -> list[Any] | None:
    """Describe the code and the machine, or return None if the installed code is not what runs."""
    running = [importlib.import_module(name).__version__ for name in sources.BY_VERSION]
    installed = [version(name) for name in sources.BY_VERSION]
    if running != installed or any(map(sources.has_stale_bytecode, sources.FILES)):
        return None
    code = [hashlib.sha256(Path(path).read_bytes()).digest() for path in sources.FILES]
    digest = hashlib.sha256(b"".join(code)).digest()
    return [digest, running, sys.version_info[:2], processor.identity(), os.getenv("XLA_FLAGS")]
