"""An answer as a table for reading, as JSON or as CSV."""

import json
import math
import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.cli.messages import Exit, printable
from eccc_jax.exceptions import DataError
from eccc_jax.storage.files import replacing

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


class Answer(NamedTuple):
    text: str
    """For reading."""
    table: pd.DataFrame
    facts: dict[str, Any]
    """What JSON holds beside the table."""
    code: Exit


def emit(answer: Answer, form: str, path: str | None) -> None:
    table = answer.table.reset_index()
    if form == "json":
        content = _plain(answer.facts | {"table": table.to_dict("records")})
        text = json.dumps(content, indent=2, allow_nan=False) + "\n"
    elif form == "csv":
        text = as_csv(table)
    else:
        text = printable(answer.text) + "\n"
    if path is not None:
        with replacing(path) as file:
            file.write(text.encode(errors="backslashreplace"))
        return
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), end="", flush=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise DataError(f"Cannot write the output: {error.strerror}.") from None


def as_csv(table: pd.DataFrame) -> str:
    """Text is quoted, and put behind an apostrophe where a spreadsheet would compute it."""

    def cell(value: Any) -> str:
        if not isinstance(value, str):
            return "" if pd.isna(value) else str(value)
        formula = value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS)
        return '"' + "'" * formula + printable(value).replace('"', '""') + '"'

    rows = [table.columns, *table.itertuples(index=False)]
    return "".join(",".join(map(cell, row)) + "\n" for row in rows)


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
