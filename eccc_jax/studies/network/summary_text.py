"""A network in plain words."""

import pandas as pd

from eccc_jax.data.time_of_day import pattern_text
from eccc_jax.messages import listed

SURE, LIKELY = 0.9, 0.5
_MOST_NAMED = 6
_ONE_SIDED = 0.5
"""At this asymmetry, one sign of a shock counts three times as much as the other."""


def verdict(
    links: pd.DataFrame,
    substitutes: dict[str, tuple[list[str], float]],
    common: pd.DataFrame | None,
    breaks: pd.DataFrame,
) -> str:
    """Summarise the links, the common source if there is one, and the breaks.

    `substitutes` maps a receiver to a group of sources and the probability that at least one of
    them spills into it.
    """
    probability = links["probability"]
    sure, likely = probability[probability >= SURE], probability[probability >= LIKELY]
    uncertain = likely[likely < SURE]
    sentences = []
    if len(sure):
        sentences.append(f"Volatility spills over {_links(sure)}.")
    if len(sure) > _MOST_NAMED:
        senders = sure.index.get_level_values("from").value_counts()[:3]
        named = listed((f"{name} ({count})" for name, count in senders.items()), joint="and")
        sentences.append(f"The main senders of these {len(sure)} links are {named}.")
    if len(uncertain):
        sentences.append(
            f"Volatility may {'also ' if len(sure) else ''}spill over {_links(uncertain)}."
        )
    if likely.empty:
        (source, receiver), most = probability.index[0], probability.iloc[0]
        sentences.append(
            "No single volatility spillover is more likely than not: the likeliest, from "
            f"{source} to {receiver}, has probability {most:.2f}."
        )
    if substitutes:
        groups = listed(
            (f"{y} (from {listed(x, 4, 'or')}: {p:.2f})" for y, (x, p) in substitutes.items()),
            3,
            "and",
        )
        sentences.append(
            f"Volatility clearly spills into {groups}, but the data cannot say from which source: "
            "they stand in for each other."
        )
    if "asymmetry" in links:
        sentences += _signs(links.loc[sure.index, "asymmetry"].groupby("from", sort=False).mean())
    if len(links) == len(likely) == 2:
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
