"""A sheet as plain text, as Markdown and as LaTeX. Whatever is not a number stays text."""

import re
import shutil
import textwrap
from collections.abc import Callable, Sequence

from eccc_jax.tables.sheet import Cell, Row, Sheet, one_line

SUFFIXES = {".tex": "latex", ".md": "markdown", ".xlsx": "excel"}
_NO_TERMINAL = (100, 24)
"""The size to assume where the output does not go to a terminal."""
_GAP = "  "
_ROWS_ON_A_PAGE = 44
_PAGE, _SIZES = 345, (("small", 4.5, 6), ("footnotesize", 4.2, 3), ("scriptsize", 3.9, 2))
"""The page's text width and, for each type size, a letter's width and half a column gap, in pt."""
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|&~$^#@]|^[-+=]|(?<=\d)[.)](?= )|:(?=\S)|(?<=www)\.")
_LATEX = str.maketrans(
    {letter: "\\" + letter for letter in "#$%&_{}"}
    # After the end of a row, a bracket or a star would be read as its argument.
    | {letter: "{" + letter + "}" for letter in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
    }
)


def as_text(sheet: Sheet, lead: Sequence[str] = ()) -> str:
    """Render a sheet for the terminal, below the paragraphs in `lead`.

    If the table is too wide, its headings wrap. If it is still too wide, its columns continue in
    further blocks, each of which repeats the row labels. No cell is ever cut.
    """
    width = shutil.get_terminal_size(_NO_TERMINAL).columns
    columns = _columns(sheet, wrap=False)
    if _width(columns) > width:
        columns = _columns(sheet, wrap=True)
    labels = columns[: sheet.labels]
    blocks = [labels + columns[sheet.labels : sheet.labels + 1]]
    for column in columns[sheet.labels + 1 :]:
        if _width([*blocks[-1], column]) > width:
            blocks.append(labels.copy())
        blocks[-1].append(column)
    lines = ([_GAP.join(row).rstrip() for row in zip(*block, strict=True)] for block in blocks)
    tables = ["\n".join(filter(None, block)) for block in lines]
    return "\n\n".join(filter(None, [prose(*lead, sheet.caption), *tables, prose(*sheet.notes)]))


def prose(*paragraphs: str) -> str:
    """Wrap each paragraph to the terminal's width, and start each on a new line."""
    width = shutil.get_terminal_size(_NO_TERMINAL).columns
    return "\n".join(line for text in paragraphs for line in _wrap(text, width))


def as_file(sheet: Sheet, form: str) -> bytes:
    """Return the contents of a file in one of the formats of `SUFFIXES`."""
    if form == "excel":
        from eccc_jax.tables.excel import as_excel

        return as_excel(sheet)
    return (as_latex if form == "latex" else as_markdown)(sheet).encode()


def as_markdown(sheet: Sheet) -> str:
    head, *body = _aligned(sheet, _markdown)
    rule = [
        "-" * max(len(name) - 1, 2) + (":" if numeric else "-")
        for name, numeric in zip(head, sheet.numeric, strict=True)
    ]
    table = "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body))
    parts = [_markdown(sheet.caption), table, *map(_markdown, sheet.notes)]
    return "\n\n".join(filter(None, parts)) + "\n"


