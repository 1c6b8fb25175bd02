"""What each command has to say."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from eccc_jax.analysis.forecasts.forecast import Forecast
from eccc_jax.cli.messages import Exit
from eccc_jax.cli.output import Answer
from eccc_jax.data.labels import label_text
from eccc_jax.exceptions import ModelError, warn
from eccc_jax.messages import Message
from eccc_jax.report.fits import side_by_side
from eccc_jax.results.estimate import Estimate
from eccc_jax.results.posterior import Posterior
from eccc_jax.studies.batch.fit_many import Fits
from eccc_jax.studies.causality.comparison import grade
from eccc_jax.studies.causality.study import Causality
from eccc_jax.studies.network.result import Network
from eccc_jax.tables.sheet import Sheet

Fit = Posterior | Estimate
Subject = Fit | Causality | Network


def exit_code(result: Subject) -> Exit:
    if isinstance(result, Causality):
        tables = [result.table, *([result.checked.table] if result.checked else [])]
        return Exit.DONE if all(table["converged"].all() for table in tables) else Exit.UNCONVERGED
    if isinstance(result, Posterior) and not result.finished:
        return Exit.INTERRUPTED
    return Exit.DONE if result.converged else Exit.UNCONVERGED


def of_posterior(posterior: Posterior, level: float) -> Answer:
    table = posterior.summary(level)
    facts = facts_of(posterior) | {"seed": posterior.seed, "finished": posterior.finished}
    lines = [f"{repr(posterior)[1:-1]}; seed {posterior.seed}"]
    try:
        evidence = posterior.evidence() if posterior.converged else None
    except ModelError as refusal:
        evidence = None
        warn(Message(refusal), UserWarning)
    if evidence:
        lines.append(str(evidence))
    facts["log_evidence"] = evidence and evidence.value
    facts["log_evidence_se"] = evidence and evidence.se
    shown = table.assign(r_hat=table["r_hat"].map("{:.3f}".format))
    shown[["ess_bulk", "ess_tail"]] = table[["ess_bulk", "ess_tail"]].map("{:.0f}".format)
    return Answer(_page(lines, shown, level), table, facts, exit_code(posterior), _paper(posterior))


def of_estimate(estimate: Estimate, level: float) -> Answer:
    try:
        table = estimate.summary(level)
    except ModelError as refusal:
        table = estimate.params.to_frame()
        warn(Message(refusal), UserWarning)
    figures = {
        name: getattr(estimate, name) for name in ("log_likelihood", "aic", "bic", "boundary")
    }
    heading = repr(estimate).partition("\n\n")[0].removesuffix("; 95% intervals")
    text = _page([heading], table, level)
    return Answer(text, table, facts_of(estimate) | figures, exit_code(estimate), _paper(estimate))


def of_table(estimate: Estimate, table: pd.DataFrame) -> Answer:
    """Another of its tables. One that is wider than long is read on its side."""
    shown = table.T if table.index.nlevels == 1 else table
    text = f"{_sample(estimate)}\n\n{shown.to_string(float_format='{:.4f}'.format, na_rep='')}"
    return Answer(text, table, facts_of(estimate), exit_code(estimate))


def of_causality(study: Causality) -> Answer:
    seed = next(iter(study.posteriors.values())).seed
    facts = facts_of(study) | {"seed": seed, "verdict": study.verdict}
    text = f"{_sample(study)}; seed {seed}\n\n{study!r}"
    if checked := study.checked:
        rows = checked.table.reset_index().to_dict("records")
        facts["robustness"] = {"verdict": checked.verdict, "table": rows}
        text += f"\n\n{checked!r}"
    return Answer(text, study.table, facts, exit_code(study), study.sheet)


def of_network(net: Network) -> Answer:
    breaks = net.breaks.assign(date=net.breaks["date"].map(label_text))
    facts = facts_of(net) | {"seed": net.seed, "verdict": net.verdict}
    facts["summary"] = net.summary().reset_index().to_dict("records")
    facts["breaks"] = breaks.to_dict("records")
    return Answer(f"{_sample(net)}; seed {net.seed}\n\n{net!r}", net.links(), facts, exit_code(net))


def of_forecast(result: Fit, forecast: Forecast, level: float, weights: dict[str, float]) -> Answer:
    """A row for each series and horizon. The portfolio, if there is one, is one more series."""
    frames = {
        "mean": forecast.mean,
        "volatility": forecast.volatility,
        "value_at_risk": forecast.value_at_risk(level),
        "expected_shortfall": forecast.expected_shortfall(level),
    }
    series = list(forecast.mean.columns)
    tables = {name: pd.DataFrame({k: x[name] for k, x in frames.items()}) for name in series}
    if weights:
        risks = forecast.value_at_risk(level, weights), forecast.expected_shortfall(level, weights)
        held = pd.Series(weights).reindex(series, fill_value=0.0).to_numpy()
        deviation = (held @ forecast.covariance.to_numpy() @ held) ** 0.5
        columns = dict(zip(frames, (forecast.mean @ held, deviation, *risks), strict=True))
        tables["portfolio" + "*" * ("portfolio" in series)] = pd.DataFrame(columns)
    table = pd.concat(tables, names=["series", "horizon"])
    origin = label_text(result.target.table.index[-1])
    facts = facts_of(result) | {"origin": origin, "level": level, "seed": forecast.seed}
    text = (
        f"Forecast from {origin}; seed {forecast.seed}\n"
        "Mean and volatility are of that row's return. Value at risk and expected shortfall are "
        f"losses\nat {100 * max(level, 1 - level):g}%, over all rows up to it.\n\n"
        f"{table.to_string(float_format='{:.4g}'.format)}"
    )
    return Answer(text, table, facts, exit_code(result))


def of_pairs(studies: Fits) -> Answer:
    """A row for each pair: the model that the data favour, and the probability of each."""
    rows = [(*pair, *_pair_row(study)) for pair, study in studies.items()]
    columns = ["favours", "strength", "both_ways", "a_to_b", "b_to_a", "none", "converged"]
    table = pd.DataFrame(rows, columns=["a", "b", *columns]).set_index(["a", "b"])
    failures = [{"a": a, "b": b, "error": str(e)} for (a, b), e in studies.failures.items()]
    code = Exit.FITS_FAILED if failures else max(map(exit_code, studies.values()))
    text = table.to_string(float_format="{:.3f}".format) if rows else "No pair could be fitted."
    return Answer(text, table, {"converged": code == Exit.DONE, "failures": failures}, code)


def _paper(fit: Fit) -> Callable[[], Sheet]:
    return lambda: side_by_side({"": fit.view}, intervals=False, level=0.95)


def _pair_row(study: Causality) -> list[Any]:
    table = study.table
    probabilities = table["probability"][list(study.posteriors)]
    strength = grade(-table["log_bayes_factor"].iloc[1])
    return [table.index[0], strength, *probabilities, bool(table["converged"].all())]


def facts_of(result: Subject) -> dict[str, Any]:
    observations = result.target.observations
    start, end = map(label_text, observations.index[[0, -1]])
    sample = {"series": list(observations), "rows": len(observations), "start": start, "end": end}
    return sample | {"converged": exit_code(result) == Exit.DONE}


def _sample(result: Subject) -> str:
    facts = facts_of(result)
    series = ", ".join(facts["series"])
    return f"{facts['rows']:,} rows of {series}, {facts['start']} to {facts['end']}"


def _page(lines: list[str], table: pd.DataFrame, level: float) -> str:
    body = table.rename_axis(None).to_string(float_format="{:.4g}".format, na_rep="")
    return "\n".join([*lines, f"{100 * level:g}% intervals", "", body])
