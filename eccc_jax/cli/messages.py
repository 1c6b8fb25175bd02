"""Exit codes, and the library's messages in the words of the command line."""

import enum
import re
import shlex
import sys

from eccc_jax.cli import streams
from eccc_jax.messages import Advice, Message, Option, Piece


class Exit(enum.IntEnum):
    DONE = 0
    USAGE = 2
    DATA = 3
    UNCONVERGED = 4
    FITS_FAILED = 5
    INTERRUPTED = 130
    CLOSED_PIPE = 141


ADVICE = {
    Advice.ADD_LAGS: "--lags 1",
    Advice.ADD_SPILLOVERS: "--spillovers, or a full BEKK",
    Advice.ANOTHER_START: "Try a simpler model",
    Advice.COLUMNS: "--columns",
    Advice.DRAW_UNTIL_CONVERGED: "Leave out --draws to sample until convergence, or raise it.",
    Advice.ERROR_CORRECTION: "a VECM (--mean vecm)",
    Advice.EXTEND: "Ask for more --draws.",
    Advice.FIT: "--method joint",
    Advice.JOINTLY: "--method joint",
    Advice.KEEP_JUMPS: "Leave out --no-jumps",
    Advice.OUTER_PRODUCT: "--cov opg",
    Advice.RAISE_ITERATIONS: "Raise --max-iterations",
    Advice.RAISE_THIN: "raise --thin",
    Advice.READER: "the reader",
    Advice.REPEAT: "Repeat the command",
    Advice.RESUME: "With --checkpoint, the same command continues it.",
    Advice.SAVED: "written with --save",
    Advice.SHRUNK: "--model dcc --dcc-target shrunk",
    Advice.TWO_STEPS: "--method two-step",
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def say(kind: str, message: object) -> None:
    """Print one plain line on the standard error stream."""
    if sys.stderr is not None:
        line = printable(" ".join(in_flags(message).splitlines()))
        streams.write(sys.stderr, f"{kind}: {line}\n")


def in_flags(message: object) -> str:
    """Word a message, an error or a warning for the command line, with remedies as flags."""
    return "".join(map(_word, Message(message).pieces))


def printable(text: str) -> str:
    """Escape control characters, so that a name in a file cannot drive the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: ascii(match[0])[1:-1], text)


def _word(piece: Piece) -> str:
    match piece:
        case Advice():
            return ADVICE[piece]
        case Option(name, bool(value)):
            return flag(name if value else f"no_{name}")
        case Option(name, list(values)):
            listed = shlex.join(map(str, values))
            return f"{flag('price_columns' if name == 'prices' else name)} {listed}"
        case Option(name, value) if value is not ...:
            return f"{flag(name)} {repr(value) if name == 'decimal' else shlex.quote(str(value))}"
        case Option(name):
            return flag(name)
    return piece
