"""Carrying warnings from a job, which may run elsewhere, to the user."""

import contextlib
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

from eccc_jax.exceptions import ConvergenceWarning, DataError, DataWarning, Notes, warn
from eccc_jax.messages import Message, listed

_CATEGORIES = {c.__name__: c for c in (ConvergenceWarning, DataWarning, RuntimeWarning)}


@contextlib.contextmanager
def noting_errors(notes: Notes, consequence: str) -> Iterator[None]:
    """Turn a DataError into a note."""
    try:
        yield
    except DataError as error:
        notes.append(("DataWarning", Message(error, " ", consequence)))


def pass_on(notes: Mapping[Any, Notes]) -> None:
    """Issue each distinct warning once, under the names of the jobs that gave it."""
    jobs: dict[tuple[str, Message], list[str]] = {}
    for name, noted in notes.items():
        for note in dict.fromkeys(noted):
            jobs.setdefault(note, []).append(label(name))
    for (category, message), names in jobs.items():
        lead = listed(names, 4, separator="; ")
        warn(Message(f"[{lead}] ", message), _CATEGORIES.get(category, UserWarning))


def warn_of_failures(failures: Mapping[Any, BaseException]) -> None:
    def note(error: BaseException) -> Notes:
        return [
            ("RuntimeWarning", Message(f"Failed, and left out. {type(error).__name__}: ", error))
        ]

    pass_on({name: note(error) for name, error in failures.items()})


def to_state(notes: Notes) -> dict[str, Any]:
    """Convert the notes to entries of a saved state."""
    texts = [(category, str(message)) for category, message in notes]
    return {"warnings": texts, "pieces": [message.plain() for _, message in notes]}


def from_state(state: Mapping[str, Any]) -> Notes:
    """Read the notes from a saved state. Older files have only their texts."""
    texts = state.get("warnings", [])
    pieces = state.get("pieces", [[text] for _, text in texts])
    return [(x[0], Message.from_plain(plain)) for x, plain in zip(texts, pieces, strict=True)]


def label(name: Hashable) -> str:
    return ", ".join(map(label, name)) if isinstance(name, tuple) else str(name)
