"""Tell the user about the reader's choices, in warnings called notes.

Notes are held back until the read has succeeded, so that an error comes alone.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from eccc_jax.exceptions import DataError, DataWarning, recording, warn
from eccc_jax.messages import Message


def note(*pieces: object) -> None:
    """Issue a DataWarning, which `read_files` records and passes on at its end."""
    warn(Message(*pieces), DataWarning)


@contextmanager
def about(source: str, in_full: str | None = None) -> Iterator[None]:
    """Prefix the block's notes and errors with `source`. Errors prefer `in_full`, if given."""
    try:
        with recording() as notes:
            yield
    except DataError as error:
        raise DataError(f"{in_full or source}: " if source else "", error) from error.__cause__
    for _, remark in notes:
        note(f"{source}: " if source else "", remark)
