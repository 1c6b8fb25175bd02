"""A network in plain words."""

from collections.abc import Sequence

import pandas as pd

from eccc_jax.data.labels import label_text
from eccc_jax.data.time_of_day import pattern_text
from eccc_jax.messages import listed

SURE, LIKELY = 0.9, 0.5
_MOST_NAMED, _MOST_TOLD = 6, 3
_ONE_SIDED = 0.5
"""At this asymmetry, one sign of a shock counts three times as much as the other."""

Substitutes = dict[str, tuple[list[str], float]]
"""By receiver, a group of sources and the probability that something holds for one of them."""


def verdict(
    links: pd.DataFrame,
    substitutes: Substitutes,
    common: pd.DataFrame | None,
    breaks: pd.DataFrame,
    findings: Sequence[str],
    has_periods: bool,
) -> str:
    """Summarise the links, further `findings` on them, any common source, and the breaks."""
    probability = links["probability"]
    sure, likely = probability[probability >= SURE], probability[probability >= LIKELY]
    uncertain = likely[likely < SURE]
    sentences, when = [], " in at least one period" if has_periods else ""
    if len(sure):
        sentences.append(f"Volatility spills over {_links(sure)}{when}.")
    if len(sure) > _MOST_NAMED:
        senders = sure.index.get_level_values("from").value_counts()[:3]
        named = listed((f"{name} ({count})" for name, count in senders.items()), joint="and")
        sentences.append(f"The main senders of these {len(sure)} links are {named}.")
    if len(uncertain):
        sentences.append(
            f"Volatility may {'also ' if len(sure) else ''}spill over {_links(uncertain)}{when}."
        )
    if likely.empty:
        (source, receiver), most = probability.index[0], probability.iloc[0]
        sentences.append(
            "No single volatility spillover is more likely than not: the likeliest, from "
            f"{source} to {receiver}, has probability {most:.2f}."
        )
    if substitutes:
        sentences.append(
            f"Volatility clearly spills into {_groups(substitutes)}, but the data cannot say from "
            "which source: they stand in for each other."
        )
    sentences += findings
    if "asymmetry" in links:
        sentences += _signs(links.loc[sure.index, "asymmetry"].groupby("from", sort=False).mean())
    if _both_ways(links):
        sentences.append(
            "A pair cannot tell links both ways from a common volatility that moves both: add "
            "more series to find out."
        )
    if common is not None:
        sentences.append(_common(common))
    if len(breaks):
        shifted = listed(dict.fromkeys(breaks["series"]), joint="and")
        sentences.append(f"The network allows for shifts in the level of volatility of {shifted}.")
    return " ".join(sentences)


def episodes(table: pd.DataFrame) -> list[str]:
    """Name the links that rest on one episode, with its dates."""
    table = table.sort_values("probability_without", kind="stable")
    sentences = [
        f"The link from {source} to {receiver} rests on one episode: without the data "
        f"{_span(first, last)}, its probability is about {probability:.2f}."
        for (source, receiver), first, last, probability in table[:_MOST_NAMED].itertuples()
    ]
    if len(rest := table.index[_MOST_NAMED:]):
        named = listed((f"from {source} to {receiver}" for source, receiver in rest), joint="and")
        sentences.append(f"One episode also makes the link {named}.")
    return sentences


