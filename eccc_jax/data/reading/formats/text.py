"""Turn the bytes of a text file into a grid of cells, by finding its encoding and separator."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator

from eccc_jax.data.dates import DATE
from eccc_jax.data.reading.cells import NUMBER, Grid, grid_of
from eccc_jax.data.reading.notes import note
from eccc_jax.exceptions import DataError
from eccc_jax.messages import Option

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_LINE = re.compile(r"[^\r\n]+")
_QUOTED = re.compile(r'"[^"]*"')
_VALUE = re.compile(f"{NUMBER}|{DATE}", re.IGNORECASE)
_SPACED_CELL = re.compile(
    r'"([^"]*)"|(\d\d? [A-Za-z]{3,9} \d{4}\b|[A-Za-z]{3,9} \d\d?, \d{4}\b|[^ \t\r\n]+)'
)
# Unlike a header such as <DATE>,<CLOSE>, markup declares itself or closes its tags.
_MARKUP = re.compile(r'\s*(<[!?]|<html|<.*</|\{\s*"|\[\s*[\[{])', re.IGNORECASE | re.DOTALL)
_LONGEST_LINE = 2**20


def decode(content: bytes, encoding: str | None) -> str:
    """Decode the text by its byte order mark, or else by the user's encoding, or else as UTF-8."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    chosen = marked or encoding
    start = content[:400]
    if chosen is None and start.count(0) > len(start) / 3:
        chosen = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(chosen or "utf-8")
    except LookupError:
        raise DataError(
            Option("encoding", encoding), " is not known. Try 'cp1252' or 'utf-8'."
        ) from None
    except UnicodeError as error:
        if chosen is not None:
            raise DataError(
                f"It is not {chosen} text ({error}). Name its encoding, as with ",
                Option("encoding", "cp1252"),
                ", or save it as UTF-8.",
            ) from None
        text = content.decode("cp1252", errors="replace")
        note(
            "It is not UTF-8, and was read as Western European text. If names look wrong, give "
            "the code page, as with ",
            Option("encoding", "cp1250"),
            " for Central European, cp1251 for Cyrillic, gbk or big5 for Chinese, shift_jis "
            "for Japanese or cp949 for Korean.",
        )
    text = text.rstrip("\x1a")
    if "\0" in text:
        raise DataError(
            "It is not a text table, nor an Excel, Parquet, Stata, R or MATLAB file. Save as CSV."
        )
    if _MARKUP.match(text):
        raise DataError("It holds a web page, XML or JSON, not a table. Export the data as CSV.")
    return text


def split(text: str, decimal: str | None) -> Grid:
    """Cut the text into cells at the separator that its lines share."""
    if any(line.end() - line.start() > _LONGEST_LINE for line in _LINE.finditer(text)):
        raise DataError("It has a line of over a million characters. Put each date in its own row.")
    separator = _separator(text, decimal)
    if separator == " ":
        return Grid(grid_of(_spaced_rows(text)), spaced=True)
    return Grid(grid_of(_separated_rows(text, separator)))


def _lines(text: str) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8")


def _spaced_rows(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(_lines(text), 1):
        yield number, [a or b for a, b in _SPACED_CELL.findall(line.removeprefix("# "))]


def _separated_rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True)
    first = 1
    try:
        for row in reader:
            if reader.line_num > first + 5:
                raise csv.Error
            yield first, row
            first = reader.line_num + 1
    except csv.Error:
        raise DataError(f"Line {first} opens a quote that is not closed. Correct it.") from None


def _separator(text: str, decimal: str | None) -> str:
    """Choose the separator.

    A tab, semicolon or bar wins over the comma and the space, which numbers also contain.
    """
    lines = [line[0].strip(" ") for line in itertools.islice(_LINE.finditer(text), 500)]
    sample = [_QUOTED.sub("0.0", line) for line in lines if re.search(r"\d", line)][-50:]
    for separator in ";|\t":
        if sum(separator in line.strip("\t") for line in sample) > len(sample) / 2:
            return separator
    if sum(bool(re.fullmatch(r"-?\d+,\d+", line)) for line in sample) > len(sample) / 2:
        return _comma_or_one_column(lines, decimal)

    def share_of_values(separator: str | None) -> float:
        cells = [cell.strip() for line in sample for cell in line.split(separator) if cell]
        whole = [cell for cell in cells if not re.fullmatch(r"[-+\d.]+( +[-+\d.]+)+", cell)]
        return sum(bool(_VALUE.fullmatch(cell)) for cell in whole) / max(len(cells), 1)

    if sum("," in line for line in sample) > len(sample) / 2:
        spaced = sum(bool(re.search(r"\d +-?\d+,", line)) for line in sample) > len(sample) / 2
        headed = any("," in line for line in lines if not re.search(r"\d", line))
        better = share_of_values(None) >= share_of_values(",")
        return " " if spaced and better and not headed else ","
    return " " if sum(" " in line for line in sample) > len(sample) / 2 else "\t"


def _comma_or_one_column(lines: list[str], decimal: str | None) -> str:
    """Decide whether a line such as 0,25 holds one number or two, and return the separator."""
    first = next(i for i, line in enumerate(lines) if re.fullmatch(r"-?\d+(,-?\d+)?", line))
    if decimal is not None:
        return "\t" if decimal == "," else ","
    if first > 0:
        return "," if "," in _QUOTED.sub("", lines[first - 1]) else "\t"
    raise DataError(
        f"Lines such as {lines[first]!r} may hold one number or two. Give ",
        Option("decimal", ","),
        " for one, or ",
        Option("decimal", "."),
        " for two.",
    )
