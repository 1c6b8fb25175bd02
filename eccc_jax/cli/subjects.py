"""The result that a command is about: loaded or fitted, and saved."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import pandas as pd

from eccc_jax.api import Model
from eccc_jax.cli.answers import Fit, Subject, exit_code
from eccc_jax.cli.inputs import given, is_saved, read_data, read_table, refuse
from eccc_jax.cli.messages import Exit, say
from eccc_jax.cli.models import build_model, constraints
from eccc_jax.exceptions import ModelError
from eccc_jax.loading import load
from eccc_jax.model.simulation import read_regressors
from eccc_jax.studies.causality.study import Causality
from eccc_jax.studies.network.result import Network

FITTING = ("method", "sampler", "likelihood")


def one(options: Namespace, check: Callable[[Model, pd.DataFrame], object]) -> Fit:
    """A saved fit, carried over any further data, or a new one. `check` may refuse before it."""
    if is_saved(options):
        result = one_fit(loaded(options, may_filter=True))
        check(result.model, result.target.table)
    else:
        model, data = build_model(options), read_data(options, options.files)
        check(model, data)
        result = fitted(options, model, data)
    save(options, result)
    return result


def fitted(options: Namespace, model: Model, data: pd.DataFrame) -> Fit:
    if options.method in (None, "sample"):
        refuse(given(options, "likelihood"), "the posterior is sampled unless --method is given")
        chosen = given(options, "sampling", "sampler")
        return model.sample(data, seed=options.seed, progress=options.progress, **chosen)
    refuse(given(options, "sampling", "sampler"), "maximum likelihood does not sample")
    cov = options.cov or "oim"
    return model.fit(data, method=options.method, cov=cov, constraints=constraints(options))


def loaded(options: Namespace, may_filter: bool = False) -> Subject:
    """The saved result. If it `may_filter`, further data carries it forward."""
    path, *more = options.files
    settled = given(options, "model", "sampling", "question", "network", "panel", *FITTING)
    refuse(settled, f"{path} is already fitted")
    if not may_filter and more:
        raise ModelError(f"Give the saved result {path} without further files.")
    if not (may_filter and (more or options.ecb)):
        refuse(given(options, "data", "file"), f"{path} has its own data")
    result = load(path)
    if more or options.ecb:
        result = one_fit(result).filter(read_data(options, more))
    if exit_code(result) != Exit.DONE:
        say("warning", f"The result in {path} is unfinished or has not converged.")
    return result


def one_fit(result: Subject) -> Fit:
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


def save(options: Namespace, result: Subject) -> None:
    if options.save:
        result.save(options.save)


def series_of(model: Model, data: pd.DataFrame) -> list[str]:
    return [name for name in data if name not in model.regressors]


def coming_regressors(options: Namespace, model: Model) -> Any:
    """Their values over the horizon, checked."""
    future = None
    if options.regressors:
        future = read_table(options, [options.regressors], model.regressors or None, False)
    read_regressors(model, future, options.horizon)
    return future
