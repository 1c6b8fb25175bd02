"""The outcome of `network`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import permutations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eccc_jax.analysis.draws import quantiles, tails
from eccc_jax.analysis.spillovers.noncausality import groups
from eccc_jax.api import Model
from eccc_jax.data.dataset import Dataset
from eccc_jax.data.time_of_day import with_pattern
from eccc_jax.exceptions import DataWarning, ModelError, check_choice, check_count, warn
from eccc_jax.messages import Advice, Message, Option
from eccc_jax.results.inference_data import for_installed_arviz
from eccc_jax.runtime import lazy_xarray as xr
from eccc_jax.runtime.devices import chosen, running_on
from eccc_jax.runtime.seeds import resolve_seed
from eccc_jax.storage import archive
from eccc_jax.storage.files import PathName
from eccc_jax.storage.schema import build
from eccc_jax.studies.network import levels, summary_text
from eccc_jax.studies.network.design import Blocks
from eccc_jax.studies.network.episodes import LinkEvidence
from eccc_jax.studies.network.equation import ChainState
from eccc_jax.studies.network.exports import data_tree, kept_links, losses, restricted_model
from eccc_jax.studies.network.holdout import Holdout, holdout
from eccc_jax.studies.network.options import NetworkOptions
from eccc_jax.studies.network.periods import Periods
from eccc_jax.studies.network.sampling import MOST_BETWEEN, MOST_ERROR, Draws, standard_error
from eccc_jax.studies.network.view import NetworkView, by_period, changes_sheet
from eccc_jax.tables.html import Tabular
from eccc_jax.tables.sheet import Sheet, headed, own_columns
from eccc_jax.tables.text import as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 12
STORED_STATE = {"core" if x == "garch_params" else x: x for x in ChainState._fields}
"""A file has the fields of a `ChainState` under these names."""


class Network(Tabular):
    """The probability and the size of every link, averaged over all networks.

    Make one with `network`. It prints as its likeliest links and its `verdict`.
    """

    view = property(NetworkView)

    def __init__(
        self,
        data: Dataset,
        options: NetworkOptions,
        equations: list[Draws],
        lagged: np.ndarray,
        pattern: pd.DataFrame | None = None,
        evidence: list[LinkEvidence] | None = None,
    ) -> None:
        """Hold each equation's draws, and any `pattern` by time of day that was taken out.

        `lagged[i, j]` says whether i's mean took j's last return. Files before format 3 have no
        `evidence` for the links that are called.
        """
        self.data, self.options = data, options
        self._series, self._lagged, self._pattern = list(data.series), lagged, pattern
        self._equations = dict(zip(self._series, equations, strict=True))
        self._evidence, self._device = evidence, chosen()

    @property
    def probabilities(self) -> pd.DataFrame:
        """Return the probability that the column spills over into the row. The diagonal is NaN."""
        return self._matrix(self._links["probability"])

    @property
    def changes(self) -> pd.DataFrame:
        """Give the probability that each link is not the same in all periods.

        Returns
        -------
        DataFrame
            As in `probabilities`, the row receives and the column sends. A link changes if it
            appears, ends, or gains or loses weight against the receiver's own shocks. It is NaN for
            series that do not share two periods.

        Raises
        ------
        ModelError
            If the network was fitted without `periods`.
        """
        compared, changes = self._periods.compared, self.probabilities.to_numpy(copy=True)
        others = ~np.eye(len(changes), dtype=bool)
        changes[others] = np.ravel([x.changed[..., : x.series].mean((0, 1)) for x in self._draws])
        return pd.DataFrame(changes, *self.probabilities.axes).where(compared)

    @property
    def periods(self) -> pd.DataFrame:
        """Tabulate the periods into which the sample was split.

        Returns
        -------
        DataFrame
            By period, from 0: its `first` and `last` date, and its number of `dates`. A network
            that was fitted without `periods` has one.
        """
        index = self.data.table.index
        edges = np.array([0, *(self.options.periods or []), len(index)])
        columns = {"first": index[edges[:-1]], "last": index[edges[1:] - 1]}
        return pd.DataFrame(columns | {"dates": np.diff(edges)}).rename_axis("period")

    def links(self, level: float = 0.9, *, period: int | None = None) -> pd.DataFrame:
        """Tabulate each link's probability and size, the likeliest first.

        Parameters
        ----------
        level : float, default 0.9
            The level of the credible interval of the share.
        period : int, optional
            One of the `periods`, counted from 0. Without it, a link is one in any period, and its
            share is the mean over the sample. A link has NaN in a period that its series do not
            share.

        Returns
        -------
        DataFrame
            By source (`from`) and receiver (`to`):

            - `probability`, and its Monte Carlo standard error `mcse`;
            - `share`, the source's part, in percent, of what shocks add to the receiver's
              conditional variance, with the limits `lower` and `upper`. It counts as zero in
              networks without the link;
            - `asymmetry`, unless `signed=False`: 1 if only the source's falls spill over, 0 if
              falls and rises count alike, and -1 if only rises do. It is the mean over the networks
              that have the link, and negating the source's column negates it.
        """
        ends, parts = tails(level), {}
        if period is not None:
            period = self._checked(period)
        for i, (name, whole) in enumerate(self._equations.items()):
            draws = whole if period is None else whole.periods[period]
            shares = np.concatenate(draws.shares)[:, : draws.series]
            columns = {
                "probability": draws.linked.mean((0, 1)),
                "mcse": standard_error(draws.linked),
            }
            columns["share"] = shares.mean(0, dtype=float)
            columns["lower"], columns["upper"] = np.asarray(quantiles(shares, ends), float)
            if self.options.signed:
                columns["asymmetry"] = _mean_asymmetries(draws)[: draws.series]
            parts[name] = pd.DataFrame(columns, self._sources(name))
            if period is not None and self.options.periods:
                parts[name].loc[~np.delete(self._periods.observed[i, :, period], i)] = np.nan
        table = pd.concat(parts, names=["to", "from"]).swaplevel()
        return own_columns(table.sort_values(["probability", "share"], ascending=False))

    @cached_property
    def common(self) -> pd.DataFrame:
        """Tabulate how far each series follows the volatility of the whole panel.

        Returns
        -------
        DataFrame
            By series: the `probability` that it has the common source, and that source's `share`,
            in percent, of what shocks add to its variance. If signs count, `asymmetry` runs from 1,
            where only the panel's moves that go with the series' falls count, to -1 for its rises.
            All are zero for a pair, and with `common=False`. With periods, `change` is the
            probability that the common source is not the same in all.
        """
        rows = {}
        for name, draws in self._equations.items():
            share = draws.shares[..., draws.series :].sum(-1).mean(dtype=float)
            rows[name] = {"probability": draws.has_common.mean(), "share": share}
            if self.options.signed:
                rows[name]["asymmetry"] = _mean_asymmetries(draws)[draws.series :].sum()
            if self.options.periods:
                seen = self._periods.compared[self._series.index(name)].sum() > 1
                changed = draws.changed[..., draws.series :].any(-1).mean()
                rows[name]["change"] = changed if seen else np.nan
        return own_columns(pd.DataFrame.from_dict(rows, orient="index").rename_axis("series"))

    def evidence_by_date(self) -> pd.DataFrame:
        """Show from which dates the evidence comes, for each link with a probability of 0.9.

        Returns
        -------
        DataFrame
            By date, with a column for each link (`from`, `to`): what the link adds to the
            posterior mean log likelihood of the data up to that date. It rises steadily for a
            constant link, and in one step for a link that rests on one episode. Every date is
            scored with the posterior of all the data, so it is not a log Bayes factor.
        """
        called = self._called()
        sums = np.reshape([x.gains.cumsum() for x in called.values()], (-1, len(self.data.table)))
        return pd.DataFrame(sums.T, self.data.table.index, _link_index(called))

    @property
    def episodes(self) -> pd.DataFrame:
        """Tabulate the links that rest on one episode, of a month or less.

        Returns
        -------
        DataFrame
            By source (`from`) and receiver (`to`): the `first` and `last` date of the episode, and
            the link's `probability_without` those dates, from a short run. A link is listed if it
            has a probability of 0.9, if the episode gives half of its evidence or more, and if its
            probability falls below 0.5 without the episode.
        """
        found = {link: x for link, x in self._called().items() if x.rests_on_episode}
        index = self.data.table.index
        rows = [(index[x.first], index[x.last], x.probability) for x in found.values()]
        return pd.DataFrame(rows, _link_index(found), ["first", "last", "probability_without"])

    @property
    def observations(self) -> pd.Series:
        """Count the observations that were used.

        Returns
        -------
        Series
            The number of returns of each series.
        """
        return self.data.table.count().rename("observations").rename_axis("series")

    @property
    def time_of_day(self) -> pd.DataFrame | None:
        """Return the pattern by time of day that was taken out of intraday returns.

        Returns
        -------
        DataFrame or None
            By date and series, the factor by which each return was divided, with a geometric mean
            of 1. It is 1 for a series without a pattern, and NaN where there is no return. It is
            None if no pattern was taken out.
        """
        return None if self._pattern is None else self._pattern.copy()

    def holdout(self, share: float = 0.25, *, seed: int | None = None) -> Holdout:
        """Fit the earlier dates, and score the rest one step ahead, to see if the links help.

        The network is compared with two others: one in which each series has only its own history,
        and one with the common source but no links. All that is estimated comes from the earlier
        dates, and each level of volatility keeps its last value.

        Parameters
        ----------
        share : float, default 0.25
            The share of the dates to hold out.
        seed : int, optional
            The seed of the three fits. The default is the network's own.

        Returns
        -------
        Holdout
            Its `table` has each series' gains in log predictive density with their standard errors,
            and its `verdict` says whether the links helped.
        """
        seed = self.seed if seed is None else resolve_seed(seed)
        periodic = [] if self._pattern is None else with_pattern(self._pattern)
        with running_on(self._device):
            return holdout(self.data.table, self.options, share, seed, periodic)

    def summary(self) -> pd.DataFrame:
        """Tabulate what each series sends and receives.

        Returns
        -------
        DataFrame
            By series: `receives`, the probability of any spillover into it; `links_in` and
            `links_out`, the expected numbers of links; the summed shares `from` others and `to`
            others, and `net`, which is `to` less `from`; and its equation's diagnostics `mcse`,
            `r_hat` and `converged`.
        """
        received, sent = (self._links.groupby(side).sum() for side in ("to", "from"))
        own = pd.DataFrame(
            [(d.linked.any(-1).mean(), d.error, d.r_hat, d.converged) for d in self._draws],
            self._series,
            ["receives", "mcse", "r_hat", "converged"],
        )
        columns = {
            "receives": own["receives"],
            "links_in": received["probability"],
            "links_out": sent["probability"],
            "from": received["share"],
            "to": sent["share"],
            "net": sent["share"] - received["share"],
        }
        table = pd.DataFrame(columns, own.index).join(own.drop(columns="receives"))
        return own_columns(table.rename_axis("series"))

    def probability(self, sources: str | Sequence[str], receiver: str) -> float:
        """Compute the probability that at least one of some sources spills over into a series.

        Parameters
        ----------
        sources : str or list of str
            The series that may send.
        receiver : str
            The series that receives.

        Returns
        -------
        float
            The posterior probability. It can be high when no single link's is, because similar
            sources stand in for each other.
        """
        check_choice("receiver", receiver, self._series)
        named, _ = groups(self.data.series, sources, receiver)
        among = np.isin(self._sources(receiver), named)
        return float(self._equations[receiver].linked[..., among].any(-1).mean())

    @cached_property
    def breaks(self) -> pd.DataFrame:
        """Tabulate the shifts in the level of volatility that were given or found.

        Returns
        -------
        DataFrame
            For each shift: its `series`, `date` and `probability`; `factor`, the volatility after
            it over that before; and `rows`, the number of observations that it takes. A shift that
            was not given is listed if it has a probability of 0.8 or more, changes volatility by a
            fifth or more, and takes at most a ninth of the sample.
        """
        given, table = self.options.breaks, self.data.table
        rows = [
            (name, table.index[found.row], *found[1:])
            for name, draws in self._equations.items()
            for found in (
                levels.found_breaks(draws.state, Blocks.of(len(table)))
                if given is None
                else levels.given_breaks(draws.state, given[name])
            )
            if self._listed(name)[found.row]
        ]
        return own_columns(
            pd.DataFrame(rows, columns=["series", "date", "probability", "factor", "rows"])
        )

    def levels(self) -> pd.DataFrame:
        """Compute each series' baseline volatility, with its breaks and slow drifts.

        Returns
        -------
        DataFrame
            By date and series, relative to the series' mean level. It is NaN before a listing and
            after a delisting. It leaves out the pattern in `time_of_day`.
        """
        table, given, paths = self.data.table, self.options.breaks, {}
        for name, draws in self._equations.items():
            if given is None:
                path = levels.level_path(draws.state, Blocks.of(len(table)))
            else:
                seen = table[name].notna().to_numpy()
                path = levels.level_path(draws.state, Blocks.of(seen.sum(), bool(given[name])))
                path = path[seen.cumsum() - 1]
            if not (listed := self._listed(name)).all():
                path = np.where(listed, path / np.exp(np.log(path[listed]).mean()), np.nan)
            paths[name] = path
        return pd.DataFrame(paths, table.index)

    @cached_property
    def verdict(self) -> str:
        """State the links and changes, from a probability of 0.9, and possible ones, from 0.5."""
        common = self.common if self._draws[0].commons else None
        findings = summary_text.episodes(self.episodes) if self._evidence else []
        if self.options.periods:
            substitutes = self._substitutes(lambda draws: draws.changed[..., : draws.series])
            findings += summary_text.changes(
                self._by_period, substitutes, self.common, self.periods
            )
            if self.options.common:
                findings += summary_text.missed_changes(self._links)
        substitutes = self._substitutes(lambda draws: draws.linked)
        text = summary_text.verdict(
            self._links, substitutes, common, self.breaks, findings, bool(self.options.periods)
        )
        if self._pattern is not None:
            text += f" {summary_text.pattern_taken_out(self._pattern)}"
        lead = "Some equations did not converge, so do not rely on this. "
        return text if self.converged else lead + text

    @property
    def seed(self) -> int:
        """Return the seed that repeats this run, also if none was given."""
        return self.options.seed

    @property
    def converged(self) -> bool:
        """Tell whether every probability is precise, and the chains of every equation agree."""
        return self.doubt is None

    @cached_property
    def doubt(self) -> str | None:
        """Return the convergence warning, with what to try, or None if the run has converged."""
        failed = {name: draws for name, draws in self._equations.items() if not draws.converged}
        if not failed:
            return None
        error, between = np.max([(x.error, x.between) for x in failed.values()], axis=0)
        return Message(
            f"The links into {', '.join(failed)} have not converged: a probability has a Monte "
            f"Carlo error of {error:.3f} (wanted: at most {MOST_ERROR}), and the variance between "
            f"chains is {between:.0%} of that within them (wanted: at most {MOST_BETWEEN:.0%}). ",
            Advice.RAISE_ITERATIONS,
            f" above {self.options.max_iterations:,}.",
        )

    def to_model(self, threshold: float = 0.5) -> Model:
        """Build a joint model with only the likely links, for forecasts and risk.

        Parameters
        ----------
        threshold : float, default 0.5
            The least probability of a link that is kept.

        Returns
        -------
        Model
            Asymmetric GARCH with the links as its only cross entries, DCC, Student-t errors and the
            unit-free prior, not yet fitted. Its means have the first lags that the network took.
            A link is an entry of A. If its falls count at least twice as much as its rises, or the
            reverse, it is an entry of G too.

        Warns
        -----
        DataWarning
            If the model loses something that matters: a link of the same date, which becomes one of
            the date before; a common source with a probability of 0.9; a break; a pattern by time
            of day; or a change between periods.
        """
        links = kept_links(self._links, threshold)
        if lost := list(losses(self, links)):
            warn(" ".join(["The model cannot hold all of the network.", *lost]), DataWarning)
        return restricted_model(self._series, links, self._lagged)

    def plot(
        self, kind: str = "network", *, threshold: float = 0.5, period: int | None = None
    ) -> Figure:
        """Draw the links, their probabilities, changes or evidence, or the levels of volatility.

        Parameters
        ----------
        kind : {"network", "matrix", "levels", "changes", "evidence"}, default "network"
            Arrows as wide as their shares, with a ring round each series that follows the common
            volatility; a heat map of `probabilities`; `levels()`, with the breaks marked; each
            likely link's share by period; or `evidence_by_date()`, with the `episodes` marked.
        threshold : float, default 0.5
            The least probability of an arrow, a ring or a likely link.
        period : int, optional
            For the network and the matrix, the one of the `periods` to show.

        Returns
        -------
        Figure
            The Matplotlib figure.
        """
        from eccc_jax.studies.network import plots

        check_choice("kind", kind, ("network", "matrix", "levels", "changes", "evidence"))
        links, when = self._links, "in any period" if self.options.periods else ""
        if period is not None:
            if kind not in ("network", "matrix"):
                raise ModelError(f"The plot of the {kind} shows all periods. Leave out `period`.")
            links, when = self.links(period=period), summary_text.spans(self.periods)[period]
        if kind == "network":
            return plots.plot_network(links, self.common, threshold, self.converged, when)
        if kind == "matrix":
            return plots.plot_matrix(self._matrix(links["probability"]), when)
        if kind == "changes":
            return plots.plot_changes(self, threshold)
        if kind == "evidence":
            return plots.plot_evidence(self.evidence_by_date(), self.episodes, self.converged)
        return plots.plot_levels(self.levels(), self.breaks)

    def to_arviz(self) -> xr.DataTree:
        """Return the draws of every link and equation, in the form that ArviZ takes.

        Returns
        -------
        DataTree
            Before ArviZ 1, an InferenceData. Its posterior has `link`, `share` and `link_asymmetry`
            by `pair`. By `equation` it has `common`, `common_share`, `persistence`, `news` (the
            ARCH coefficient), `asymmetry`, `nu` and the number of `shifts`. With periods, it also
            has `change` by `pair`, and `period_share` by `period` and `pair`.
        """
        return for_installed_arviz(self._tree())

    def save(self, path: PathName) -> None:
        """Write one netCDF file, which `load` reads back whole and ArviZ also opens.

        Parameters
        ----------
        path : str or Path
            The file to write or replace.
        """
        equations = [
            d._asdict() | {"state": dict(zip(STORED_STATE, d.state, strict=True))}
            for d in self._draws
        ]
        state: archive.Contents = {"asked": self.options._asdict(), "equations": equations}
        state["lagged"] = self._lagged
        state["time_of_day"] = None if self._pattern is None else self._pattern.to_numpy()
        evidence = self._evidence
        state["evidence"] = None if evidence is None else [x._asdict() for x in evidence]
        archive.write(path, archive.Snapshot(self.data, {"network": state}, self._tree))

    def sheet(self) -> Sheet:
        return self._sheet(self._links.drop(columns="mcse"))

    def __repr__(self) -> str:
        return as_text(self._sheet(self._links))

    def _sheet(self, links: pd.DataFrame) -> Sheet:
        shown = links[: max(sum(links.probability >= 0.5), _SHOWN)]
        caption = f"The {len(shown)} likeliest of {len(links):,} links"
        if self.options.periods:
            return changes_sheet(self._by_period[: len(shown)], self.periods, caption, self.verdict)
        note = "A share is in percent, between the limits of its 90% interval."
        if self.options.signed:
            note += " An asymmetry of 1 means that only falls spill over, and -1 only rises."
        return headed(shown, caption, [note, self.verdict], ".1f", mcse=".3f", asymmetry=".2f")

    @cached_property
    def _links(self) -> pd.DataFrame:
        return self.links()

    @cached_property
    def _periods(self) -> Periods:
        if not self.options.periods:
            raise ModelError(
                "This network has one period, so nothing can change. Fit it with ",
                Option("periods"),
                ", the first date of each later period.",
            )
        return Periods.of(self.data.table, self.options.periods)

    @cached_property
    def _by_period(self) -> pd.DataFrame:
        return by_period(self)

    def _called(self) -> dict[tuple[str, str], LinkEvidence]:
        """Give the evidence for each link that is called, the likeliest first."""
        if self._evidence is None:
            raise ModelError(
                "This network was saved by an earlier release, without its links' evidence by "
                "date. Fit it again."
            )
        found = {(self._series[x.source], self._series[x.receiver]): x for x in self._evidence}
        return {link: found[link] for link in self._links.index if link in found}

    def _checked(self, period: int) -> int:
        if (period := check_count("period", period, least=0)) >= (count := len(self.periods)):
            raise ModelError(
                f"There is no period {period}: periods count from 0, and the network has {count}."
            )
        return period

    def _matrix(self, by_link: pd.Series) -> pd.DataFrame:
        return by_link.unstack("from").loc[self._series, self._series]

    @property
    def _draws(self) -> list[Draws]:
        return list(self._equations.values())

    def _sources(self, receiver: str) -> list[str]:
        return [name for name in self._series if name != receiver]

    def _listed(self, name: str) -> np.ndarray:
        """Mark the dates from a series' first observation to its last."""
        return self.data.table[name].ffill(limit_area="inside").notna().to_numpy()

    def _substitutes(self, event: Callable[[Draws], np.ndarray]) -> summary_text.Substitutes:
        """Find receivers where the `event` has probability 0.9 for some source, but no single one.

        For each, add sources greedily until that probability is reached, and return them with it.
        """
        found = {}
        for name, draws in self._equations.items():
            linked = np.concatenate(event(draws))
            if linked.mean(0).max() < summary_text.SURE <= linked.any(1).mean():
                covered, group = np.zeros(len(linked), bool), []
                while covered.mean() < summary_text.SURE:
                    best = linked[~covered].sum(0).argmax()
                    covered |= linked[:, best]
                    group.append(self._sources(name)[best])
                found[name] = group, float(covered.mean())
        return found

    def _tree(self) -> xr.DataTree:
        pairs = [f"{source} -> {receiver}" for receiver, source in permutations(self._series, 2)]
        return data_tree(self.data, pairs, self._draws, self.options.signed)


def _link_index(links: Iterable[tuple[str, str]]) -> pd.MultiIndex:
    return pd.MultiIndex.from_tuples(list(links), names=["from", "to"])


def _mean_asymmetries(draws: Draws) -> np.ndarray:
    """Average each source's asymmetry over the draws that have it."""
    return draws.asymmetries.sum((0, 1)) / np.maximum((draws.state.weights > 0).sum((0, 1)), 1)


def _stored_state(fields: dict[str, Any]) -> ChainState:
    return build(ChainState, {STORED_STATE.get(name, name): x for name, x in fields.items()})


def restore_network(saved: archive.Contents) -> Network:
    """Rebuild the network that `Network.save` wrote."""
    data, state = Dataset.whole(saved["table"]), saved["network"]
    equations = [build(Draws, d | {"state": _stored_state(d["state"])}) for d in state["equations"]]
    factors = state.get("time_of_day")  # Files before format 3 have none.
    pattern = None if factors is None else pd.DataFrame(factors, *data.table.axes)
    options = build(NetworkOptions, state["asked"])
    evidence = state.get("evidence") and [build(LinkEvidence, x) for x in state["evidence"]]
    return Network(data, options, equations, state["lagged"], pattern, evidence)
