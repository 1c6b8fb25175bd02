"""Running many fits on any executor. They are saved as they arrive, and a rerun skips them."""

import contextlib
import dataclasses
import re
from collections.abc import Generator, Hashable, Mapping
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from tqdm import tqdm

from eccc_jax.data.check import Data
from eccc_jax.exceptions import DataError, ModelError, Notes, check_choice, check_count, recording
from eccc_jax.inference.mcmc.diagnostics import Diagnostics
from eccc_jax.inference.mcmc.progress import shows_progress
from eccc_jax.inference.mcmc.settings import Settings
from eccc_jax.messages import Advice, Option
from eccc_jax.model.specification import Specification
from eccc_jax.results import methods
from eccc_jax.results.methods import AnyTarget, restore
from eccc_jax.results.posterior import Posterior
from eccc_jax.runtime.devices import Device, name_of, running_on
from eccc_jax.runtime.seeds import resolve_seed
from eccc_jax.runtime.threads import side_by_side
from eccc_jax.storage import archive
from eccc_jax.storage.archive import Contents
from eccc_jax.storage.codec import fingerprint, index_variants
from eccc_jax.storage.files import PathName, make_directory
from eccc_jax.studies.batch.jobs import (
    arrivals,
    check_executor,
    from_state,
    label,
    noting_errors,
    pass_on,
    to_state,
    warn_of_failures,
)
from eccc_jax.tables.html import Tabular
from eccc_jax.tables.sheet import Sheet, sheet_of

_Name = TypeVar("_Name", bound=Hashable)
_Outcome = tuple[Contents, Diagnostics | None]
"""The state of a result with its warnings, and the diagnostics of a posterior."""


class Fits(dict, Tabular):
    """A dict of results by name, in the order of the jobs.

    Make one with `fit_many`. It prints as the outcome of each job.

    Attributes
    ----------
    failures : dict
        The exception of each job that failed, by name. Such jobs have no result.
    """

    def __init__(self, results: Mapping[Any, Any], failures: Mapping[Any, BaseException]) -> None:
        super().__init__(results)
        self.failures = dict(failures)

    def sheet(self) -> Sheet:
        states = {name: "converged" if x.converged else "NOT converged" for name, x in self.items()}
        states |= {name: f"failed: {error}" for name, error in self.failures.items()}
        jobs = pd.Index(list(map(label, states)), name="job")
        return sheet_of(pd.DataFrame({"outcome": list(states.values())}, jobs))


def fit_many(
    jobs: Mapping[_Name, tuple[Specification, Data]],
    *,
    method: str = "sample",
    cov: str = "oim",
    seed: int | None = None,
    chains: int | None = None,
    draws: int | None = None,
    max_iterations: int | None = None,
    executor: Executor | None = None,
    directory: PathName | None = None,
    progress: bool | None = None,
    device: Device = None,
) -> Fits:
    """Fit many models or data sets, here or on a cluster, and keep the results by name.

    Each result is the one that `Model.sample` or `Model.fit` gives with these arguments. Warnings
    come at the end, under the names of their jobs.

    Parameters
    ----------
    jobs : dict
        A pair `(model, data)` under each name.
    method : {"sample", "joint", "two-step", "composite"}, default "sample"
        Sampling of the posterior, with its evidence, or a method of `Model.fit`. `chains`, `draws`
        and `max_iterations` apply to sampling only.
    cov : {"oim", "opg", "robust"}, default "oim"
        For maximum likelihood, the standard errors: from the observed information, from the outer
        product of the gradients, or from the sandwich of both.
    seed : int, optional
        The seed of every job.
    chains : int, optional
        The number of chains of each fit, by default as in `Model.sample`.
    draws : int, optional
        The draws to keep from each chain. By default, a fit runs until it has converged.
    max_iterations : int, optional
        The most iterations of each chain, when `draws` is not given. See `Model.sample`.
    executor : concurrent.futures.Executor, optional
        Runs the fits, for example on a cluster. The results do not depend on it.
    directory : str or Path, optional
        Where each fit is saved as it arrives, in a file that `load` reads. A rerun loads it.
    progress : bool, optional
        Whether to show a progress bar. By default, terminals and notebooks do.
    device : str or jax.Device, optional
        Where to compute, such as "cpu" or "gpu". By default, JAX chooses.

    Returns
    -------
    Fits
        A dict of posteriors or estimates under the same names. A job that fails is left out with a
        RuntimeWarning, and its error is in `failures`.

    Examples
    --------
    >>> import eccc_jax as ej
    >>> y = ej.datasets.ecb_returns(["GBP", "USD"], "2008-08-15", "2013-12-31")
    >>> jobs = {"normal": (ej.Model(), y), "t": (ej.Model(errors=ej.StudentT()), y)}
    >>> fits = ej.fit_many(jobs, method="joint")
    >>> list(fits), fits.failures
    (['normal', 't'], {})
    """
    check_executor(executor)
    settings = Settings(seed, chains, draws, max_iterations=max_iterations)
    runner = Runner(settings, directory, progress, method, cov, device)
    if not isinstance(jobs, Mapping) or not all(
        isinstance(job, tuple | list) and len(job) == 2 and isinstance(job[0], Specification)
        for job in jobs.values()
    ):
        raise ModelError('jobs must be a dict of pairs, such as {"2008": (model, data)}.')
    targets, failures = bind_each(jobs, method)
    fits = runner.run(targets, executor)
    fits.failures |= failures
    warn_of_failures(fits.failures)
    return fits


