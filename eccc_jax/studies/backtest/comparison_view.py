"""How a comparison of forecasts is worded, for printing, the command and the report."""

from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eccc_jax.data.labels import label_text, row_name
from eccc_jax.exceptions import DataWarning, Notes, recording, warn
from eccc_jax.messages import Message, Option, listed
from eccc_jax.results.view import Elements, Output, Sections, View
from eccc_jax.studies.backtest.accuracy import REPLICATIONS, block_length, too_few_dates
from eccc_jax.studies.backtest.losses import LOSSES
from eccc_jax.studies.batch.jobs import label, pass_on
from eccc_jax.tables.sheet import Sheet, legible, sheet_of
from eccc_jax.tables.text import as_text, prose

if TYPE_CHECKING:
    from eccc_jax.studies.backtest.comparison import ForecastComparison

_ONE_DATES_SHARE = 0.8
"""With this share of the variance of a difference in one date, its t ratio says little."""
_BEYOND_DOUBT = 0.001
"""A p-value this small is not due to one date, which alone gives a t ratio near 1."""


class ComparisonView(View):
    kind, noun, command = "Forecasts compared", "a comparison of forecasts", "backtest"
    result: "ForecastComparison"

    def verdict(self) -> str:
        found = self.result
        best, *others = found.confidence_set
        dropped = [name for name in found.table.index if name not in found.confidence_set]
        confidence = f"{100 * found.level:g}% confidence"
        start = f"By {self._loss_title()}, {label(best)}"
        if not others:
            return f"{start} forecasts best: every other model is ruled out with {confidence}."
        start += " did best, but the data cannot tell it from"
        if not dropped:
            return f"{start} {_joined(others, 'or')}: no model is ruled out with {confidence}."
        return (
            f"{start} {_joined(others, 'or')}. {_joined(dropped, 'and')} "
            f"{'is' if len(dropped) == 1 else 'are'} ruled out with {confidence}."
        )

    def sheet(self) -> Sheet:
        found = self.result
        table = found.table.set_axis(["mean loss", "DM p", "MCS p"], axis=1)
        table["in the set"] = table.index.isin(found.confidence_set)
        table.index = pd.Index(map(label, table.index), name="model")
        note = (
            f"DM is the two-sided Diebold-Mariano test against {label(found.best)}. MCS is the "
            f"model confidence set, which keeps the models with p of {1 - found.level:.3g} or "
            f"more; it uses {REPLICATIONS:,} bootstrap samples with a mean block of {found.block}."
        )
        caption = f"{self.title()}: {len(found.losses):,} observations"
        # Mean losses often share their first digits, so the gaps between them set the format.
        means = found.table["loss"]
        gaps = legible(means - means.min())
        specs = {"mean loss": ".5e" if gaps.endswith("e") else gaps}
        return sheet_of(table, caption, [note, *self._doubts()], ".3f", **specs)

    def output(self) -> Output:
        found = self.result
        table = found.table.assign(in_set=found.table.index.isin(found.confidence_set))
        facts: dict[str, Any] = self.facts() | {"seed": found.seed, "verdict": found.verdict}
        facts |= {"loss": found.loss, "confidence": found.level, "block": found.block}
        parts = [prose(f"{self.sample_paragraph()} Seed {found.seed}.")]
        for name, test in found.backtests.items():
            parts.append(as_text(test.sheet()._replace(notes=()), [f"Model {label(name)}"]))
            summary = test.view.output().table.reset_index().to_dict("records")
            facts.setdefault("backtests", {})[label(name)] = summary
        notes = (note for test in found.backtests.values() for note in test.view.tests().notes)
        parts += [prose(*dict.fromkeys(notes)), as_text(found.sheet()), prose(found.verdict)]
        return Output("\n\n".join(filter(None, parts)), table, facts, found.sheet)

    def title(self) -> str:
        return f"{self.kind} by {self._loss_title()}"

    def converged(self) -> bool:
        return all(test.view.converged() for test in self.result.backtests.values())

    def failure_reasons(self) -> list[str]:
        return [
            f"Model {label(name)}: {reason}"
            for name, test in self.result.backtests.items()
            for reason in test.view.failure_reasons()
        ]

    def repeat_warnings(self) -> None:
        notes: dict[Hashable, Notes] = {}
        for name, test in self.result.backtests.items():
            with recording() as notes[name]:
                test.view.repeat_warnings()
        pass_on(notes)
        self.warn_of_doubts()

    def warn_of_doubts(self) -> None:
        for text in self._doubts():
            warn(text, DataWarning)

    def facts(self) -> dict[str, Any]:
        dates = self.result.losses.index
        start, end = map(label_text, dates[[0, -1]])
        return {"rows": len(dates), "start": start, "end": end, "converged": self.converged()}

    def sample_paragraph(self) -> str:
        return "Compared on {rows:,} observations, {start} to {end}.".format(**self.facts())

    def sections(self) -> Sections:
        return {"Losses": self._loss_section(), "The backtests": self._backtest_section()}

    def _loss_section(self) -> Elements:
        yield self.result.sheet()
        yield self.result.plot()

    def _backtest_section(self) -> Elements:
        for name, test in self.result.backtests.items():
            yield f"Model {label(name)}: {test.view.design()}"
            yield test.view.tests()

    def _loss_title(self) -> str:
        return LOSSES[self.result.loss].title if self.result.loss else "the given losses"

    def _doubts(self) -> Iterator[str]:
        """Yield the reasons to doubt the tests."""
        found, count = self.result, len(self.result.losses)
        yield from self.failure_reasons()
        if too_few_dates(count, found.block):
            needed, cause = block_length(found.losses.to_numpy()), ""
            if found.block > needed:
                cause = f", though the losses call for only {needed}"
            elif found.block == needed > 1:
                cause = ", which persistent losses make long"
            yield Message(
                f"The {count} dates are few for the bootstrap's ",
                Option("block", found.block),
                f"{cause}. So the tests may rule out good models too often. "
                "Predict more dates, with more data or a shorter ",
                Option("window"),
                ".",
            )
        for name in found.table.index[found.table["dm_p"] > _BEYOND_DOUBT]:
            differences = (found.losses[name] - found.losses[found.best]).to_numpy()
            sizes = np.abs(differences - differences.mean())
            squares = (sizes / (sizes.max() or 1.0)) ** 2
            if squares.max() > _ONE_DATES_SHARE * squares.sum():
                yield (
                    f"The losses {row_name(found.losses.index, squares.argmax())} make "
                    f"{squares.max() / squares.sum():.0%} of the variance of the difference "
                    f"between {label(name)} and {label(found.best)}. With so much resting on one "
                    "date, the p-values say little about which of the two is better."
                )


def _joined(names: Sequence[Hashable], word: str) -> str:
    return listed(map(label, names), 7, word)
