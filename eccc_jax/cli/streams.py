"""Writing to the standard streams: all of it, or an error."""

import contextlib
import errno
import os
from typing import TextIO

from eccc_jax.exceptions import DataError


def write(stream: TextIO | None, content: str | bytes) -> None:
    """Write text in the stream's encoding, or UTF-8 bytes as they are.

    A reader that has gone raises `BrokenPipeError`, and any other failure a `DataError`.
    """
    if stream is None:
        raise DataError("Cannot write the output: the stream is closed. Give --output FILE.")
    try:
        _write_whole(stream, content)
    except OSError as error:
        # Python would fail on what is left in the buffer again as it exits.
        with contextlib.suppress(OSError, ValueError, AttributeError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if isinstance(error, ConnectionError) or error.errno == errno.EINVAL:  # As on Windows.
            raise BrokenPipeError from None
        raise DataError(
            f"Cannot write the output: {error.strerror or error}. What was written is incomplete. "
            "Make room, or give --output FILE."
        ) from None


def _write_whole(stream: TextIO, content: str | bytes) -> None:
    if not hasattr(stream, "buffer"):
        stream.write(content if isinstance(content, str) else content.decode())
        stream.flush()
        return
    if isinstance(content, str):
        content = content.replace("\n", os.linesep).encode(stream.encoding, "backslashreplace")
    stream.flush()
    # An unbuffered stream may take only a part, and its text layer would not notice.
    while content:
        if not (count := stream.buffer.write(content)):
            raise BlockingIOError(errno.EAGAIN, os.strerror(errno.EAGAIN))
        content = content[count:]
    stream.buffer.flush()
