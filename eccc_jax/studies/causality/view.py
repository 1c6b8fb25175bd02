"""How a causality study presents itself to the command and the report."""

from typing import Any

import pandas as pd

from eccc_jax.results.view import (
    Elements,
    ModelView,
    Output,
    Sections,
    captioned,
    with_priors,
)
from eccc_jax.studies.causality.comparison import grade
from eccc_jax.tables.sheet import sheet_of
from eccc_jax.tables.text import prose


class CausalityView(ModelView):
    kind, noun, command = "Spillover study", "a study", "causality"

    def output(self) -> Output:
        study, seed = self.result, self.result.posteriors[self.best_fit()].seed
        facts = self.facts() | {"seed": seed, "verdict": study.verdict}
        text = f"{prose(f'{self.sample_line()}; seed {seed}')}\n\n{study!r}"
        if checked := study.checked:
            rows = checked.table.reset_index().to_dict("records")
            facts["robustness"] = {"verdict": checked.verdict, "table": rows}
            text += f"\n\n{checked!r}"
        return Output(text, study.table, facts, study.sheet)

    def headline(self) -> list[str]:
        return [x.verdict for x in (self.result, self.result.checked) if x]

    def converged(self) -> bool:
        return all(x.table["converged"].all() for x in (self.result, self.result.checked) if x)

    def failure_reasons(self) -> list[str]:
        reasons = {name: fit.view.failure_reasons() for name, fit in self._ranked().items()}
        return [f"Model “{name}”: {reason}" for name in reasons for reason in reasons[name]]

    def repeat_warnings(self) -> None:
        for fit in self._ranked().values():
            fit.view.repeat_warnings()

    def fits(self) -> dict[str, Any]:
        return self.result.posteriors

    def best_fit(self) -> str:
        return self.result.table.index[0]

    def sections(self) -> Sections:
        own = {"Robustness": self._robustness(), "Models compared": self._comparison()}
        return own | self.fits()[self.best_fit()].view.sections()

    def _ranked(self) -> dict[str, Any]:
        return {name: self.fits()[name] for name in self.result.table.index}

    def _robustness(self) -> Elements:
        if checked := self.result.checked:
            caption = "The probability of each direction, with one change to the model at a time."
            yield sheet_of(checked.table.round(2), caption, spec=".4g")
        else:
            yield (
                "Other specifications have not been tried. To see them here, call robustness() on "
                "the study first, or give the command --robustness."
            )

    def _comparison(self) -> Elements:
        study, rows = self.result, []
        yield study.plot()
        caption = "Log Bayes factors are against the first row; se is a Monte Carlo standard error."
        yield with_priors(study.table, caption, spec=".4g")
        if study.hypothesis.cause is None:
            caption = "The full model against the one without each direct link."
            yield with_priors(study.links(), caption, spec=".4g")
        for fit in self._ranked().values():
            worst = fit.diagnostics.r_hat.max(), fit.diagnostics.ess_bulk.min()
            rows.append((*fit.run.draws.shape[:2], *worst, fit.seed, fit.converged))
        columns = ["chains", "draws", "r_hat", "ess_bulk", "seed", "converged"]
        caption = "The sampling of each model, with its worst R-hat and ESS."
        yield captioned(caption, pd.DataFrame(rows, study.table.index, columns))
        yield f"The rest of this page is about the most probable model: {self.best_fit()}."


def pairs_table(studies: dict[tuple[str, str], Any]) -> pd.DataFrame:
    """Tabulate the model that the data favour for each pair, and the probability of each model."""
    rows = []
    for pair, study in studies.items():
        probabilities = study.table["probability"][list(study.posteriors)]
        strength = grade(-study.table["log_bayes_factor"].iloc[1])
        rows.append((*pair, study.table.index[0], strength, *probabilities, study.view.converged()))
    columns = ["favours", "strength", "both_ways", "a_to_b", "b_to_a", "none", "converged"]
    return pd.DataFrame(rows, columns=["a", "b", *columns]).set_index(["a", "b"])
