"""Fitted models side by side, as a paper prints them."""

from collections.abc import Mapping, Sequence

import numpy as np

from eccc_jax.analysis.draws import tails
from eccc_jax.exceptions import ConvergenceWarning, warn
from eccc_jax.results.fit_views import Entry, FitView
from eccc_jax.tables.sheet import STARS_NOTE, Cell, Row, Sheet, cell, interval, legible, stars

_FIGURES = ("Observations", "Parameters", "Log likelihood", "AIC", "BIC", "Log evidence", "DIC")


def side_by_side(fits: Mapping[str, FitView], intervals: bool, level: float) -> Sheet:
    """Lay out a column for each fit. A parameter that is absent or held at zero stays blank."""
    tails(level)
    entries = [fit.entries(level) for fit in fits.values()]
    body: list[Row] = []
    for name in _merged([list(x) for x in entries]):
        found = [x.get(name) for x in entries]
        sizes = [x.error if x.error > 0 else x.value for x in found if x]
        spec = legible([min(filter(None, map(abs, sizes)), default=0.0)])
        body.append([name, *(cell(x.value, spec, stars(x.p_value)) if x else "" for x in found)])
        if any(below := [_uncertainty(x, spec, intervals) if x else "" for x in found]):
            body.append(["", *below])
    figures = [{"Observations": fit.facts()["rows"]} | fit.statistics() for fit in fits.values()]
    foot = [
        [name, *(cell(x.get(name), ".2f") for x in figures)]
        for name in _FIGURES
        if any(name in x for x in figures)
    ]
    spread = f"{100 * level:g}% intervals in brackets" if intervals else None
    notes = [_note(name, fit, spread) for name, fit in fits.items()]
    tests = [fit.bootstrapped_tests() for fit in fits.values()]
    if any(tests):
        notes.append("Wald tests of no spillover have their bootstrap p-values in brackets.")
    if any(x.p_value < 1 for found in entries + tests for x in found.values()):
        notes.append(STARS_NOTE)
    first, *others = (fit.result.target.observations for fit in fits.values())
    if any(set(x) != set(first) or not np.array_equal(x[first.columns], first) for x in others):
        notes.append("The samples differ, so likelihoods and criteria cannot be compared.")
    header = [name or "Estimate" for name in fits]
    panels: list[Sequence[Row]] = [body, foot]
    if any(tests):
        panels.insert(1, _test_rows(tests))
    return Sheet("Parameter estimates", ["", *header], panels, notes)


def _test_rows(tests: Sequence[Mapping[str, Entry]]) -> list[Row]:
    rows: list[Row] = []
    for name in _merged([list(x) for x in tests]):
        found = [x.get(name) for x in tests]
        statistics = (cell(x.value, ".2f", stars(x.p_value)) if x else "" for x in found)
        rows.append([f"Wald: {name}", *statistics])
        rows.append(["", *(cell(x.p_value, ".3f", "[{}]") if x else "" for x in found)])
    return rows


def _uncertainty(entry: Entry, spec: str, intervals: bool) -> Cell:
    if not entry.ends:
        return entry.remark and f"({entry.remark})"
    return interval(entry.ends, spec) if intervals else cell(entry.error, spec, "({})")


def _note(name: str, fit: FitView, intervals: str | None) -> str:
    span = "{start} to {end}".format(**fit.facts())
    note = f"{name + ': ' if name else ''}{fit.model_text()} {fit.method(intervals)}; {span}."
    note = " ".join([note, *fit.remarks()])
    if fit.converged():
        return note
    warn(f"{name or 'The fit'} has not converged, as the table's note says.", ConvergenceWarning)
    return f"{note} NOT converged: do not rely on these values."


def _merged(lists: Sequence[list[str]]) -> list[str]:
    """Merge the lists of names, putting each new name before its successor in its own list."""
    merged: list[str] = []
    for names in lists:
        place = len(merged)
        for name in reversed(names):
            if name in merged:
                place = merged.index(name)
            else:
                merged.insert(place, name)
    return merged
