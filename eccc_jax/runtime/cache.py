"""Keeping compiled code from one process to the next."""

import contextlib
import importlib
import os
import stat
import tempfile
import time
import warnings
from pathlib import Path

import jax
from platformdirs import user_cache_dir

from eccc_jax.exceptions import warn
from eccc_jax.runtime import internals

PROGRAM = "eccc-jax-program-"
"""The files that `programs` writes have names that begin with this."""
_MOST_BYTES = 2**30

in_use: Path | None = None
"""The local directory in which `programs` keeps its files, or None."""
_users_directory: str | None = None
_our_directory: str | None = None
"""The last values that the user and this module gave to JAX's setting."""


def use_compilation_cache(directory: str | os.PathLike[str] | None = None) -> Path | str | None:
    """Keep compiled code on disk, as the command does, so that later processes start quickly.

    This also turns on JAX's cache for the whole process. What a cache holds gets run, so a
    directory that another user owns, or that others can write to, is refused with a warning.

    Parameters
    ----------
    directory : str or path, optional
        Where to keep the code; "off" keeps nothing. A URL, such as "gs://bucket/cache", is left
        to JAX's own cache. The default is `ECCC_JAX_CACHE`, or else JAX's setting
        `jax_compilation_cache_dir`, or else the user's cache folder.

    Returns
    -------
    pathlib.Path, str or None
        The directory in use, or the URL, or None if nothing will be kept.

    Examples
    --------
    >>> import eccc_jax as ej
    >>> directory = ej.use_compilation_cache()
    """
    global in_use
    in_use = None
    named, of_jax = directory or os.environ.get("ECCC_JAX_CACHE"), _directory_of_jax()
    if named == "off" or not (directory or jax.config.values["jax_enable_compilation_cache"]):
        jax.config.update("jax_enable_compilation_cache", False)
        internals.cache_reset()()
        return None
    if directory:
        jax.config.update("jax_enable_compilation_cache", True)
    place = os.fspath(named or of_jax or "").removeprefix("file://")
    if "://" in place:
        _point_jax_at(place)
        return place
    try:
        path = Path(place or user_cache_dir("eccc-jax", appauthor=False)).expanduser().resolve()
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not (unsafe := _why_unsafe(path)):
            tempfile.TemporaryFile(dir=path).close()
    except (OSError, RuntimeError) as error:
        _point_jax_at(None if named else of_jax)  # JAX can still read the user's own.
        if directory:
            message = f"Nothing will be cached: {error}. Give a directory that can be written."
            warn(message, UserWarning)
        return None
    if unsafe:
        _point_jax_at(None)
        warn(
            f"Nothing will be cached: {unsafe} {path}, and what a cache holds gets run. "
            f"{'Give' if directory else 'Set ECCC_JAX_CACHE to'} a directory that does not exist "
            "yet, and it will be made for you alone.",
            UserWarning,
        )
        return None
    if named or not of_jax:  # A directory that the user gave to JAX is never tidied.
        with contextlib.suppress(OSError):  # Another run may be tidying it too.
            tidy(path)
    in_use = path
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    _point_jax_at(str(path))
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    return path


def _directory_of_jax() -> str | None:
    """Return the directory that the user gave to JAX, even if this module has since replaced it."""
    global _users_directory
    if (present := jax.config.values["jax_compilation_cache_dir"]) != _our_directory:
        _users_directory = present
    return _users_directory or os.environ.get("JAX_COMPILATION_CACHE_DIR")


def _point_jax_at(directory: str | None) -> None:
    global _our_directory
    _our_directory = directory
    jax.config.update("jax_compilation_cache_dir", directory)
    internals.cache_reset()()  # JAX looks at its settings once, at its first compilation.


def _why_unsafe(directory: Path) -> str | None:
    """Say why someone else could put code in the directory, or return None.

    On Windows, which has no such permission bits, the answer is always None.
    """
    if not hasattr(os, "geteuid"):
        return None
    found = directory.stat()
    if found.st_uid != os.geteuid():
        return "another user owns"
    return "others can write to" if found.st_mode & (stat.S_IWGRP | stat.S_IWOTH) else None


def tidy(directory: Path, most_bytes: int = _MOST_BYTES) -> None:
    """Delete truncated entries, which JAX never replaces, and the oldest past the size limit."""
    stamp, now = directory / "eccc-jax-checked", time.time()
    checked = stamp.stat().st_mtime if stamp.exists() else 0
    of_jax = set(directory.glob("jit_*-cache"))
    entries = {path: path.stat() for path in (*of_jax, *directory.glob(f"{PROGRAM}*"))}
    size = 0
    for path in sorted(entries, key=lambda x: -max(entries[x].st_atime, entries[x].st_mtime)):
        size += entries[path].st_size
        new = path in of_jax and entries[path].st_mtime >= checked
        if size > most_bytes or (new and _is_truncated(path.read_bytes())):
            path.unlink(missing_ok=True)
    stamp.touch()
    os.utime(stamp, (now - 2, now - 2))  # Some file systems round times to two seconds.


def _is_truncated(entry: bytes) -> bool:
    """Whether an entry is empty or does not unpack. JAX packs with Zstandard if it can."""
    zstandard = entry.startswith(b"\x28\xb5\x2f\xfd")
    for name in ("compression.zstd", "zstandard") if zstandard else ("zlib",):
        try:
            importlib.import_module(name).decompress(entry)
        except ImportError:  # An installation with other packages wrote it.
            continue
        except Exception:  # Each library raises its own kind of error.
            return True
        break
    return False
