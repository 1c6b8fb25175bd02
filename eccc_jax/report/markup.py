"""Pieces of an HTML page. Every text is escaped here or, in a table, by `as_html`."""

import base64
from collections.abc import Iterable
from html import escape
from importlib.resources import files
from typing import NewType, cast

import pandas as pd
from matplotlib.figure import Figure

from eccc_jax.plots.canvas import Picture
from eccc_jax.tables.html import as_html
from eccc_jax.tables.sheet import Sheet, headed

Html = NewType("Html", str)

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DPI = 130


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
    return Html(as_html(headed(frame, caption, spec=".4g")))


def printed(sheet: Sheet) -> Html:
    return Html(as_html(sheet))


def image(figure: Figure) -> Html:
    """The picture itself goes into the page, and its title serves those who cannot see it."""
    data = base64.b64encode(cast(Picture, figure).png(_DPI)).decode()
    width = round(100 * figure.get_figwidth())
    return Html(
        f'<img alt="{escape(figure.get_suptitle())}" '
        f'style="max-width: {width}px" '
        f'src="data:image/png;base64,{data}">\n'
    )
