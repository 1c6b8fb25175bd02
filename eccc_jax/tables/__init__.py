"""Render labelled numbers as text, HTML, LaTeX, Markdown or Excel tables."""
