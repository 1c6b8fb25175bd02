"""Define the package's errors and warnings, and the functions that word and issue them."""

import difflib
import inspect
import operator
import reprlib
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from eccc_jax.messages import Message, Option, in_quotes

_PACKAGE = str(Path(__file__).parent)

Notes = list[tuple[str, Message]]
"""Each recorded warning is a pair of its category's name and its message."""

held_back: ContextVar[Notes | None] = ContextVar("held_back", default=None)
"""While this is set, `warn` appends this thread's warnings to it instead of issuing them."""


class _Refusal(ValueError):
    def __init__(self, *pieces: object) -> None:
        """Join the pieces into a `Message`, which the command line can word in its own way."""
        super().__init__(Message(*pieces))


class DataError(_Refusal):
    """The data, or a file that should hold data or a result, cannot be used.

    It is a ValueError, whose message gives the cause and the remedy.
    """


class ModelError(_Refusal):
    """The model, or what was asked of it, is not valid.

    It is a ValueError, whose message gives the cause and the remedy.
    """


class DataWarning(UserWarning):
    """The data can be used, but something in it may distort the result."""


class ConvergenceWarning(UserWarning):
    """A numerical result cannot be trusted as it stands."""


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the caller's line, however deep in the package it arose."""
    if (notes := held_back.get()) is not None:
        notes.append((category.__name__, Message(message)))
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def recording() -> Iterator[Notes]:
    """Collect this thread's warnings instead of issuing them."""
    notes: Notes = []
    token = held_back.set(notes)
    try:
        yield notes
    finally:
        held_back.reset(token)


def suggest(name: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the known name nearest to a misspelt one, or lists them."""
    by_key = {option.casefold(): option for option in known}
    close = difflib.get_close_matches(str(name).casefold().replace(" ", ""), by_key, n=1)
    if close:
        return f"Did you mean {by_key[close[0]]!r}?"
    return f"Choose from {in_quotes(by_key.values(), 20)}."


def check_choice(argument: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of an argument's choices."""
    options = list(choices)
    if not isinstance(value, str) or value not in options:
        raise ModelError(Option(argument, value), f" is not known. {suggest(value, options)}")


def check_count(argument: str, value: Any, least: int = 1, most: float = sys.maxsize) -> int:
    """Return a whole number from `least` to `most` as Python's int, which cannot overflow."""
    try:
        count = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        count = None
    printable = count is None or abs(count) < 10**30  # Python refuses to print the very longest.
    if count is not None and count > most:
        shown = Option(argument.removeprefix("--"), count if printable else ...)
        raise ModelError(shown, f" is past the limit of {most:,}. Give a smaller number.")
    if count is None or count < least:
        got = f"; got {value!r}" if printable else ""
        raise ModelError(f"{argument} must be a whole number of at least {least}{got}.")
    return count


def check_flag(argument: str, value: object) -> bool:
    """Return a flag as a bool. NumPy's bools, 0 and 1 pass; Python would take far more as true."""
    plain = value.item() if getattr(value, "shape", None) == () else value  # type: ignore[attr-defined]
    if not (isinstance(plain, int) and plain in (0, 1)):
        by_series = " It holds for all series alike." * hasattr(value, "keys")
        raise ModelError(f"{argument} must be True or False; got {reprlib.repr(value)}.{by_series}")
    return bool(plain)


def by_name(argument: str, given: Any) -> dict:
    """Return a dict or Series as a dict, and refuse one that has a name twice."""
    pairs = list(given.items() if hasattr(given, "items") else given)
    for name, count in Counter(str(name) for name, _ in pairs).items():
        if count > 1:
            raise ModelError(f"{argument} names {name!r} {count} times. Give each name once.")
    return dict(pairs)
