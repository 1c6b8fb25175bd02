"""This package renders labelled numbers as text, HTML, LaTeX, Markdown or Excel tables."""
