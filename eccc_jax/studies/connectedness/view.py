"""How connectedness presents itself to the command and the report."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eccc_jax.data.labels import label_text
from eccc_jax.exceptions import DataWarning, warn
from eccc_jax.results.view import Elements, Output, Sections, View
from eccc_jax.tables.text import as_text

if TYPE_CHECKING:
    from eccc_jax.studies.connectedness.result import Connectedness, Estimation


class ConnectednessView(View):
    kind, noun, command = "Connectedness", "a table of connectedness", "connectedness"

    def __init__(
        self, result: "Connectedness", estimation: "Estimation", bands: list[str], scope: str
    ) -> None:
        super().__init__(result)
        self.estimation = estimation
        self.bands = bands
        self.scope = scope
        self.dated = estimation.dates is not None

    def output(self) -> Output:
        """Give the whole table and each band's. In CSV and JSON, a band's rows follow "all"."""
        found = self.result
        sheets = [found.sheet(), *(found.band(x).sheet()._replace(notes=()) for x in self.bands)]
        table = self._frame(found)
        if self.bands:
            frames = {"all": table.assign(total=found.total, within=found.total)}
            for name in self.bands:
                band, within = found.band(name), found.band(name, within=True)
                frames[name] = self._frame(band).assign(total=band.total, within=within.total)
            table = pd.concat(frames, names=["band"])
        return Output("\n\n".join(map(as_text, sheets)), table, self.facts(), found.sheet)

    def sections(self) -> Sections:
        return {
            "Shares": self._shares(),
            "Over time": self._over_time(),
            "Senders and receivers": self._directions(),
            "By frequency": self._by_frequency(),
        }

    def title(self) -> str:
        return f"{self.kind}: {', '.join(self.estimation.series)}"

    def headline(self) -> list[str]:
        found = self.result
        total, net = np.mean(found.total), found.net.mean() if self.dated else found.net
        text = (
            f"Total connectedness{self.scope}, the share of forecast-error variance that comes "
            f"from other series, is {total:.1f}%{' on average' if self.dated else ''}. The largest "
            f"net sender is {net.idxmax()}, and the largest net receiver is {net.idxmin()}."
        )
        if np.isfinite(found.noise_total):
            text += f" Noise alone would give independent series about {found.noise_total:.1f}%."
        if self.dated:
            low, high = (label_text(x) for x in (found.total.idxmin(), found.total.idxmax()))
            text += (
                f" The total runs from {found.total.min():.1f}% ({low}) to "
                f"{found.total.max():.1f}% ({high})."
            )
        if self.bands:
            totals = pd.Series({name: np.mean(found.band(name).total) for name in self.bands})
            text += f" The band {totals.idxmax()} has the most, {totals.max():.1f} points."
        caution = (
            "These figures describe, and test nothing. Surprises that series share on a date "
            "count too, so they do not show that one series moves another."
        )
        return [text, caution]

    def converged(self) -> bool:
        return not self.failure_reasons()

    def failure_reasons(self) -> list[str]:
        return [f"The fit that gave the volatilities: {x}" for x in self.estimation.failure_reasons]

    def repeat_warnings(self) -> None:
        for message in self.estimation.warnings:
            warn(message, DataWarning)

    def facts(self) -> dict[str, Any]:
        names = ["noise_total"]
        if not self.dated:
            names = ["total", *names, "corrected_total", "explosive"]
        facts = {name: getattr(self.result, name) for name in names}
        if self.bands:
            facts["noise_by_band"] = {x: self.result.band(x).noise_total for x in self.bands}
        if self.bands and not self.dated:
            facts["by_band"] = self.result.by_band.reset_index().to_dict("records")
        return facts

    def sample_paragraph(self) -> str:
        return self.estimation.note

    def _frame(self, found: "Connectedness") -> pd.DataFrame:
        """Lay out the sums by date or, for the whole sample, the table and its sums by series."""
        sums = {"to": found.to_others, "from": found.from_others, "net": found.net}
        if not self.dated:
            return (
                pd.DataFrame(found.table).add_prefix("share ").assign(**sums).rename_axis("series")
            )
        by_date = pd.concat(sums, axis=1)
        frame = by_date.set_axis(by_date.columns.map(" ".join), axis=1)
        frame.insert(0, "total", found.total)
        return frame.assign(explosive=found.explosive).rename_axis("date")

    def _shares(self) -> Elements:
        yield self.result.sheet()
        yield self.result.plot("table")

    def _over_time(self) -> Elements:
        if self.dated:
            yield self.result.plot("total")

    def _directions(self) -> Elements:
        yield self.result.plot("network")
        yield self.result.plot("net")

    def _by_frequency(self) -> Elements:
        if self.bands:
            yield self.result.plot("bands")
        for name in self.bands:
            yield self.result.band(name).sheet()._replace(notes=())
