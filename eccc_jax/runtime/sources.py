"""Whether the source files on disk are still the code that this process runs.

Modules load at their first use, which may be long after the package is imported. So the state of
their files is noted at that import, and a file that is written later is not trusted again.
"""

import os
import struct
import sys
from importlib.util import cache_from_source, find_spec

BY_SOURCE = ("eccc_jax", "blackjax", "optax")
"""The packages whose every file is checked, since they are traced and may not be imported yet."""
BY_VERSION = ("jax", "jaxlib", "numpy", "scipy")
"""The packages that are identified by their version. An upgrade rewrites their `__init__.py`."""

_LOADED_FIRST = ("eccc_jax", "eccc_jax.registry", "eccc_jax.runtime", __name__)


def unchanged() -> bool:
    """Whether every package is where it was, and no file was written, since the import."""
    return (
        _IN_TIME
        and _origins() == _ORIGINS
        and all(_state(path) == state and state for path, state in _STATES.items())
    )


def has_stale_bytecode(path: str) -> bool:
    """Whether Python would miss an edit, because it kept the file's size and second."""
    source, bytecode = _state(path), _state(cached := cache_from_source(path))
    if not (source and bytecode) or bytecode[0] >= source[0]:
        return False
    with open(cached, "rb") as file:  # noqa: PTH123
        return file.read(16)[8:] == struct.pack("<II", source[0] // 10**9 % 2**32, source[1])


def _origins() -> dict[str, str]:
    """Return the file that each installed package is, or would be, imported from."""
    origins = {}
    for name in (*BY_SOURCE, *BY_VERSION):
        try:
            if spec := find_spec(name):
                origins[name] = spec.origin or ""
        except (ImportError, ValueError):  # Something else stands in for it.
            origins[name] = ""
    return origins


def _files(origin: str) -> list[str]:
    """List a package's source files. If it has none, list one empty name, which matches no file."""
    found = []
    for folder, below, names in os.walk(origin.removesuffix("__init__.py")):
        below[:] = [name for name in below if name != "__pycache__"]
        code = [x for x in names if x.endswith(".py") and x[:-3].isidentifier()]
        found += [f"{folder.rstrip(os.sep)}{os.sep}{x}" for x in code if x[-8:] != "_test.py"]
    return sorted(found) or [""]


def _state(path: str) -> tuple[int, ...] | None:
    """Return a file's times, size and inode. Restoring a file cannot set its change time back."""
    try:
        found = os.stat(path)  # noqa: PTH116
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size, found.st_ctime_ns, found.st_ino


_IN_TIME = all(x in _LOADED_FIRST or x.partition(".")[0] not in BY_SOURCE for x in [*sys.modules])
_ORIGINS = _origins()
FILES = [path for name in BY_SOURCE if name in _ORIGINS for path in _files(_ORIGINS[name])]
_STATES = {path: _state(path) for path in (*FILES, *_ORIGINS.values())}
