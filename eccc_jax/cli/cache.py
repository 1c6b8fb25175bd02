"""Keeping compiled code from one run of the command to the next."""

import contextlib
import os
import tempfile
import time
import warnings
from pathlib import Path

import jax
from platformdirs import user_cache_dir

_MOST_BYTES = 2**30


def use_compilation_cache() -> None:
    """ECCC_JAX_CACHE is a directory or "off". One that cannot be written only costs time."""
    chosen = os.environ.get("ECCC_JAX_CACHE") or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if chosen == "off":
        jax.config.update("jax_enable_compilation_cache", False)
        return
    try:
        directory = Path(chosen or user_cache_dir("eccc-jax", appauthor=False)).expanduser()
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)  # What is in it gets run.
        tempfile.TemporaryFile(dir=directory).close()
    except (OSError, RuntimeError):
        return
    if os.environ.get("ECCC_JAX_CACHE") or not chosen:  # JAX's own directory is the user's to keep.
        with contextlib.suppress(OSError, ImportError):  # Another run may be tidying it too.
            tidy(directory)
    jax.config.update("jax_compilation_cache_dir", str(directory))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def tidy(directory: Path, most_bytes: int = _MOST_BYTES) -> None:
    """Delete cut entries, which JAX never replaces, and the least recent past the limit."""
    stamp, now = directory / "eccc-jax-checked", time.time()
    checked = stamp.stat().st_mtime if stamp.exists() else 0
    entries = {path: path.stat() for path in directory.glob("jit_*-cache")}
    size = 0
    for path in sorted(entries, key=lambda x: -max(entries[x].st_atime, entries[x].st_mtime)):
        size += entries[path].st_size
        if size > most_bytes or (entries[path].st_mtime >= checked and _is_cut(path.read_bytes())):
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
