"""Fitted models side by side, as a paper prints them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from eccc_jax.analysis.draws import tails
from eccc_jax.data.labels import label_text
from eccc_jax.exceptions import ConvergenceWarning, ModelError, warn
from eccc_jax.messages import Message
from eccc_jax.report.findings import Fit
from eccc_jax.results.estimate import Estimate
from eccc_jax.results.posterior import Posterior
from eccc_jax.tables.sheet import STARS_NOTE, Cell, Row, Sheet, cell, interval, legible, stars

_FIGURES = ("Observations", "Parameters", "Log likelihood", "AIC", "BIC", "Log evidence", "DIC")
_COVARIANCES = {"oim": "observed-information", "opg": "outer-product", "robust": "robust"}


class _Entry(NamedTuple):
    value: float
    error: float = np.nan
    ends: tuple[float, ...] = ()
    p_value: float = np.nan
    remark: str = ""
    """What stands in place of an uncertainty that it does not have."""


def side_by_side(fits: Mapping[str, Fit], intervals: bool, level: float) -> Sheet:
    """A column for each fit. A parameter that a model lacks, or holds at zero, is left blank."""
    tails(level)
    entries = [_entries(fit, level) for fit in fits.values()]
    body: list[Row] = []
    for name in _merged([list(x) for x in entries]):
        found = [x.get(name) for x in entries]
        sizes = [x.error if x.error > 0 else x.value for x in found if x]
        spec = legible([min(filter(None, map(abs, sizes)), default=0.0)])
        body.append([name, *(cell(x.value, spec, stars(x.p_value)) if x else "" for x in found)])
        if any(below := [_uncertainty(x, spec, intervals) if x else "" for x in found]):
            body.append(["", *below])
    figures = [_figures(fit) for fit in fits.values()]
    foot = [
        [name, *(cell(x.get(name), ".2f") for x in figures)]
        for name in _FIGURES
        if any(name in x for x in figures)
    ]
    spread = f"{100 * level:g}% intervals in brackets" if intervals else None
    notes = [_note(name, fit, spread) for name, fit in fits.items()]
    if any(x.p_value < 1 for found in entries for x in found.values()):
        notes.append(STARS_NOTE)
    first, *others = (fit.target.observations for fit in fits.values())
    if any(set(x) != set(first) or not np.array_equal(x[first.columns], first) for x in others):
        notes.append("The samples differ, so likelihoods and criteria cannot be compared.")
    header = [name or "Estimate" for name in fits]
    return Sheet("Parameter estimates", ["", *header], [body, foot], notes)


def _entries(fit: Fit, level: float) -> dict[str, _Entry]:
    parameters = fit.target.parameters
    values = parameters.expand(fit.thetas)
    entries = {x.name: _Entry(mean) for x, mean in zip(parameters.all, values.mean(0), strict=True)}
    if isinstance(fit, Posterior):
        ends = np.quantile(values, tails(level), axis=0).T
        for name, error, pair in zip(parameters.names, values.std(0, ddof=1), ends, strict=True):
            entries[name] = entries[name]._replace(error=error, ends=tuple(pair))
    elif fit.record.method != "given":
        entries |= _estimated(fit, level)
    for parameter, source in zip(parameters.all, parameters.source, strict=True):
        if source < 0 and (value := entries.pop(parameter.name).value):
            entries[parameter.name] = _Entry(value, remark="fixed")
    return {name: entries[name] for name in parameters.names if name in entries}


def _estimated(fit: Estimate, level: float) -> dict[str, _Entry]:
    try:
        rows = fit.summary(level).itertuples()
    except ModelError as refusal:
        warn(Message(refusal), UserWarning)
        return {}
    # That the degrees of freedom or a skew differ from zero is no finding.
    return {
        x.name: _Entry(row.estimate, remark=row.note)
        if np.isnan(row.std_error)
        else _Entry(
            row.estimate,
            row.std_error,
            (row.lower, row.upper),
            row.p if x.group.null_value == 0 else np.nan,
        )
        for x, row in zip(fit.target.parameters.all, rows, strict=True)
    }


def _uncertainty(entry: _Entry, spec: str, intervals: bool) -> Cell:
    if not entry.ends:
        return entry.remark and f"({entry.remark})"
    return interval(entry.ends, spec) if intervals else cell(entry.error, spec, "({})")


def _figures(fit: Fit) -> dict[str, float]:
    figures: dict[str, float] = {"Observations": len(fit.target.observations)}
    if isinstance(fit, Estimate):
        return figures | {
            "Parameters": fit.point.size,
            "Log likelihood": fit.log_likelihood,
            "AIC": fit.aic,
            "BIC": fit.bic,
        }
    figures["Parameters"] = len(fit.target.names)
    if fit.converged:
        figures["DIC"] = fit.criteria()["DIC"]
        try:
            figures["Log evidence"] = fit.evidence().value
        except ModelError as refusal:
            warn(Message(refusal), UserWarning)
    return figures


def _note(name: str, fit: Fit, spread: str | None) -> str:
    if isinstance(fit, Posterior):
        method = f"Posterior means, with {spread or 'standard deviations in parentheses'}"
    elif fit.record.method == "given":
        method = "Given values"
    else:
        kind = "Maximum likelihood" if fit.record.method == "joint" else "Two-step estimates"
        errors = f"{_COVARIANCES[fit.record.cov]} standard errors in parentheses"
        method = f"{kind}, with {spread or errors}"
    start, end = map(label_text, fit.target.observations.index[[0, -1]])
    model = fit.model.describe(len(fit.target.series))
    note = f"{name + ': ' if name else ''}{model} {method}; {start} to {end}."
    if fit.converged:
        return note
    warn(f"{name or 'The fit'} has not converged, as the table's note says.", ConvergenceWarning)
    return f"{note} NOT converged: do not rely on these values."


def _merged(lists: Sequence[list[str]]) -> list[str]:
    """All names, each new one ahead of the next that follows it in its own list."""
    merged: list[str] = []
    for names in lists:
        place = len(merged)
        for name in reversed(names):
            if name in merged:
                place = merged.index(name)
            else:
                merged.insert(place, name)
    return merged
