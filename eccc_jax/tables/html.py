"""A sheet as HTML, for a notebook or the report."""

from collections.abc import Iterable
from html import escape

from eccc_jax.tables.sheet import Row, Sheet
from eccc_jax.tables.text import as_text

_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"
"""Without these classes, a notebook typesets whatever lies between two dollar signs."""


class Tabular:
    """An answer whose `sheet` is what a terminal prints, a notebook shows and `table` exports."""

    def sheet(self) -> Sheet:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self.sheet())

    def _repr_html_(self) -> str:
        return for_notebook(as_html(self.sheet()))


def as_html(sheet: Sheet) -> str:
    sides = ["right" if numeric else "left" for numeric in sheet.numeric]

    def line(row: Row, tag: str, attributes: str = "") -> str:
        cells = (
            f'<{tag}{attributes} style="text-align:{side}">{escape(str(cell))}</{tag}>'
            for side, cell in zip(sides, row, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>\n"

    head = line(sheet.header, "th", ' scope="col"')
    bodies = (f"<tbody>\n{''.join(line(row, 'td') for row in x)}</tbody>" for x in sheet.panels)
    return (
        f'{paragraphs([sheet.caption], "caption")}<div class="wide" tabindex="0"><table>\n'
        f"<thead>{head}</thead>\n{''.join(bodies)}</table></div>\n{paragraphs(sheet.notes, 'note')}"
    )


def paragraphs(texts: Iterable[str], role: str) -> str:
    return "".join(f'<p class="{role}">{escape(text)}</p>\n' for text in texts if text)


def for_notebook(html: str) -> str:
    return f'<div class="{_NO_MATHEMATICS}">\n{html}</div>'
