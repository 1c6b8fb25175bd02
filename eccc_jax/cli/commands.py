"""The commands: check the outputs, get a result, and answer."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from eccc_jax.analysis import risk
from eccc_jax.api import Model
from eccc_jax.cli import answers
from eccc_jax.cli.answers import Fit, Subject, exit_code
from eccc_jax.cli.arguments import flag
from eccc_jax.cli.inputs import cluster, given, is_saved, read_data, read_table, refuse
from eccc_jax.cli.messages import Exit, say
from eccc_jax.cli.models import build_model, constraints, network_arguments, numbers
from eccc_jax.cli.output import Answer, emit
from eccc_jax.exceptions import ModelError, check_count
from eccc_jax.inference.mcmc.settings import Settings
from eccc_jax.loading import load
from eccc_jax.model.simulation import read_regressors
from eccc_jax.results.posterior import Posterior
from eccc_jax.storage.files import check_writable, replacing
from eccc_jax.studies.causality import Causality, causality, causality_of_pairs
from eccc_jax.studies.fit_many import Runner
from eccc_jax.studies.network.result import Network
from eccc_jax.studies.network.study import network

_PICTURES = (".png", ".pdf", ".svg")
_FITTING = ("method", "sampler", "likelihood")


def run(options: Namespace) -> Exit:
    _check_outputs(options)
    if options.seed is not None:
        check_count("--seed", options.seed, least=0)
    if not 0 < getattr(options, "level", 0.5) < 1:
        raise ModelError(f"--level must be between 0 and 1, such as 0.95; got {options.level}.")
    if options.command == "report":
        return _report(options)
    commands = {
        "network": _network,
        "fit": _fit,
        "causality": _causality,
        "forecast": _forecast,
        "study": _study,
    }
    answer = commands[options.command](options)
    emit(answer, options.format, options.output)
    return answer.code


def _network(options: Namespace) -> Answer:
    if options.plot and (form := Path(options.plot).suffix.lower()) not in _PICTURES:
        raise ModelError(f"--plot takes a file that ends in {', '.join(_PICTURES)}.")
    net = _loaded(options) if is_saved(options) else _new_network(options)
    if not isinstance(net, Network):
        raise ModelError(f"{options.files[0]} holds no network. Show it with `fit` or `causality`.")
    _save(options, net)
    if options.plot:
        with replacing(options.plot) as file:
            net.plot().savefig(file, format=form[1:], dpi=130)
    return answers.of_network(net)


def _new_network(options: Namespace) -> Network:
    data = read_data(options, options.files)
    with cluster(getattr(options, "scheduler", None)) as executor:
        return network(data, executor=executor, **network_arguments(options, data))


def _fit(options: Namespace) -> Answer:
    if is_saved(options):
        result = _one_fit(_loaded(options))
    else:
        result = _fitted(options, build_model(options), read_data(options, options.files))
    _save(options, result)
    if isinstance(result, Posterior):
        return answers.of_posterior(result, options.level)
    return answers.of_estimate(result, options.level)


def _causality(options: Namespace) -> Answer:
    if is_saved(options):
        study = _loaded(options)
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
    _save(options, study)
    return answers.of_causality(study)


def _forecast(options: Namespace) -> Answer:
    check_count("--horizon", options.horizon)
    risk.tail_probability(options.level)
    if is_saved(options):
        result = _one_fit(_loaded(options, may_filter=True))
        weights, future = _forecast_inputs(options, result.target.model, result.target.table)
    else:
        model, data = build_model(options), read_data(options, options.files)
        weights, future = _forecast_inputs(options, model, data)
        result = _fitted(options, model, data)
    _save(options, result)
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
        subject = _loaded(options)
        if options.network and not isinstance(subject, Network):
            raise ModelError(f"Leave out --network: {options.files[0]} is already fitted.")
    elif options.network:
        unused = given(options, "model", "sampling", *_FITTING)
        refuse(
            {x: True for x in unused if x not in ("lags", "max_iterations")},
            "a network has its own model",
        )
        _check_robustness(options, None)
        subject = _new_network(options)
    else:
        refuse(given(options, "network"), "they apply with --network")
        model, data = build_model(options), read_data(options, options.files)
        if data.shape[1] == 2 and not given(options, "model", *_FITTING):
            sampling = given(options, "sampling")
            subject = causality(data, seed=options.seed, progress=options.progress, **sampling)
        else:
            _check_robustness(options, None)
            subject = _fitted(options, model, data)
    _check_robustness(options, subject)
    _save(options, subject)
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


def _fitted(options: Namespace, model: Model, data: pd.DataFrame) -> Fit:
    if options.method in (None, "sample"):
        refuse(given(options, "likelihood"), "the posterior is sampled unless --method is given")
        chosen = given(options, "sampling", "sampler")
        return model.sample(data, seed=options.seed, progress=options.progress, **chosen)
    refuse(given(options, "sampling", "sampler"), "maximum likelihood does not sample")
    cov = options.cov or "oim"
    return model.fit(data, method=options.method, cov=cov, constraints=constraints(options))


def _loaded(options: Namespace, may_filter: bool = False) -> Subject:
    """The saved result. For a forecast, further data carries it forward."""
    path, *more = options.files
    settled = given(options, "model", "sampling", "question", "network", "panel", *_FITTING)
    refuse(settled, f"{path} is already fitted")
    if not may_filter and more:
        raise ModelError(f"Give the saved result {path} without further files.")
    if not (may_filter and (more or options.ecb)):
        refuse(given(options, "data", "file"), f"{path} has its own data")
    result = load(path)
    if more or options.ecb:
        result = _one_fit(result).filter(read_data(options, more))
    if exit_code(result) != Exit.DONE:
        say("warning", f"The result in {path} is unfinished or has not converged.")
    return result


def _one_fit(result: Subject) -> Fit:
    """Of a study, the most probable model."""
    if isinstance(result, Network):
        raise ModelError(
            "That file holds a network, which is not one model. Show it with `network`; in Python, "
            "its to_model() gives a model to fit and forecast with."
        )
    if not isinstance(result, Causality):
        return result
    best = result.table.index[0]
    say("note", f"Using the most probable model of the study: {best}.")
    return result.posteriors[best]


def _forecast_inputs(options: Namespace, model: Any, data: pd.DataFrame) -> tuple[dict, Any]:
    """The weights and the coming regressors, checked before the model is fitted."""
    weights = numbers("--weights", options.weights)
    risk.portfolios(weights or None, [name for name in data if name not in model.regressors])
    future = None
    if options.regressors:
        future = read_table(options, [options.regressors], model.regressors or None, False)
    read_regressors(model, future, options.horizon)
    return weights, future


def _save(options: Namespace, result: Subject) -> None:
    if options.save:
        result.save(options.save)


def _check_outputs(options: Namespace) -> None:
    """Each must be writable, and be neither an input nor another output."""
    inputs = [*options.files, *filter(None, [getattr(options, "regressors", None)])]
    taken = {os.path.realpath(path): "an input" for path in inputs}
    for name in ("output", "save", "checkpoint", "plot"):
        if (path := getattr(options, name, None)) is not None:
            check_writable(path)
            if (other := taken.setdefault(os.path.realpath(path), flag(name))) != flag(name):
                raise ModelError(
                    f"{flag(name)} {path} would overwrite {other}. Choose another path."
                )