def changes(
    table: pd.DataFrame, substitutes: Substitutes, common: pd.DataFrame, periods: pd.DataFrame
) -> list[str]:
    """Say which links changed, from each one's `change` and its shares by period."""
    change = table["change"].dropna().sort_values(ascending=False, kind="stable")
    sure, likely = change[change >= SURE], change[change >= LIKELY]
    sentences = []
    for (source, receiver), probability in sure[:_MOST_TOLD].items():
        shares = table.loc[(source, receiver), [f"share_{k}" for k in periods.index]]
        told = (f"{x:.0f}% {y}" for x, y in zip(shares, spans(periods), strict=True) if pd.notna(x))
        sentences.append(
            f"The spillover from {source} to {receiver} changed (probability {probability:.2f}): "
            f"its share is {listed(told, joint='and')}."
        )
    if len(sure) > _MOST_TOLD:
        sentences.append(f"The spillover also changed {_links(sure[_MOST_TOLD:])}.")
    if len(uncertain := likely[likely < SURE]):
        sentences.append(f"The data leave open whether the spillover changed {_links(uncertain)}.")
    if likely.empty:
        (source, receiver), most = change.index[0], change.iloc[0]
        sentences.append(
            "No single spillover is more likely than not to have changed between the periods: the "
            f"likeliest, from {source} to {receiver}, has probability {most:.2f}."
        )
    if substitutes:
        sentences.append(
            f"What spills into {_groups(substitutes)} clearly changed, but the data cannot say "
            "from which source."
        )
    if len(moved := common.index[common["change"] >= SURE]):
        named = listed(moved, joint="and")
        sentences.append(f"The weight of the common volatility changed for {named}.")
    if unknown := len(table) - len(change):
        sentences.append(
            f"{unknown:,} of the {len(table):,} links cannot be compared, because their series do "
            "not share two periods."
        )
    sentences.append("A rise or fall in volatility alone does not count as a change.")
    return sentences


def missed_changes(links: pd.DataFrame) -> list[str]:
    """Say so if a pair's changes may hide behind a common volatility."""
    sentence = "In a pair with links both ways, a change needs more evidence, and is often missed."
    return [sentence] if _both_ways(links) else []


def spans(periods: pd.DataFrame) -> list[str]:
    """Name each period by its dates."""
    return [_span(*ends) for ends in zip(periods["first"], periods["last"], strict=True)]


def _span(first: object, last: object) -> str:
    if first == last:
        return f"of {label_text(first)}"
    return f"from {label_text(first)} to {label_text(last)}"


def _groups(substitutes: Substitutes) -> str:
    named = (f"{y} (from {listed(x, 4, 'or')}: {p:.2f})" for y, (x, p) in substitutes.items())
    return listed(named, 3, "and")


def pattern_taken_out(pattern: pd.DataFrame) -> str:
    """Say that the returns were divided by their pattern by time of day."""
    return (
        f"{pattern_text(pattern)} The network has taken that pattern out, so a link is a spillover "
        "beyond it."
    )


def _signs(by_source: pd.Series) -> list[str]:
    groups = {"falls": by_source >= _ONE_SIDED, "rises": by_source <= -_ONE_SIDED}
    return [
        f"The spillovers from {listed(by_source.index[chosen], joint='and')} come mainly from "
        f"{moves}."
        for moves, chosen in groups.items()
        if chosen.any()
    ]


def _common(common: pd.DataFrame) -> str:
    sure, likely = (common[common["probability"] >= least] for least in (SURE, LIKELY))
    if likely.empty:
        return "Beyond the links, no series is likely to follow a volatility common to the panel."
    named, verb = (sure, "moves") if len(sure) else (likely, "may move")
    who = (
        f"all {len(common)} series"
        if len(named) == len(common)
        else listed(named.index, joint="and")
    )
    return (
        f"A volatility that is common to the panel {verb} {who}, with a mean share of "
        f"{named['share'].mean():.0f}%, and a link is a spillover beyond it."
    )


def _links(probability: pd.Series) -> str:
    def link(k: int) -> str:
        source, receiver = probability.index[k]
        lead = "" if k else "probability "
        return f"from {source} to {receiver} ({lead}{probability.iloc[k]:.2f})"

    return listed(map(link, range(len(probability))), joint="and")


def _both_ways(links: pd.DataFrame) -> bool:
    """Tell whether these are the links of a pair, and both are likely."""
    return len(links) == 2 and bool((links["probability"] >= LIKELY).all())
