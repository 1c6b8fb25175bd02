"""Whole compiled programs on disk, found without tracing.

JAX's own cache identifies a program by its traced form, and tracing takes a third of a short
command. This cache identifies it by all that determines that form: our source, the libraries, the
processor, JAX's settings and the structure of the arguments. The key cannot cover the user's own
code, so programs that contain any are never kept here.
"""

import contextlib
import inspect
import pickle
import secrets
import tempfile
import threading
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from eccc_jax.runtime import cache, devices, internals, program_keys


class Programs:
    """A jitted function that takes its programs from the cache's directory, if one is in use."""

    def __init__(self, function: Callable, jit: Callable, static: tuple[str, ...]) -> None:
        """`jit` makes a new jitted function, and takes a name for it."""
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._jit, self._jitted = jit, jit()
        parameters = inspect.signature(function).parameters
        self._static = [k for k, name in enumerate(parameters) if name in static]
        self._loaded: dict[Any, Any] = {}
        self._lock = threading.Lock()

    def __call__(self, *args: Any) -> Any:
        eager = jax.config.jax_disable_jit  # type: ignore[attr-defined]
        if cache.in_use is None or devices.chosen() or eager:
            return self._jitted(*args)
        traced = [x for k, x in enumerate(args) if k not in self._static]
        leaves, structure = jax.tree.flatten((traced, {}))
        signature = structure, tuple(map(_signature, leaves)), tuple(args[k] for k in self._static)
        if signature not in self._loaded:
            with self._lock:
                if signature not in self._loaded:
                    self._loaded[signature] = self._program(signature, args, traced)
        program = self._loaded[signature]
        return self._jitted(*args) if program is None else program(*traced)

    def _program(self, signature: Any, args: tuple, traced: list) -> Any:
        """Load the program, or compile and save it. Return None if it cannot be cached."""
        directory, key = cache.in_use, program_keys.key(self._name, signature)
        if not (directory and key and (serializer := internals.serializer())):
            return None
        path = directory / f"{cache.PROGRAM}{key}"
        with contextlib.suppress(Exception):  # Whatever is wrong with the file, it is made anew.
            code, results = pickle.loads(zlib.decompress(path.read_bytes()))
            arguments = jax.tree.structure((tuple(traced), {}))
            return serializer.deserialize_and_load(
                code, arguments, results, execution_devices=jax.local_devices()[:1]
            )
        # A program that JAX loads from its own cache would be saved without its code. A random
        # name makes sure that JAX compiles this one afresh.
        name = f"{self._jitted.__name__}_{secrets.token_hex(8)}"
        with internals.not_kept_by_jax():
            program = self._jit(name).lower(*args).compile()
        with contextlib.suppress(Exception):  # Then the next process only has to trace it again.
            # Tracing may have imported more code, so the key is checked again.
            if program_keys.key(self._name, signature) == key:
                code, _, results = serializer.serialize(program)
                _write(
                    path, zlib.compress(pickle.dumps((code, results)), 1)
                )  # zlib adds a checksum.
            for copy in path.parent.glob(f"jit_{name}-*"):
                copy.unlink()
        return program


def _signature(leaf: Any) -> Any:
    if type(leaf) in (bool, int, float):
        return (), np.dtype(type(leaf)), type(leaf) is not bool
    return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)


def _write(path: Path, content: bytes) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        (whole := Path(folder) / path.name).write_bytes(content)
        whole.replace(path)
