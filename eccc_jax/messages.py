"""Keep the remedies in messages as data, so that each front end can word them for itself.

As a string, a `Message` has the wording for Python. The command line words the same pieces as
flags.
"""

import enum
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple


class Option(NamedTuple):
    """A message names an argument with this, and optionally shows a value for it."""

    name: str
    value: Any = ...

    def __str__(self) -> str:
        if self.value is ...:
            return f"`{self.name}`"
        return f"{self.name}={self.value!r}"


class Advice(enum.Enum):
    """Each member is a remedy that no single `Option` expresses, worded for Python."""

    ADD_LAGS = "VAR(lags=1)"
    ADD_SPILLOVERS = "a variance with spillovers, such as GARCH(spillovers=True) or a full BEKK"
    ANOTHER_START = "Try another `start` or a simpler model"
    COLUMNS = "columns=[...]"
    DRAW_UNTIL_CONVERGED = "Leave `draws` unset to sample until convergence, or call `extend`."
    ERROR_CORRECTION = "mean=VECM(...)"
    EXTEND = "Extend the run."
    FIT = "`fit`"
    JOINTLY = 'method="joint"'
    KEEP_JUMPS = "Leave jumps=True"
    OUTER_PRODUCT = 'cov="opg"'
    RAISE_ITERATIONS = "Raise max_iterations"
    RAISE_THIN = "raise thin"
    READER = "read_returns"
    REPEAT = "Repeat the call"
    RESUME = "`resume()` continues it."
    SAVED = "written by `save`"
    SHRUNK = 'Model(correlation=DCC("shrunk"))'
    TWO_STEPS = 'method="two-step"'

    def __str__(self) -> str:
        return self.value


Piece = str | Option | Advice


class Message(str):
    """A message is a string that remembers the pieces it was made of.

    Join messages with this class, because an f-string would keep only the text.
    """

    pieces: tuple[Piece, ...]

    def __new__(cls, *items: object) -> "Message":
        """Join the items. Each is a piece, a message, or an error or warning that holds one."""
        pieces = tuple(piece for item in items for piece in _pieces(item))
        message = super().__new__(cls, "".join(map(str, pieces)))
        message.pieces = pieces
        return message

    def __reduce__(self) -> tuple[type, tuple[Piece, ...]]:
        return Message, self.pieces

    def plain(self) -> list[Any]:
        """Return the pieces as plain values that a file can hold."""
        return list(map(_to_plain, self.pieces))

    @classmethod
    def from_plain(cls, pieces: list[Any]) -> "Message":
        return cls(*map(_from_plain, pieces))


def listed(items: Iterable[object], most: int = 6, joint: str = "", separator: str = ", ") -> str:
    """List the first items and count the rest, as in "a, b and 3 more".

    A `joint`, such as "and" or "or", also stands before the last item of a whole list.
    """
    words = list(map(str, items))
    if len(words) > most + 1:
        words, joint = [*words[:most], f"{len(words) - most:,} more"], joint or "and"
    if joint and len(words) > 1:
        return f"{separator.join(words[:-1])} {joint} {words[-1]}"
    return separator.join(words)


def in_quotes(names: Iterable[object], most: int = 8) -> str:
    """List names as `listed` does, each in quotation marks."""
    return listed(map(repr, names), most)


def _pieces(item: object) -> Iterator[Piece]:
    if isinstance(item, BaseException) and len(item.args) == 1:
        item = item.args[0] if isinstance(item.args[0], Message) else item
    if isinstance(item, Message):
        yield from item.pieces
    else:
        yield item if isinstance(item, Option | Advice) else str(item)


def _to_plain(piece: Piece) -> Any:
    match piece:
        case Advice():
            return {"advice": piece.name}
        case Option(name, value):
            return {"option": [name] if value is ... else [name, value]}
    return piece


def _from_plain(piece: Any) -> Piece:
    match piece:
        case {"advice": name}:
            return Advice[name]
        case {"option": fields}:
            return Option(*fields)
    return piece
