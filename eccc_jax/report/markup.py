"""Pieces of an HTML page. Every text is escaped here, and nowhere else is markup written."""

import base64
from collections.abc import Iterable
from html import escape
from importlib.resources import files
from typing import NewType, cast

import pandas as pd
from matplotlib.figure import Figure

from eccc_jax.plots.canvas import Picture

Html = NewType("Html", str)

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DPI = 130
_HEADINGS = {
    "ess_bulk": "bulk ESS",
    "ess_tail": "tail ESS",
    "log_bayes_factor": "log Bayes factor",
    "log_bayes_factor_se": "its se",
    "mcse": "MCSE",
    "p_value": "p-value",
    "r_hat": "R-hat",
}
_FORMATS = {
    "{:.0f}": ("ess_bulk", "ess_tail", "df"),
    "{:.2f}": (
        "log_evidence",
        "log_bayes_factor",
        "log_bayes_factor_se",
        "se",
        "z",
        "factor",
        "links_in",
        "links_out",
    ),
    "{:.1f}": ("own", "from", "to", "net", "half_life", "share"),
    "{:.3f}": ("r_hat", "probability", "p", "p_value", "receives"),
}


def document(title: str, parts: Iterable[Html]) -> str:
    style = files("eccc_jax.report").joinpath("page.css").read_text("utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<link rel="icon" href="data:,">\n<title>{escape(title)}</title>\n'
        f"<style>\n{style}</style>\n</head>\n<body>\n<main>\n<h1>{escape(title)}</h1>\n"
        f"{''.join(parts)}</main>\n</body>\n</html>\n"
    )


def section(heading: str, parts: Iterable[Html], role: str = "plain") -> Html:
    """`role` is a class of the style sheet."""
    return Html(
        f'<section class="{role}">\n<h2>{escape(heading)}</h2>\n{"".join(parts)}</section>\n'
    )


def paragraph(text: str) -> Html:
    return Html(f"<p>{escape(text)}</p>\n")


def bullets(texts: Iterable[str]) -> Html:
    return Html(f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>\n")


def table(caption: str, frame: pd.DataFrame) -> Html:
    """Row labels become the first columns. Numbers align to the right."""
    flat = frame.reset_index(allow_duplicates=True)
    columns = [(str(name), column) for name, column in flat.items()]
    kinds = [' class="number"' if column.dtype.kind in "iuf" else "" for _, column in columns]
    head = "".join(
        f'<th scope="col"{kind}>{escape(_HEADINGS.get(name, name.replace("_", " ")))}</th>'
        for kind, (name, _) in zip(kinds, columns, strict=True)
    )
    cells = [
        [f"<td{kind}>{escape(_cell(name, value))}</td>" for value in column]
        for kind, (name, column) in zip(kinds, columns, strict=True)
    ]
    body = "".join(f"<tr>{''.join(row)}</tr>\n" for row in zip(*cells, strict=True))
    return Html(
        f'<p class="caption">{escape(caption)}</p>\n<div class="wide" tabindex="0"><table>\n'
        f"<thead><tr>{head}</tr></thead>\n<tbody>\n{body}</tbody></table></div>\n"
    )


def image(figure: Figure) -> Html:
    """The picture itself goes into the page, and its title serves those who cannot see it."""
    data = base64.b64encode(cast(Picture, figure).png(_DPI)).decode()
    width = round(100 * figure.get_figwidth())
    return Html(
        f'<img alt="{escape(figure.get_suptitle())}" '
        f'style="max-width: {width}px" '
        f'src="data:image/png;base64,{data}">\n'
    )


def _cell(column: str, value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    form = next((form for form, names in _FORMATS.items() if column in names), "{:.4g}")
    return "" if pd.isna(value) else form.format(value)
