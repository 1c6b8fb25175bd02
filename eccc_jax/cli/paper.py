"""The commands that give a paper's tables."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from eccc_jax.analysis.description import describe
from eccc_jax.analysis.risk import portfolios
from eccc_jax.analysis.risk.hedging import hedging_sheet
from eccc_jax.analysis.risk.systemic import MEASURES, SystemicSpec
from eccc_jax.cli import subjects
from eccc_jax.cli.answers import Fit, exit_code, facts_of
from eccc_jax.cli.inputs import given, is_saved, levels, read_data, refuse
from eccc_jax.cli.messages import Exit
from eccc_jax.cli.models import build_model, numbers
from eccc_jax.cli.output import Answer, draw
from eccc_jax.exceptions import ModelError, check_choice, check_count
from eccc_jax.loading import load
from eccc_jax.report.table import table
from eccc_jax.studies.backtest.study import Backtest, backtest
from eccc_jax.studies.causality.study import Causality
from eccc_jax.studies.connectedness.study import connectedness
from eccc_jax.tables.sheet import Sheet, sheet_of
from eccc_jax.tables.text import as_text


def _describe(options: Namespace) -> Answer:
    if is_saved(options):
        target = subjects.loaded(options).target
        data = target.table[list(target.series)]
    else:
        data = read_data(options, options.files)
    found = describe(data, options.lags)
    facts = {"lags": found.lags, "correlations": found.correlations.to_dict()}
    return _answer(found.sheet(), found.table, facts)


def _connectedness(options: Namespace) -> Answer:
    asked = given(options, "connectedness")
    method = "cholesky" if asked.pop("cholesky", False) else "generalised"
    fit = subjects.one_fit(subjects.loaded(options)) if is_saved(options) else None
    found = connectedness(fit or levels(options), method=method, **asked)
    draw(options.plot, found.plot)
    sums = {"to": found.to_others, "from": found.from_others, "net": found.net}
    if options.window:
        by_date = pd.concat(sums, axis=1)
        frame = by_date.set_axis(by_date.columns.map(" ".join), axis=1)
        frame.insert(0, "total", found.total)
        frame, facts = frame.rename_axis("date"), {}
    else:
        frame = pd.concat([found.table.add_prefix("share "), pd.DataFrame(sums)], axis=1)
        frame = frame.rename_axis("series")
        facts = {"total": found.total, "corrected_total": found.corrected_total}
    return _answer(found.sheet(), frame, facts, exit_code(fit) if fit else Exit.DONE)


def _hedging(options: Namespace) -> Answer:
    if options.ratios and (options.portfolio or options.only):
        raise ModelError("Give --ratios without --portfolio and --only.")
    if options.plot and options.portfolio == "any":
        raise ModelError("--plot draws long-only weights. Give --portfolio long-only.")

    def check(series: list[str]) -> None:
        portfolios.Pairs.of(series, options.only)
        check_choice("ratios", options.ratios or series[0], series)

    if options.window is None:
        refuse(given(options, "backtest"), "that applies with --window")
        fit = subjects.one(options, lambda model, data: check(subjects.series_of(model, data)))
        hedger: Fit | Backtest = fit
        facts, code = facts_of(fit), exit_code(fit)
    else:
        hedger = test = _backtest(options, check)
        code = Exit.DONE if test.fits["converged"].all() else Exit.UNCONVERGED
        facts = {"seed": test.seed, "converged": code == Exit.DONE}
    level = {} if options.window else {"level": options.level}
    kind = "weights" if options.portfolio else "hedge_ratios"
    draw(options.plot, lambda: hedger.plot(kind, only=options.only, **level))
    if not (options.ratios or options.portfolio):
        frame = hedger.hedging(only=options.only, **level)
        return _answer(hedging_sheet(frame), frame, facts, code)
    if options.ratios:
        name, asked = "hedge_ratios", {"hedge": options.ratios}
        caption = f"Units of {options.ratios} to sell for each unit held"
    else:
        name, caption = "minimum_variance_weights", "Weights of least variance"
        asked = {"long_only": options.portfolio == "long-only", "only": options.only}
    paths = {"value": getattr(hedger, name)(**asked)}
    if not isinstance(hedger, Backtest) and len(hedger.thetas) > 1:
        paths |= hedger.interval(name, options.level, **asked)._asdict()
    frame = _long(paths, "date")
    return _answer(sheet_of(frame, caption), frame, facts, code)


def _backtest(options: Namespace, check: Any) -> Backtest:
    if is_saved(options):
        raise ModelError(f"--window fits anew, so it starts from data, not {options.files[0]}.")
    unused = given(options, "sampling", "sampler", "likelihood")
    refuse(unused | ({"save": True} if options.save else {}), "--window makes many fits")
    model, data = build_model(options), read_data(options, options.files)
    check(subjects.series_of(model, data))
    method = options.method or "joint"
    return backtest(model, data, method=method, seed=options.seed, **given(options, "backtest"))


def _systemic(options: Namespace) -> Answer:
    if options.system and options.weights:
        raise ModelError("Give --system or --weights, not both.")
    system, event = options.system or numbers("--weights", options.weights) or None, options.event
    asked = {"system": system, "level": options.level, "event": event or "at"}
    ahead = options.horizon is not None
    if ahead:
        check_count("--horizon", options.horizon)
        refuse({"by_date": True} if options.by_date else {}, "a forecast gives every row")
    elif options.regressors:
        raise ModelError("Leave out --regressors: it applies with --horizon.")

    def check(model: Any, data: pd.DataFrame) -> None:
        SystemicSpec.of(subjects.series_of(model, data), **asked)
        if ahead:
            subjects.coming_regressors(options, model)

    fit = subjects.one(options, check)
    simulation = {"paths": options.paths, "seed": options.seed}
    if ahead:
        future = subjects.coming_regressors(options, fit.model)
        found = fit.forecast(options.horizon, regressors=future, **simulation).systemic_risk(
            **asked
        )
    else:
        found = fit.systemic_risk(**asked, **simulation)
    draw(options.plot, found.plot)
    facts, code = facts_of(fit) | {"level": options.level, "event": found.event}, exit_code(fit)
    if not (ahead or options.by_date):
        return _answer(found.sheet(), found.summary(), facts, code)
    paths = {name: getattr(found, name) for name in MEASURES}
    if not ahead and len(fit.thetas) > 1:
        for name in MEASURES:
            paths[f"{name}_lower"], paths[f"{name}_upper"] = found.interval(name)
    frame = _long(paths, "horizon" if ahead else "date")
    return _answer(sheet_of(frame, "Systemic risk", [found.event]), frame, facts, code)


def _table(options: Namespace) -> Answer:
    columns: list[tuple[str, Fit]] = []
    for path in options.files:
        subject = load(path)
        if isinstance(subject, Causality):
            columns += subject.posteriors.items()
        else:
            columns.append((Path(path).stem, subjects.one_fit(subject)))
    titles, fits = options.titles or [title for title, _ in columns], [fit for _, fit in columns]
    if not len(titles) == len(set(titles)) == len(fits):
        raise ModelError(
            f"Each of the {len(fits)} columns needs a title of its own. Give --titles."
        )
    layout = {name: getattr(options, name) for name in ("caption", "digits", "intervals", "level")}
    sheet = table(dict(zip(titles, fits, strict=True)), **layout).sheet()
    return _answer(sheet, pd.DataFrame(), {}, max(map(exit_code, fits)))


def _long(paths: dict[str, pd.DataFrame], rows: str) -> pd.DataFrame:
    """A column for each path, and a row for each series and date."""
    series = next(iter(paths.values())).columns
    frames = {name: pd.DataFrame({k: x[name] for k, x in paths.items()}) for name in series}
    flat = {name: x.set_axis(x.index.to_flat_index()) for name, x in frames.items()}
    return pd.concat(flat, names=["series", rows])


def _answer(sheet: Sheet, frame: pd.DataFrame, facts: dict, code: Exit = Exit.DONE) -> Answer:
    return Answer(as_text(sheet), frame, facts, code, lambda: sheet)


COMMANDS = {
    "describe": _describe,
    "connectedness": _connectedness,
    "hedging": _hedging,
    "systemic": _systemic,
    "table": _table,
}