def as_latex(sheet: Sheet) -> str:
    """Render a sheet as a float or, if it is too long for one page, as a longtable."""

    def line(row: Row) -> str:
        return " & ".join(map(_latex, row)) + r" \\"

    columns = "".join("r" if numeric else "l" for numeric in sheet.numeric)
    head = [r"\toprule", line(sheet.header), r"\midrule"]
    body = "\n\\midrule\n".join("\n".join(map(line, panel)) for panel in sheet.panels)
    caption = [rf"\caption{{{_latex(sheet.caption)}}}"] if sheet.caption else []
    notes = [rf"\noindent {_latex(note)}\par" for note in sheet.notes]
    if notes:
        notes = [r"\par\smallskip{\footnotesize\raggedright", *notes, "}"]
    if sum(map(len, sheet.panels)) > _ROWS_ON_A_PAGE:
        lines = [
            r"% Needs \usepackage{booktabs,longtable}",
            rf"{{{_size(sheet)}\begin{{longtable}}{{{columns}}}",
            *(text + r" \\" for text in caption),
            *(*head, r"\endfirsthead", *head, r"\endhead"),
            *(body, r"\bottomrule", r"\end{longtable}}", *notes),
        ]
    else:
        lines = [
            r"% Needs \usepackage{booktabs}",
            r"\begin{table}[htbp]\centering" + _size(sheet),
            *(text + r"\smallskip" for text in caption),
            rf"\begin{{tabular}}{{{columns}}}",
            *(*head, body, r"\bottomrule", r"\end{tabular}", *notes, r"\end{table}"),
        ]
    return "\n".join(lines) + "\n"


def _columns(sheet: Sheet, wrap: bool) -> list[list[str]]:
    """Return each column's padded lines. With `wrap`, headings wrap to the width of their cells."""
    headings, bodies = [], []
    for k, heading in enumerate(map(one_line, sheet.header)):
        bodies.append([one_line(str(row[k])) for row in sheet.rows])
        width = max(map(len, [" ", *bodies[-1], *heading.split()]))
        headings.append(_wrap(heading, width) if wrap else [heading])
    depth, columns = max(map(len, headings)), []
    for above, body, numeric in zip(headings, bodies, sheet.numeric, strict=True):
        lines = [""] * (depth - len(above)) + above + body
        width = max(map(len, lines), default=0)
        columns.append([x.rjust(width) if numeric else x.ljust(width) for x in lines])
    return columns


def _width(columns: list[list[str]]) -> int:
    return len(_GAP.join(max(column, default="") for column in columns))


def _wrap(text: str, width: int) -> list[str]:
    """Break lines only at spaces, so that dates, numbers and names stay whole."""
    return textwrap.wrap(one_line(text), width, break_long_words=False, break_on_hyphens=False)


def _size(sheet: Sheet) -> str:
    """Choose the largest type in which the table fits an article's page, with room for stars."""
    widths = list(map(len, _aligned(sheet, str)[0]))
    starred = any(str(cell).endswith("*") for row in sheet.rows for cell in row)
    sizes = [(size, letter, max(gap, 8 * starred)) for size, letter, gap in _SIZES]
    fitting = (x for x in sizes if x[1] * sum(widths) + 2 * x[2] * len(widths) <= _PAGE)
    size, _, gap = next(fitting, sizes[-1])
    return rf"\{size}\setlength{{\tabcolsep}}{{{gap}pt}}"


def _aligned(sheet: Sheet, write: Callable[[Cell], str]) -> list[list[str]]:
    rows = [list(map(write, row)) for row in (sheet.header, *sheet.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.rjust if numeric else str.ljust for numeric in sheet.numeric]
    return [
        [pad(x, width) for x, pad, width in zip(row, pads, widths, strict=True)] for row in rows
    ]


def _markdown(cell: Cell) -> str:
    if isinstance(cell, str):
        return _MARKDOWN.sub(r"\\\g<0>", one_line(cell))
    return str(cell).replace("*", r"\*")


def _latex(cell: Cell) -> str:
    if isinstance(cell, str):
        return re.sub(r"([-',])(?=\1)", r"\1{}", one_line(cell).translate(_LATEX))
    number = re.sub(r"e\+?(-?)0*(\d+)", r"{\\times}10^{\1\2}", str(cell)).replace("inf", r"\infty")
    # The stars hang to the right of the column, so that the digits line up.
    return "$" + re.sub(r"\*+", r"\\makebox[0pt][l]{$^{\g<0>}$}", number) + "$"
