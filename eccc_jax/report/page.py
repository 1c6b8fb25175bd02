"""A result as one self-contained HTML page."""

from collections.abc import Iterator

from eccc_jax.exceptions import ModelError, warn
from eccc_jax.report import findings, network, sections
from eccc_jax.report.findings import Subject
from eccc_jax.report.markup import Html, bullets, document, paragraph, section
from eccc_jax.results.posterior import UNTRUSTED_EVIDENCE
from eccc_jax.storage.files import PathName, check_writable, replacing
from eccc_jax.studies.batch.job_warnings import recording
from eccc_jax.studies.causality.study import Causality
from eccc_jax.studies.network.result import Network
from eccc_jax.version import __version__

_OWN_WARNINGS = ("ConvergenceWarning", "DataWarning")
_SECTIONS = {
    "The data": sections.data,
    "Model and parameters": sections.parameters,
    "Volatility and correlation": sections.paths,
    "Spillovers": sections.spillovers,
    "Hedging": sections.hedging,
    "Systemic risk": sections.systemic_risk,
    "Forecast": sections.forecast,
    "Checks of the model": sections.checks,
    "Checks of the sampler": sections.sampling,
}


def write_report(subject: Subject, path: PathName) -> None:
    """Write the verdict, diagnostics, tables and plots of a network, study or fit.

    The page needs no other file, no network and no scripts. Warnings go into it.
    """
    if not isinstance(subject, Subject):
        raise ModelError(
            "A report takes what `network`, `causality`, `sample`, `fit` or `load` returns; got "
            f"{type(subject).__name__}."
        )
    check_writable(path)
    page = _page(subject)
    with replacing(path) as file:
        file.write(page.encode("utf-8", "backslashreplace"))


def _page(subject: Subject) -> str:
    reasons = findings.distrust(subject)
    with recording() as notes:
        findings.warn_again(subject)
        kind, verdict, body = _contents(subject)
    for text in dict.fromkeys(text for category, text in notes if category not in _OWN_WARNINGS):
        warn(text, UserWarning)
    warnings = dict.fromkeys(
        text
        for category, text in notes
        if category in _OWN_WARNINGS and not text.startswith(UNTRUSTED_EVIDENCE)
    )
    top = [paragraph(findings.sample_words(subject.target))]
    if reasons:
        top.append(section("This result cannot be trusted", [bullets(reasons)], "alarm"))
    top.append(section("Verdict", map(paragraph, verdict), "verdict"))
    if warnings:
        top.append(section("Warnings", [bullets(warnings)], "warning"))
    credit = paragraph(f"Made with eccc-jax {__version__}.")
    return document(f"{kind}: {', '.join(subject.target.series)}", [*top, *body, credit])


def _contents(subject: Subject) -> tuple[str, list[str], list[Html]]:
    """The kind of page, the paragraphs of its verdict, and its sections."""
    if isinstance(subject, Network):
        body = [
            x for name, parts in network.SECTIONS.items() for x in _section(name, parts(subject))
        ]
        return (
            "Spillover network",
            [subject.verdict],
            body + _section("The data", sections.data(subject)),
        )
    fit = next(iter(findings.fits_of(subject).values()))
    if isinstance(subject, Causality):
        kind, verdict = "Spillover study", [subject.verdict]
        verdict += [subject.checked.verdict] if subject.checked else []
        body = _section("Robustness", sections.robustness(subject))
        body += _section("Models compared", sections.comparison(subject))
    else:
        kind, verdict, body = "Volatility model", findings.verdict(subject), []
    for heading, parts in _SECTIONS.items():
        body += _section(heading, parts(fit))
    return kind, verdict, body


def _section(heading: str, parts: Iterator[Html]) -> list[Html]:
    """Nothing if there are no parts. If one cannot be made, the reason takes its place."""
    made: list[Html] = []
    try:
        made.extend(parts)
    except ModelError as refusal:
        made.append(paragraph(f"Not shown: {refusal}"))
    return [section(heading, made)] if made else []
