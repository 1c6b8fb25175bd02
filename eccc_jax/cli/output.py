"""An answer as a table for reading or for publication, as JSON or as CSV; and its picture."""

import json
import math
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.cli.messages import Exit, printable, say
from eccc_jax.data.labels import label_text
from eccc_jax.exceptions import DataError, ModelError
from eccc_jax.storage.files import replacing
from eccc_jax.tables.sheet import Sheet, headed
from eccc_jax.tables.text import SUFFIXES, as_file

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_PICTURES = (".png", ".pdf", ".svg")


class Answer(NamedTuple):
    text: str
    """For reading."""
    table: pd.DataFrame
    facts: dict[str, Any]
    """What JSON holds beside the table."""
    code: Exit
    sheet: Callable[[], Sheet] | None = None
    """Makes the table for publication, where that is not `table` as it stands."""


def output_format(options: Namespace) -> str:
    """The one asked for, or that which the output's name implies, where the command follows it."""
    implied = SUFFIXES.get(Path(options.output or "").suffix.lower())
    if options.format == "excel" and options.output is None:
        raise ModelError("A workbook cannot go to the screen. Give --output FILE.xlsx.")
    if options.format or not implied:
        return options.format or "table"
    if options.follows_suffix:
        return implied
    say("note", f"{options.output} gets plain text, unless you give --format {implied}.")
    return "table"


def emit(answer: Answer, form: str, path: str | None) -> None:
    if form in SUFFIXES.values():
        content = as_file(answer.sheet() if answer.sheet else headed(answer.table), form)
    else:
        content = _text(answer, form).encode(errors="backslashreplace")
    if path is not None:
        with replacing(path) as file:
            file.write(content)
        return
    try:
        # What another program will read is UTF-8, as in a file, whatever the stream's code page.
        if form != "table" and hasattr(sys.stdout, "buffer"):
            sys.stdout.flush()
            sys.stdout.buffer.write(content)
            sys.stdout.buffer.flush()
        else:
            encoding = sys.stdout.encoding or "utf-8"
            shown = content.decode().encode(encoding, "backslashreplace").decode(encoding)
            print(shown, end="", flush=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise DataError(f"Cannot write the output: {error.strerror}.") from None


def check_picture(path: str | None) -> None:
    if path is not None and Path(path).suffix.lower() not in _PICTURES:
        raise ModelError(f"--plot takes a file that ends in {', '.join(_PICTURES)}.")


def draw(path: str | None, plot: Callable[[], Any]) -> None:
    if path is not None:
        figure = plot()
        with replacing(path) as file:
            figure.savefig(file, format=Path(path).suffix.lower()[1:], dpi=130)


def as_csv(table: pd.DataFrame) -> str:
    """Text is quoted, and put behind an apostrophe where a spreadsheet would compute it."""

    def cell(value: Any) -> str:
        if not isinstance(value, str):
            return "" if pd.isna(value) else str(value)
        formula = value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS)
        return '"' + "'" * formula + printable(value).replace('"', '""') + '"'

    rows = [table.columns, *table.itertuples(index=False)]
    return "".join(",".join(map(cell, row)) + "\n" for row in rows)


def _text(answer: Answer, form: str) -> str:
    if form == "table":
        return printable(answer.text) + "\n"
    table = answer.table.reset_index()
    if "date" in table and table["date"].dtype.kind not in "iuf":
        table["date"] = table["date"].map(label_text)
    if form == "csv":
        return as_csv(table)
    content = _plain(answer.facts | {"table": table.to_dict("records")})
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
