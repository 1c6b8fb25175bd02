"""Labelled numbers in; tables out, as text, HTML, LaTeX, Markdown or Excel."""
