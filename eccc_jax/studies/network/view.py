"""How a network presents itself to the command and the report."""

from contextlib import suppress
from typing import TYPE_CHECKING

import pandas as pd

from eccc_jax.data.check import check_returns
from eccc_jax.data.dataset import Dataset
from eccc_jax.data.labels import label_text
from eccc_jax.data.time_of_day import with_pattern
from eccc_jax.exceptions import ModelError
from eccc_jax.results.view import Elements, Output, Sections, View, captioned
from eccc_jax.studies.network.summary_text import spans
from eccc_jax.tables.sheet import Sheet, headed
from eccc_jax.tables.text import prose

if TYPE_CHECKING:
    from eccc_jax.studies.network.holdout import Holdout
    from eccc_jax.studies.network.result import Network

_MOST_LINKS = 60
_WORTH_LISTING = 0.25


class NetworkView(View):
    kind, noun, command = "Spillover network", "a network", "network"
    no_fit_advice = "; in Python, its to_model() gives a model to fit and forecast with"

    @property
    def data(self) -> Dataset:
        return self.result.data

    def output(self) -> Output:
        net = self.result
        facts = self.facts() | {"seed": net.seed, "verdict": net.verdict}
        facts["summary"] = net.summary().reset_index().to_dict("records")
        facts["breaks"] = _dated(net.breaks, "date").to_dict("records")
        facts["common"] = net.common.reset_index().to_dict("records")
        facts["observations"] = net.observations.to_dict()
        with suppress(ModelError):  # Files before format 3 have no evidence by date.
            episodes = _dated(net.episodes, "first", "last")
            facts["episodes"] = episodes.reset_index().to_dict("records")
        if (pattern := net.time_of_day) is not None:
            facts["time_of_day"] = with_pattern(pattern)
        text, links = f"{prose(f'{self.sample_line()}; seed {net.seed}')}\n\n{net!r}", net.links()
        if not net.options.periods:
            return Output(text, links, facts)
        facts["periods"] = _dated(net.periods, "first", "last").reset_index().to_dict("records")
        return Output(
            text, links.join(by_period(net).drop(columns="probability")), facts, net.sheet
        )

    def output_with(self, holdout: "Holdout", alone: bool) -> Output:
        """Add a holdout. Its table takes the place of the links' if a format has one `alone`."""
        text, links, facts, _ = self.output()
        rows = holdout.table.reset_index().to_dict("records")
        facts["holdout"] = {"verdict": holdout.verdict, "table": rows}
        return Output(
            f"{text}\n\n{holdout!r}", holdout.table if alone else links, facts, holdout.sheet
        )

    def sections(self) -> Sections:
        return {
            "Links": _links(self.result),
            "Changes": _changes(self.result),
            "Evidence by date": _evidence(self.result),
            "Senders and receivers": _series(self.result),
            "Common volatility": _common(self.result),
            "Levels of volatility": _levels(self.result),
            "Model": _method(self.result),
            "The data": self.data_section(),
        }

    def repeat_warnings(self) -> None:
        taken_out = self.result.time_of_day is not None  # Files before format 3 left it in.
        check_returns(self.data.table, least_observations=2, models_time_of_day=taken_out)

    def sample_line(self) -> str:
        counts, line = self.result.observations, super().sample_line()
        if (counts == len(self.data.table)).all():
            return line
        span = " to ".join(f"{x:,}" for x in sorted({counts.min(), counts.max()}))
        own = f"each series on its own {span} of them"
        return f"{line.replace('observations', 'dates', 1)}, {own}"

    def data_section(self) -> Elements:
        table = self.data.table
        if table.notna().all(axis=None):
            yield from super().data_section()
            return
        columns = {
            "observations": table.count(),
            "first": [label_text(x.dropna().index[0]) for _, x in table.items()],
            "last": [label_text(x.dropna().index[-1]) for _, x in table.items()],
            "mean": table.mean(),
            "sd": table.std(),
        }
        yield captioned("Each series has its own dates.", pd.DataFrame(columns))


def by_period(net: "Network") -> pd.DataFrame:
    """Tabulate each link's probability, that of a change, and its figures in each period."""
    table = net.links()[["probability"]].assign(change=net.changes.unstack())
    for k in net.periods.index:
        table[[f"probability_{k}", f"share_{k}"]] = net.links(period=k)[["probability", "share"]]
    return table


