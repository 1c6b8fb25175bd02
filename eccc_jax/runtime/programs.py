"""Traced programs on disk, found without tracing.

JAX's cache finds machine code by a program's traced form, and tracing takes much of a short
command. So that form is kept too, as `jax.export` writes it, under a key of all that determines it.
JAX alone compiles and loads machine code. The key cannot cover the user's own code, so programs
that contain any are never kept here.
"""

import contextlib
import dataclasses
import enum
import functools
import hashlib
import importlib
import inspect
import json
import sys
import tempfile
import threading
import zlib
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np

from eccc_jax.runtime import cache, devices, roots, sources

_OURS = ("eccc_jax", "builtins", "jax", "jaxlib", "numpy")
_SETTINGS = sorted(name for name in jax.config.values if "cache" not in name)


class Programs:
    """A jitted function that takes its programs from the cache's directory, if one is in use."""

    def __init__(self, function: Callable, options: dict, static: tuple[str, ...]) -> None:
        self._function, self._options = function, options
        self._jitted = jit(function, options, static)
        parameters = inspect.signature(function).parameters
        self._static = [k for k, name in enumerate(parameters) if name in static]
        self._loaded: dict[Any, Callable | None] = {}
        self._lock = threading.Lock()

    def __call__(self, *args: Any) -> Any:
        eager = jax.config.jax_disable_jit  # type: ignore[attr-defined]
        if cache.in_use is None or devices.chosen() or eager:
            return self._jitted(*args)
        traced = [x for k, x in enumerate(args) if k not in self._static]
        leaves, structure = jax.tree.flatten(traced)
        static = tuple((k, args[k]) for k in self._static)
        signature = structure, tuple(map(_signature, leaves)), static
        if signature not in self._loaded:
            with self._lock:
                if signature not in self._loaded:
                    self._loaded[signature] = self._program(signature, leaves)
        program = self._loaded[signature]
        return self._jitted(*args) if program is None else program(leaves)

    def _program(self, signature: Any, leaves: list) -> Callable | None:
        """Compile the kept program, after keeping it if need be. Return None if it cannot be."""
        name = f"{self._function.__module__}.{self._function.__qualname__}"
        directory, key = cache.in_use, program_key(name, signature)
        if not (directory and key):
            return None
        path = directory / f"{cache.PROGRAM}{key}"
        try:
            exported, results = _unpack(path.read_bytes())
        except Exception:  # Whatever is wrong with the file, it is made anew.
            try:
                exported, results = _unpack(content := self._export(signature, leaves))
            except Exception:  # If the function is at fault, `jax.jit` raises the error again.
                return None
            # Tracing may have imported more code, so the key is checked again.
            if program_key(name, signature) == key:
                _write(path, content)

        def call(leaves: list) -> list:
            return exported.call(*leaves)

        call.__name__ = self._function.__name__  # JAX names its files after this.
        run = jax.jit(call, compiler_options=self._options).lower(leaves).compile()
        return lambda leaves: jax.tree.unflatten(results, run(leaves))

    def _export(self, signature: Any, leaves: list) -> bytes:
        """Trace the function from leaves to leaves, and pack it with the layout of its result."""
        (structure, _, static), layouts = signature, []

        def flat(*leaves: Any) -> list:
            args = jax.tree.unflatten(structure, leaves)
            for position, value in static:
                args.insert(position, value)
            layouts.append(_layout(result := self._function(*args)))
            return jax.tree.leaves(result)

        code = jax.export.export(jax.jit(flat))(*leaves).serialize()
        return zlib.compress(json.dumps(layouts[0]).encode() + b"\n" + code, 1)  # With a checksum.


def jit(function: Callable, options: dict, static: tuple[str, ...]) -> Any:
    """Jit a copy of the function, which shares no trace with the copy for another device."""
    own = functools.wraps(function)(lambda *args: function(*args))
    return jax.jit(own, static_argnames=static, compiler_options=options)


def _unpack(content: bytes) -> tuple[jax.export.Exported, Any]:
    layout, _, code = zlib.decompress(content).partition(b"\n")
    return jax.export.deserialize(bytearray(code)), jax.tree.structure(_tree(json.loads(layout)))


def _layout(tree: Any) -> Any:
    """Describe nested tuples, lists and dicts of arrays as JSON, and refuse any other tree."""
    kind = type(tree)
    if tree is None or isinstance(tree, jax.Array | np.ndarray | float | int):
        return tree is not None
    if kind is dict:
        return ["dict", [(name, _layout(value)) for name, value in tree.items()]]
    if kind in (tuple, list):
        return [kind.__name__, list(map(_layout, tree))]
    return [f"{kind.__module__}:{kind.__qualname__}", list(map(_layout, tree._asdict().values()))]


def _tree(layout: Any) -> Any:
    """Build a tree of this layout. The only classes in it are the package's own named tuples."""
    if isinstance(layout, bool):
        return layout or None
    kind, items = layout
    if kind == "dict":
        return {name: _tree(value) for name, value in items}
    if kind in ("tuple", "list"):
        return (tuple if kind == "tuple" else list)(map(_tree, items))
    module, _, name = kind.partition(":")
    if not module.startswith("eccc_jax."):
        raise TypeError(f"{kind} is not a class of the package.")
    return getattr(importlib.import_module(module), name)._make(map(_tree, items))


def _signature(leaf: Any) -> Any:
    if type(leaf) in (bool, int, float):
        return (), np.dtype(type(leaf)), type(leaf) is not bool
    return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)


def _write(path: Path, content: bytes) -> None:
    """Write the whole file or none. Without it, the next process only has to trace again."""
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        (whole := Path(folder) / path.name).write_bytes(content)
        whole.replace(path)


def program_key(name: str, signature: Any) -> str | None:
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