class Runner:
    """The options that all fits of a study share, and the directory that keeps the fits."""

    def __init__(
        self,
        settings: Settings,
        directory: PathName | None = None,
        progress: bool | None = None,
        method: str = "sample",
        cov: str = "oim",
        device: Device = None,
    ) -> None:
        _check_options(settings, method, cov)
        self.settings = dataclasses.replace(settings, seed=resolve_seed(settings.seed))
        self._method, self._cov, self._progress = method, cov, shows_progress(progress)
        self._device = name_of(device)
        self._directory = None if directory is None else make_directory(directory)
        # File names use the seed as it was given, so that a rerun without one finds its fits.
        # The 1 is part of the names of files that releases have written.
        # Saved fits are found by the name that the default sampler has in formats 1 and 2.
        named = {"sampler": "metropolis"} if settings.sampler == "auto" else {}
        self._asked = [1, method, cov, vars(settings) | named]

    def run(self, targets: Mapping[Any, AnyTarget], executor: Executor | None = None) -> Fits:
        """Load or make each fit, and pass on the warnings of all."""
        check_executor(executor)
        with running_on(self._device):
            return self._run(targets, executor)

    def _run(self, targets: Mapping[Any, AnyTarget], executor: Executor | None) -> Fits:
        paths = {name: self._path(name, target) for name, target in targets.items()}
        results: dict[Hashable, Any] = {}
        failures: dict[Hashable, BaseException] = {}
        notes: dict[Hashable, Notes] = {name: [] for name in targets}
        for name, path in paths.items():
            if path is not None and path.exists():
                with noting_errors(notes[name], "It was fitted again."):
                    saved = archive.read(path)
                    results[name] = restore(targets[name], saved)
                    notes[name] += from_state(saved)
        missing = {name: target for name, target in targets.items() if name not in results}
        with contextlib.closing(self._arrivals(missing, executor)) as coming:
            for name, outcome in coming:
                if isinstance(outcome, BaseException):
                    failures[name] = outcome
                    continue
                state, diagnostics = outcome
                results[name] = result = restore(targets[name], state, diagnostics)
                notes[name] += from_state(state)
                if (path := paths[name]) is not None:
                    with noting_errors(notes[name], "The fit is only in memory."):
                        archive.write(path, result.snapshot()._replace(state=state))
        pass_on(notes)
        return Fits(
            {name: results[name] for name in targets if name in results},
            {name: failures[name] for name in targets if name in failures},
        )

    def _path(self, name: Hashable, target: AnyTarget) -> Path | None:
        """Name a fit's file after all its inputs, so that a changed job never meets an old file."""
        if self._directory is None:
            return None
        words = "-".join(re.findall(r"[A-Za-z0-9]+", label(name)))[:80]
        digests = (
            fingerprint([target.model, x, self._asked]) for x in index_variants(target.table)
        )
        paths = [self._directory / f"{words or 'fit'}-{digest[:16]}.nc" for digest in digests]
        return next(filter(Path.exists, paths), paths[0])

    def _arrivals(
        self, targets: Mapping[Any, AnyTarget], executor: Executor | None
    ) -> Generator[tuple[Hashable, Any]]:
        """Yield each job's name with its fit or its error, in the order in which they finish."""
        progress = self._progress if executor is None else False
        work = partial(_fit, self._method, self._cov, self.settings, progress)
        jobs = {name: (target.model, target.table) for name, target in targets.items()}
        hidden = not (executor and jobs and self._progress)
        with contextlib.ExitStack() as stack:
            if executor is None and self._method == "sample" and len(jobs) > 1:
                executor = stack.enter_context(side_by_side())
            coming = stack.enter_context(contextlib.closing(arrivals(work, jobs, executor)))
            yield from tqdm(coming, "fits", len(jobs), False, disable=hidden)


def bind_each(
    jobs: Mapping[Any, Any], method: str
) -> tuple[dict[Any, Any], dict[Any, BaseException]]:
    """Bind each (model, data), and return the targets and the errors of those that were refused."""
    targets, notes = {}, {}
    failures: dict[Any, BaseException] = {}
    for name, (model, data) in jobs.items():
        try:
            with recording() as notes[name]:
                targets[name] = methods.bind(model, data, method)
        except (DataError, ModelError) as error:
            failures[name] = error
    pass_on(notes)
    return targets, failures


def _fit(
    method: str,
    cov: str,
    settings: Settings,
    progress: bool | None,
    model: Specification,
    table: pd.DataFrame,
) -> _Outcome:
    """Run one job, as a worker does."""
    with recording() as notes:
        result = methods.job(methods.TARGETS[method](model, table), method, settings, progress, cov)
        if isinstance(result, Posterior):
            with contextlib.suppress(ModelError):  # `evidence` gives the reason when it is asked.
                result.estimated_evidence()
    state = result.snapshot().state | to_state(notes)
    return state, result.diagnostics if isinstance(result, Posterior) else None


def _check_options(settings: Settings, method: str, cov: str) -> None:
    check_choice("method", method, methods.TARGETS)
    methods.check_options(method, cov)
    check_choice("cov", cov, ("oim", "opg", "robust"))
    if method == "sample" and cov != "oim":
        raise ModelError("cov applies to maximum likelihood. Give ", Advice.JOINTLY, " with it.")
    for name in ("chains", "draws", "max_iterations"):
        if (value := getattr(settings, name)) is not None:
            check_count(name, value)
            if method != "sample":
                raise ModelError(
                    f"{name} applies to sampling, not to ", Option("method", method), "."
                )
