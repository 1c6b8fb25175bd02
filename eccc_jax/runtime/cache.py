"""Keeping compiled code from one process to the next."""

import contextlib
import os
import tempfile
import time
import warnings
from pathlib import Path

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from platformdirs import user_cache_dir

from eccc_jax.exceptions import warn

PROGRAM = "eccc-jax-program-"
"""How the names of the files of `programs` begin."""
_MOST_BYTES = 2**30

in_use: Path | None = None


def use_compilation_cache(directory: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled code on disk, as the command does, so that later processes start quickly.

    The `directory` is by default ECCC_JAX_CACHE, or JAX's own, or the user's cache folder; "off"
    keeps nothing. This also turns on JAX's cache for the whole process. Gives the directory in use.
    """
    global in_use
    named = directory or os.environ.get("ECCC_JAX_CACHE")
    of_jax = None if named else os.environ.get("JAX_COMPILATION_CACHE_DIR")
    in_use = None
    if named == "off" or not (directory or jax.config.values["jax_enable_compilation_cache"]):
        jax.config.update("jax_enable_compilation_cache", False)
        reset_cache()
        return None
    try:
        path = Path(named or of_jax or user_cache_dir("eccc-jax", appauthor=False)).expanduser()
        path.mkdir(mode=0o700, parents=True, exist_ok=True)  # What is in it gets run.
        tempfile.TemporaryFile(dir=path).close()
    except (OSError, RuntimeError) as error:
        if directory:
            warn(
                f"Nothing will be cached: {error}. Give a directory that can be written.",
                UserWarning,
            )
        return None
    if not of_jax:  # That one is the user's to keep.
        with contextlib.suppress(OSError, ImportError):  # Another run may be tidying it too.
            tidy(path)
    in_use = path.resolve()
    if directory:
        jax.config.update("jax_enable_compilation_cache", True)
    jax.config.update("jax_compilation_cache_dir", str(in_use))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    reset_cache()  # JAX looks at these settings once, at its first compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    return in_use


def tidy(directory: Path, most_bytes: int = _MOST_BYTES) -> None:
    """Delete cut entries, which JAX never replaces, and the least recent past the limit."""
    stamp, now = directory / "eccc-jax-checked", time.time()
    checked = stamp.stat().st_mtime if stamp.exists() else 0
    of_jax = set(directory.glob("jit_*-cache"))
    entries = {path: path.stat() for path in (*of_jax, *directory.glob(f"{PROGRAM}*"))}
    size = 0
    for path in sorted(entries, key=lambda x: -max(entries[x].st_atime, entries[x].st_mtime)):
        size += entries[path].st_size
        new = path in of_jax and entries[path].st_mtime >= checked
        if size > most_bytes or (new and _is_cut(path.read_bytes())):
            path.unlink(missing_ok=True)
    stamp.touch()
    os.utime(stamp, (now - 2, now - 2))  # Some file systems round times to two seconds.


def _is_cut(entry: bytes) -> bool:
    from jax._src.compilation_cache import compress_executable, decompress_executable

    if entry and entry[0] != compress_executable(b"")[0]:
        return False  # An installation with another compressor wrote it.
    try:
        decompress_executable(entry)
    except Exception:  # Each compressor has its own.
        return True
    return False
