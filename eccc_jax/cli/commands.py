"""The commands: check the outputs, get a result, and answer."""

import os
from argparse import Namespace
from typing import Any

import pandas as pd

from eccc_jax.analysis.risk import measures
from eccc_jax.api import Model
from eccc_jax.cli import answers, paper
from eccc_jax.cli.answers import Subject, exit_code
from eccc_jax.cli.arguments import flag
from eccc_jax.cli.inputs import cluster, given, is_saved, read_data, refuse
from eccc_jax.cli.messages import Exit, say
from eccc_jax.cli.models import build_model, network_arguments, numbers
from eccc_jax.cli.output import Answer, check_picture, draw, emit, output_format
from eccc_jax.cli.subjects import (
    FITTING,
    coming_regressors,
    fitted,
    loaded,
    one,
    one_fit,
    save,
    series_of,
)
from eccc_jax.exceptions import ModelError, check_count
from eccc_jax.inference.mcmc.settings import Settings
from eccc_jax.results.posterior import Posterior
from eccc_jax.runtime.devices import running_on
from eccc_jax.storage.files import check_writable
from eccc_jax.studies.batch.fit_many import Runner
from eccc_jax.studies.causality.study import Causality, causality, causality_of_pairs
from eccc_jax.studies.network.result import Network
from eccc_jax.studies.network.study import network


def run(options: Namespace) -> Exit:
    _check_outputs(options)
    if getattr(options, "seed", None) is not None:
        check_count("--seed", options.seed, least=0)
    if not 0 < getattr(options, "level", 0.5) < 1:
        raise ModelError(f"--level must be between 0 and 1, such as 0.95; got {options.level}.")
    with running_on(getattr(options, "device", None)):
        return _report(options) if options.command == "report" else _answer(options)


def _answer(options: Namespace) -> Exit:
    commands = {
        "network": _network,
        "fit": _fit,
        "causality": _causality,
        "forecast": _forecast,
        "study": _study,
        **paper.COMMANDS,
    }
    form = output_format(options)
    answer = commands[options.command](options)
    emit(answer, form, options.output)
    return answer.code


def _network(options: Namespace) -> Answer:
    net = loaded(options) if is_saved(options) else _new_network(options)
    if not isinstance(net, Network):
        raise ModelError(f"{options.files[0]} holds no network. Show it with `fit` or `causality`.")
    save(options, net)
    draw(options.plot, net.plot)
    return answers.of_network(net)


def _new_network(options: Namespace) -> Network:
    data = read_data(options, options.files)
    with cluster(getattr(options, "scheduler", None)) as executor:
        return network(data, executor=executor, **network_arguments(options, data))


def _fit(options: Namespace) -> Answer:
    asked = {name: True for name in ("spillover_tests", "maxima") if getattr(options, name)}
    needs = "a posterior has no such table; give --method joint"
    if is_saved(options):
        result = one_fit(loaded(options))
    else:
        refuse(asked if options.method in (None, "sample") else {}, needs)
        result = fitted(options, build_model(options), read_data(options, options.files))
    save(options, result)
    if isinstance(result, Posterior):
        refuse(asked, needs)
        return answers.of_posterior(result, options.level)
    if asked:
        return answers.of_table(
            result, result.maxima if options.maxima else result.spillover_tests()
        )
    return answers.of_estimate(result, options.level)


def _causality(options: Namespace) -> Answer:
    if is_saved(options):
        study = loaded(options)
        if not isinstance(study, Causality):
            held, command = (
                ("a network", "network") if isinstance(study, Network) else ("one fit", "fit")
            )
            raise ModelError(
                f"{options.files[0]} holds {held}, not a study. Show it with `{command}`."
            )
        _check_robustness(options, study)
    else:
        model, data = build_model(options), read_data(options, options.files)
        with cluster(options.scheduler) as executor:
            study = causality(
                data,
                options.cause,
                options.effect,
                model=model,
                kind=options.kind or "variance",
                seed=options.seed,
                executor=executor,
                directory=options.directory,
                progress=options.progress,
                **given(options, "sampling"),
            )
            _check_robustness(options, study, executor)
    save(options, study)
    return answers.of_causality(study)


def _forecast(options: Namespace) -> Answer:
    check_count("--horizon", options.horizon)
    measures.tail_probability(options.level)
    weights, future = numbers("--weights", options.weights), None

    def check(model: Model, data: pd.DataFrame) -> None:
        nonlocal future
        measures.portfolios(weights or None, series_of(model, data))
        future = coming_regressors(options, model)

    result = one(options, check)
    forecast = result.forecast(
        options.horizon, regressors=future, paths=options.paths, seed=options.seed
    )
    return answers.of_forecast(result, forecast, options.level, weights)


def _study(options: Namespace) -> Answer:
    if is_saved(options):
        raise ModelError(f"A study starts from data, and {options.files[0]} is a saved result.")
    model, data = build_model(options), read_data(options, options.files)
    settings = Settings(options.seed, **given(options, "sampling"))
    runner = Runner(settings, options.directory, options.progress)
    with cluster(options.scheduler) as executor:
        studies = causality_of_pairs(data, model, options.kind or "variance", runner, executor)
    return answers.of_pairs(studies)


def _report(options: Namespace) -> Exit:
    """Of the causality study where the data and the model allow the usual one; else of one fit."""
    from eccc_jax.report.page import write_report

    if is_saved(options):
        subject = loaded(options)
        if options.network and not isinstance(subject, Network):
            raise ModelError(f"Leave out --network: {options.files[0]} is already fitted.")
    elif options.network:
        unused = given(options, "model", "sampling", *FITTING)
        refuse(
            {x: True for x in unused if x not in ("lags", "max_iterations")},
            "a network has its own model",
        )
        _check_robustness(options, None)
        subject = _new_network(options)
    else:
        refuse(given(options, "network"), "they apply with --network")
        model, data = build_model(options), read_data(options, options.files)
        if data.shape[1] == 2 and not given(options, "model", *FITTING):
            sampling = given(options, "sampling")
            subject = causality(data, seed=options.seed, progress=options.progress, **sampling)
        else:
            _check_robustness(options, None)
            subject = fitted(options, model, data)
    _check_robustness(options, subject)
    save(options, subject)
    write_report(subject, options.output)
    if isinstance(subject, Causality | Network):
        say("verdict", subject.verdict)
    return exit_code(subject)


def _check_robustness(options: Namespace, subject: Subject | None, executor: Any = None) -> None:
    """Run it if it is asked for, or refuse it for anything but a causality study."""
    if options.robustness:
        if not isinstance(subject, Causality):
            raise ModelError("Leave out --robustness: it applies to a causality study.")
        subject.robustness(executor=executor)


def _check_outputs(options: Namespace) -> None:
    """Each must be writable, and be neither an input nor another output."""
    check_picture(getattr(options, "plot", None))
    inputs = [*options.files, *filter(None, [getattr(options, "regressors", None)])]
    taken = {os.path.realpath(path): "an input" for path in inputs}
    for name in ("output", "save", "checkpoint", "plot"):
        if (path := getattr(options, name, None)) is not None:
            check_writable(path)
            if (other := taken.setdefault(os.path.realpath(path), flag(name))) != flag(name):
                raise ModelError(
                    f"{flag(name)} {path} would overwrite {other}. Choose another path."
                )
