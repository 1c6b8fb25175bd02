"""Exit codes, and the library's messages in the words of the command line."""

import ast
import enum
import re
import shlex
import sys

from eccc_jax.cli.arguments import flag


class Exit(enum.IntEnum):
    DONE = 0
    USAGE = 2
    DATA = 3
    UNCONVERGED = 4
    FITS_FAILED = 5
    INTERRUPTED = 130
    CLOSED_PIPE = 141


_PHRASES = {
    "GARCH(spillovers=True)": "--spillovers",
    "VAR(lags=1)": "--lags 1",
    "Leave jumps=True": "Leave out --no-jumps",
    "Leave `draws` unset": "Leave out --draws",
    "call `extend`": "raise it",
    "Extend the run": "Ask for more --draws",
    "Try another `start` or a": "Try a",
    "`resume()` continues it": "With --checkpoint, the same command continues it",
    "Repeat the call": "Repeat the command",
    "or `fit`": "or --method joint",
    "written by `save`": "written with --save",
    "Raise max_iterations": "Raise --max-iterations",
    "raise thin": "raise --thin",
    "columns=[...]": "--columns",
    "read_returns": "the reader",
}
_NAMES = (
    "arch|asymmetric|chains|columns|cov|date_column|dayfirst|decimal|draws|encoding|end|garch|"
    "hold_back|horizon|lags|max_iterations|method|paths|prices|regressors|sheet|start|thin"
)
_TEXT = r"'(?:[^'\\]|\\.)*'|" + r'"(?:[^"\\]|\\.)*"'
_OPTION = re.compile(
    rf"\b({_NAMES})=(True|False|-?\d+(?:\.\d+)?|{_TEXT}|\[(?:(?:{_TEXT})(?:, )?)+\])|`({_NAMES})`"
)


def say(kind: str, message: object) -> None:
    """One plain line on the standard error stream."""
    print(f"{kind}: {printable(in_flags(' '.join(str(message).splitlines())))}", file=sys.stderr)


def in_flags(message: str) -> str:
    """Reword `dayfirst=True` as `--dayfirst`, and so on."""
    for phrase, reworded in _PHRASES.items():
        message = message.replace(phrase, reworded)
    return _OPTION.sub(_as_flag, message)


def printable(text: str) -> str:
    """With control characters spelt out, so that a name in a file cannot drive the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: ascii(match[0])[1:-1], text)


def _as_flag(match: re.Match[str]) -> str:
    name, written, quoted_name = match.groups()
    if quoted_name:
        return flag(quoted_name)
    try:
        value = ast.literal_eval(written)
    except (SyntaxError, ValueError):
        return match[0]
    if isinstance(value, bool):
        return flag(name if value else f"no_{name}")
    if isinstance(value, list):
        return f"{flag('price_columns' if name == 'prices' else name)} {shlex.join(value)}"
    return f"{flag(name)} {written if name == 'decimal' else shlex.quote(str(value))}"
