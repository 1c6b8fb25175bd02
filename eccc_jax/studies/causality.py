"""The spillover study: fit the competing models, compare them, and say what they show."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from eccc_jax.analysis.noncausality import Zeros, check_testable, groups
from eccc_jax.api import Model, eccc
from eccc_jax.exceptions import ModelError
from eccc_jax.inference.mcmc.settings import Settings
from eccc_jax.model.target import Target
from eccc_jax.results.posterior import Posterior
from eccc_jax.storage import archive
from eccc_jax.storage.files import PathName
from eccc_jax.studies.comparison import compare
from eccc_jax.studies.fit_many import Fits, Runner, bind_each
from eccc_jax.studies.job_warnings import warn_of_failures
from eccc_jax.studies.rival_models import Design, link_table, study_design, without_each_link

if TYPE_CHECKING:
    from matplotlib.figure import Figure


Fitted = dict[frozenset[str], Posterior]
"""Posteriors by the parameters that each holds at zero."""


class Question(NamedTuple):
    kind: str
    cause: Any = None
    effect: Any = None


class Causality:
    """The outcome of `causality`: a `table` of the models, their `posteriors`, and a `verdict`."""

    def __init__(
        self, target: Target, question: Question, design: Design, runner: Runner, fitted: Fitted
    ) -> None:
        self.target, self.question = target, question
        self._runner, self._fitted = runner, fitted
        self.posteriors = self._fit(design.models)
        self.table = compare(self.posteriors, design.weights)
        self.verdict = design.conclude(self.table)
        if not self.table["converged"].all():
            self.verdict = f"Some fits did not converge, so do not rely on this. {self.verdict}"

    def links(self) -> pd.DataFrame:
        """For each direct link, the log Bayes factor of the full model over the one without it.

        It fits those of these models that the study has not.
        """
        return link_table(
            self.target, compare(self._fit(without_each_link(self.target, self.question.kind)))
        )

    def plot(self) -> "Figure":
        """Draw the posterior probabilities of the models."""
        from eccc_jax.plots.models import plot_probabilities

        return plot_probabilities(self.table)

    def save(self, path: PathName) -> None:
        """Write the study, with all its posteriors, for `load`. ArviZ sees the unrestricted one."""
        state = {
            "question": self.question._asdict(),
            "settings": self._runner.settings,
            "fits": [
                {"zeros": sorted(zeros)} | fit.snapshot().state
                for zeros, fit in self._fitted.items()
            ],
        }
        shown = self._fitted[frozenset()].snapshot().shown
        archive.write(path, archive.Snapshot(self.target, state, shown))

    def __repr__(self) -> str:
        return f"{self.table.to_string(float_format='{:.3f}'.format)}\n\n{self.verdict}"

    def _fit(self, models: Mapping[str, Zeros]) -> dict[str, Posterior]:
        missing = {name: z for name, z in models.items() if frozenset(z) not in self._fitted}
        self._fitted |= _fit_models(self.target, missing, self._runner)
        return {name: self._fitted[frozenset(zeros)] for name, zeros in models.items()}


def causality(
    data: Any,
    cause: str | Sequence[str] | None = None,
    effect: str | Sequence[str] | None = None,
    *,
    model: Model | None = None,
    kind: str = "variance",
    seed: int | None = None,
    chains: int | None = None,
    draws: int | None = None,
    max_iterations: int | None = None,
    executor: Executor | None = None,
    directory: PathName | None = None,
    progress: bool | None = None,
) -> Causality:
    """Ask by Bayes factors whether volatility spills over; or returns, with kind="mean".

    For two series, or a `cause` and an `effect` that cover all series, it compares four models:
    both ways, each one way, and none. If further series are present, it asks whether `cause`
    reaches `effect` by any route. For three or more series and no `cause`, it weighs each direct
    link. `model` is the unrestricted model, by default `eccc()`; the rest are as in `fit_many`.
    """
    target = (eccc() if model is None else model).bind(data)
    design = study_design(target, kind, cause, effect)
    named = () if cause is None or effect is None else groups(target, cause, effect)
    settings = Settings(seed, chains, draws, max_iterations=max_iterations)
    runner = Runner(settings, directory, progress)
    fitted = _fit_models(target, design.models, runner, executor)
    return Causality(target, Question(kind, *named), design, runner, fitted)


def causality_of_pairs(
    table: pd.DataFrame, model: Model, kind: str, runner: Runner, executor: Executor | None
) -> Fits:
    """The study of each pair of series, with all their fits handed to the executor at once."""
    regressors = list(model.regressors)
    pairs = list(combinations([name for name in table if name not in regressors], 2))
    if not pairs:
        raise ModelError("Causality needs at least two series.")
    jobs = {pair: (model, table.filter([*pair, *regressors])) for pair in pairs}
    targets, failures = bind_each(jobs)
    designs = {pair: study_design(target, kind, None, None) for pair, target in targets.items()}
    zeros = {(pair, name): z for pair in designs for name, z in designs[pair].models.items()}
    fits = runner.run({key: _restricted(targets[key[0]], z) for key, z in zeros.items()}, executor)
    failures |= {pair: error for (pair, _), error in fits.failures.items()}
    warn_of_failures(failures)
    studies = {}
    for pair in (pair for pair in pairs if pair not in failures):
        fitted = {frozenset(z): fits[pair, name] for name, z in designs[pair].models.items()}
        studies[pair] = Causality(targets[pair], Question(kind), designs[pair], runner, fitted)
    return Fits(studies, failures)


def restore_causality(target: Target, state: archive.Contents) -> Causality:
    """The study that `Causality.save` wrote."""
    fitted = {
        frozenset(fit["zeros"]): Posterior(
            _restricted(target, fit["zeros"]), fit["run"], fit["evidence"]
        )
        for fit in state["fits"]
    }
    question = Question(**state["question"])
    return Causality(
        target, question, study_design(target, *question), Runner(state["settings"]), fitted
    )


def _fit_models(
    target: Target, models: Mapping[str, Zeros], runner: Runner, executor: Executor | None = None
) -> Fitted:
    """A comparison needs every model, so one that fails is an error, once the others are done."""
    distinct = {frozenset(zeros): name for name, zeros in reversed(list(models.items()))}
    names = [name for name in models if name in distinct.values()]
    fits = runner.run({name: _restricted(target, models[name]) for name in names}, executor)
    for error in fits.failures.values():
        raise error
    return {frozenset(models[name]): fits[name] for name in names}


def _restricted(target: Target, zeros: Zeros) -> Target:
    check_testable(target, zeros)
    return Target(target.model.restrict(sorted(zeros)), target.table)
