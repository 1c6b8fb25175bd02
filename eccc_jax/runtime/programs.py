"""Whole compiled programs on disk, found without tracing.

JAX's own cache knows a program by its traced form, and tracing takes a third of a short command.
These are known by all that decides that form: our source, the libraries, the machine, and the
structure of the arguments. Code of the user's own is not in that list, so it is never kept here.
"""

import contextlib
import functools
import hashlib
import inspect
import io
import os
import pickle
import platform
import secrets
import tempfile
import threading
import zlib
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from eccc_jax.runtime import cache, devices

_OURS = ("eccc_jax", "builtins", "copyreg", "jax", "jaxlib", "numpy")
_SETTINGS = ("jax_threefry_partitionable", "jax_default_matmul_precision")
_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")


class Programs:
    """A jitted function that takes its programs from the cache's directory, if one is in use."""

    def __init__(self, function: Callable, jit: Callable, static: tuple[str, ...]) -> None:
        """`jit` makes a new jitted function, and takes a name for it."""
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._jit, self._jitted = jit, jit()
        self._static = [
            k for k, x in enumerate(inspect.signature(function).parameters) if x in static
        ]
        self._loaded: dict[Any, Any] = {}
        self._lock = threading.Lock()

    def __call__(self, *args: Any) -> Any:
        debugging = any(getattr(jax.config, name) for name in _DEBUGGING)
        if cache.in_use is None or devices.chosen() or debugging:
            return self._jitted(*args)
        traced = [x for k, x in enumerate(args) if k not in self._static]
        leaves, structure = jax.tree.flatten((traced, {}))
        form = structure, tuple(map(_form, leaves)), tuple(args[k] for k in self._static)
        if form not in self._loaded:
            with self._lock:
                if form not in self._loaded:
                    self._loaded[form] = self._program(form, args, traced)
        program = self._loaded[form]
        return self._jitted(*args) if program is None else program(*traced)

    def _program(self, form: Any, args: tuple, traced: list) -> Any:
        """None if it cannot be kept."""
        try:
            path = Path(cache.in_use or "") / f"{cache.PROGRAM}{_digest(self._name, form)}"
        except Exception:  # Values refuse to be pickled in many ways.
            return None
        with contextlib.suppress(Exception):  # Whatever is wrong with the file, it is made anew.
            code, results = pickle.loads(zlib.decompress(path.read_bytes()))
            arguments = jax.tree.structure((tuple(traced), {}))
            return deserialize_and_load(
                code, arguments, results, execution_devices=jax.local_devices()[:1]
            )
        # One that JAX loaded from its own cache would be saved without its code. So this has a
        # name that JAX cannot know.
        name = f"{self._jitted.__name__}_{secrets.token_hex(8)}"
        program = self._jit(name).lower(*args).compile()
        with contextlib.suppress(Exception):  # Then the next process only has to trace it again.
            code, _, results = serialize(program)
            _write(path, zlib.compress(pickle.dumps((code, results)), 1))  # For its checksum.
            for copy in path.parent.glob(f"jit_{name}-*"):
                copy.unlink()
        return program


def _form(leaf: Any) -> Any:
    if type(leaf) in (bool, int, float):
        return (), np.dtype(type(leaf)), type(leaf) is not bool
    return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)


class _Describer(pickle.Pickler):
    """Spells out a value, and refuses one that holds a class or function from elsewhere."""

    def reducer_override(self, value: Any) -> Any:
        named = isinstance(value, type) or inspect.isfunction(value)
        if named and value.__module__.partition(".")[0] not in _OURS:
            raise pickle.PicklingError(value)
        return NotImplemented


def _digest(name: str, form: Any) -> str:
    if not name.startswith("eccc_jax."):
        raise pickle.PicklingError(name)
    describer = _Describer(text := io.BytesIO())
    describer.fast = True  # Equal values then give equal bytes, whichever of them are one object.
    describer.dump((name, form, _surroundings(), [getattr(jax.config, x) for x in _SETTINGS]))
    return hashlib.sha256(text.getvalue()).hexdigest()


@functools.cache
def _surroundings() -> list[Any]:
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(path.read_bytes())
    libraries = [version(name) for name in ("jax", "jaxlib", "blackjax", "numpy")]
    processor = platform.node(), platform.machine(), np.show_config("dicts").get("SIMD Extensions")
    return [source.digest(), libraries, processor, os.environ.get("XLA_FLAGS")]


def _write(path: Path, content: bytes) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        (whole := Path(folder) / path.name).write_bytes(content)
        whole.replace(path)
