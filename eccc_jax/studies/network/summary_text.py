"""A network in plain words."""

from collections.abc import Callable, Sequence

import pandas as pd

SURE, LIKELY = 0.9, 0.5
_MOST_NAMED = 6


def verdict(
    links: pd.DataFrame, substitutes: dict[str, tuple[list[str], float]], breaks: pd.DataFrame
) -> str:
    """Summarise the links and the breaks.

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
        named = _join([f"{name} ({count})" for name, count in senders.items()])
        sentences.append(f"The main senders of these {len(sure)} links are {named}.")
    if len(uncertain):
        sentences.append(f"It may {'also ' if len(sure) else ''}spill over {_links(uncertain)}.")
    if likely.empty:
        (source, receiver), most = probability.index[0], probability.iloc[0]
        sentences.append(
            "No single volatility spillover is more likely than not: the likeliest, from "
            f"{source} to {receiver}, has probability {most:.2f}."
        )
    if substitutes:
        groups = _few(
            list(substitutes.items()),
            lambda x: f"{x[0]} (from {_few(x[1][0], str, 4, 'or')}: {x[1][1]:.2f})",
            most=3,
        )
        sentences.append(
            f"Volatility clearly spills into {groups}, but the sources stand in for each other."
        )
    if len(breaks):
        shifted = _few(list(dict.fromkeys(breaks["series"])), str)
        sentences.append(f"This allows for shifts in the level of volatility of {shifted}.")
    return " ".join(sentences)


def _links(probability: pd.Series) -> str:
    def link(k: int) -> str:
        source, receiver = probability.index[k]
        lead = "" if k else "probability "
        return f"from {source} to {receiver} ({lead}{probability.iloc[k]:.2f})"

    return _few(range(len(probability)), link)


def _few(items: Sequence, word: Callable, most: int = _MOST_NAMED, joint: str = "and") -> str:
    if len(items) <= most + 1:
        return _join(list(map(word, items)), joint)
    return _join([*map(word, items[:most]), f"{len(items) - most} more"], joint)


def _join(words: list[str], joint: str = "and") -> str:
    return f" {joint} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
