"""Atomic writing, which leaves a file either complete or as it was."""

import contextlib
import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from eccc_jax.exceptions import DataError

PathName = str | os.PathLike[str]


def as_path(path: PathName) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise DataError(f"Expected the path of a file; got {path!r}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (it never raises)


def check_writable(path: PathName) -> None:
    """Refuse now a path that `replacing` would refuse later."""
    with _beside(path):
        pass


def make_directory(path: PathName) -> Path:
    """Create the directory if needed, and check that files can be written in it."""
    directory = as_path(path)
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(
            f"Cannot make the directory {directory}: {error.strerror}. Choose another path."
        ) from None
    check_writable(directory / "results")
    return directory


@contextlib.contextmanager
def replacing(path: PathName) -> Iterator[BinaryIO]:
    """Open a new file that replaces `path` once it is complete and on the disk."""
    with _ctrl_c_deferred(), _beside(path) as (temporary, final):
        with temporary.open("r+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(final, temporary)
        try:
            temporary.replace(final)
        except PermissionError as error:  # Windows replaces no file that is open.
            raise DataError(
                f"Cannot replace {path}: {error.strerror}. If another program, ArviZ or xarray has "
                "it open, close it there. Or choose another path."
            ) from error


@contextlib.contextmanager
def _beside(path: PathName) -> Iterator[tuple[Path, Path]]:
    """Create an empty temporary file beside `path`, and yield it with the resolved `path`."""
    given = as_path(path)
    try:
        final = Path(os.path.realpath(given))
        if final.exists() and not final.is_file():
            raise DataError(f"Cannot write {given}: it is a directory or a device. Name a file.")
        if final.exists() and not os.access(final, os.W_OK):
            raise DataError(f"Cannot write {given}: it is read-only. Choose another path.")
        if not final.parent.is_dir():
            raise DataError(f"Cannot write {given}: there is no directory {final.parent}.")
        temporary = final.with_name(f".eccc-jax-{secrets.token_hex(6)}.tmp")
        temporary.touch(exist_ok=False)
        try:
            yield temporary, final
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(
            f"Cannot write {given}: {error.strerror or error}. Choose another path, or make room."
        ) from error


@contextlib.contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """Defer Ctrl-C, because HDF5's bindings can swallow it or be left holding their lock."""
    previous, received = signal.getsignal(signal.SIGINT), []
    if previous is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if received:
            signal.raise_signal(signal.SIGINT)