def changes_sheet(table: pd.DataFrame, periods: pd.DataFrame, caption: str, *notes: str) -> Sheet:
    """Lay out some rows of `by_period`."""
    note = (
        "The first probability is of a link in any period, and change is the probability that it "
        "is not the same in all. Then come its probability p and its share, in percent, in "
        f"{'; '.join(f'period {k}, {span}' for k, span in enumerate(spans(periods)))}."
    )
    short = table.rename(columns=lambda name: name.replace("probability_", "p_"))
    shares = {f"share_{k}": ".1f" for k in periods.index}
    return headed(short, caption, [note, *notes], ".3f", **shares)


def _dated(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    return table.assign(**{name: table[name].map(label_text) for name in columns})


def _changes(net: "Network") -> Elements:
    if not net.options.periods:
        return
    yield net.plot("changes")
    every = by_period(net).sort_values("change", ascending=False, kind="stable")
    shown = _worth_listing(every, "change")
    caption = f"The {len(shown)} of {len(every):,} links that are likeliest to have changed"
    yield changes_sheet(shown, net.periods, caption)


def _evidence(net: "Network") -> Elements:
    with suppress(ModelError):  # No link is called, or the file is older than format 3.
        yield net.plot("evidence")
        if len(net.episodes):
            caption = "The links that rest on one episode, and their probabilities without it."
            yield captioned(caption, _dated(net.episodes, "first", "last").round(2))


def _worth_listing(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table[: min(max((table[column] >= _WORTH_LISTING).sum(), 12), _MOST_LINKS)]


def _links(net: "Network") -> Elements:
    yield net.plot()
    every = net.links()
    shown = _worth_listing(every, "probability")
    caption = (
        f"The {len(shown)} likeliest of {len(every):,} links. The share is the source's part, in "
        "percent, of what shocks add to the receiver's variance, with its central 90% interval."
    )
    if net.options.signed:
        caption += " An asymmetry of 1 means that only falls spill over, and -1 only rises."
    if net.options.periods:
        caption += " A link is one in any period, and its share is the mean over the sample."
    yield captioned(caption, shown.round({"mcse": 3, "lower": 1, "upper": 1, "asymmetry": 2}))
    yield net.plot("matrix")


def _series(net: "Network") -> Elements:
    caption = (
        "The probability of receiving any spillover; the expected numbers of links; the summed "
        "shares in percent; and the worst Monte Carlo error and R-hat of each equation."
    )
    yield captioned(caption, net.summary().round({"mcse": 3}).sort_values("net", ascending=False))


def _common(net: "Network") -> Elements:
    if not net.options.common:
        yield "No common source was allowed for, so common volatility can cause spurious links."
    elif len(net.common) == 2:
        yield "A pair cannot tell a common volatility from links both ways."
    else:
        caption = (
            "The probability that a series follows the volatility of the whole panel, and that "
            "source's share, in percent, of what shocks add to its variance."
        )
        yield captioned(caption, net.common.round(2))


def _levels(net: "Network") -> Elements:
    given = net.options.breaks
    if given is not None and not any(given.values()):
        where = " within the periods" if net.options.periods else ""
        yield (
            f"No shifts were allowed for{where}, so one that the series share can cause spurious "
            "links."
        )
        return
    yield net.plot("levels")
    if net.breaks.empty:
        yield "No single break stands out."
        return
    caption = "The factor is the volatility after a break over that before; rows is its length."
    yield captioned(caption, _dated(net.breaks, "date").set_index("series"))


def _method(net: "Network") -> Elements:
    options, names = net.options, net.data.series
    order = [
        " and ".join(name for name, own in zip(names, options.closes, strict=True) if own == place)
        for place in sorted(set(options.closes))
    ]
    facts = [
        "Each variance is an asymmetric Student-t GARCH(1,1), which the squared shocks of any "
        "other series may enter. Probabilities are averaged over all networks.",
        f"Each link has prior probability {options.prior:.3g}.",
        f"Means may take up to {options.lags} lags of every series.",
        f"The markets close in the order {'; '.join(order)}."
        if len(order) > 1
        else "All markets are taken to close at the same time.",
        f"Seed {net.seed}.",
    ]
    if options.periods:
        informed = options.common and len(names) == 2
        less = ", or less if the reverse link suggests a common volatility" if informed else ""
        facts.insert(
            2,
            "Each period has its own level of volatility and its own GARCH parameters. A link that "
            f"some period has changes with prior probability 2/3{less}.",
        )
    if net.time_of_day is not None:
        facts.insert(
            1,
            "Returns were first divided by their pattern by time of day, which the levels of "
            "volatility therefore leave out.",
        )
    yield facts
