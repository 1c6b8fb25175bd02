"""Cache keys of traced programs, which hash all that determines a program without tracing it."""

import dataclasses
import enum
import functools
import hashlib
import importlib
import inspect
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np

from eccc_jax.runtime import roots, sources

_OURS = ("eccc_jax", "builtins", "jax", "jaxlib", "numpy")
_SETTINGS = sorted(name for name in jax.config.values if "cache" not in name)


def key(name: str, signature: Any) -> str | None:
    """Return the key for one of our functions and its argument signature, or None if in doubt."""
    if not name.startswith("eccc_jax.") or "<" in name:  # A name does not identify a closure.
        return None
    try:
        environment, settings = _environment(), jax.config.values
        text = repr((name, _described(signature), environment, [settings[x] for x in _SETTINGS]))
    except (TypeError, OSError, ImportError):  # Files may have gone.
        return None
    certain = environment and sources.unchanged()
    return hashlib.sha256(text.encode()).hexdigest() if certain else None


def _described(value: Any) -> Any:
    """Describe all of a value in plain terms, and refuse any code of another package."""
    if isinstance(value, type) or inspect.isfunction(value):
        if value.__module__.partition(".")[0] not in _OURS or "<" in value.__qualname__:
            raise TypeError(value)
        return value.__module__, value.__qualname__
    items: Any
    match value:
        case None | int() | float() | str() | np.generic() | np.dtype() | enum.Enum():
            return _described(type(value)), repr(value)
        case jax.tree_util.PyTreeDef():
            items = value.node_data(), *value.children()
        case tuple() | list():
            items = value
        case _:  # This raises a TypeError unless the value is a dataclass.
            items = (getattr(value, field.name) for field in dataclasses.fields(value))
    return _described(type(value)), list(map(_described, items))


@functools.cache
def _environment() -> list[Any] | None:
    """Describe what tracing depends on, or return None if the installed code is not what runs."""
    running = [importlib.import_module(name).__version__ for name in sources.BY_VERSION]
    installed = [version(name) for name in sources.BY_VERSION]
    if running != installed or any(map(sources.has_stale_bytecode, sources.FILES)):
        return None
    code = [hashlib.sha256(Path(path).read_bytes()).digest() for path in sources.FILES]
    digest = hashlib.sha256(b"".join(code)).digest()
    return [digest, running, sys.version_info[:2], roots.has_avx512()]
