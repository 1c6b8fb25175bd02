"""The prior of an equation's sources, and how the other equations of the panel inform it.

Two things hold for a whole panel: whether it has common volatility, and whether a series is a hub
that feeds most others. Each equation's pilot run gives its Bayes factors for both. An equation's
prior is then the one that follows from all the other equations. Without this step, the common
sources would take the place of a hub. A pair has neither, but its equations inform each other on
whether a link changed.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from eccc_jax.data.panel_moments import second_moments
from eccc_jax.studies.network.equation import (
    ASYMMETRIES,
    ASYMMETRY_PRIOR,
    ChainState,
    LinkPrior,
    profiles,
)

SOURCES = 2
"""An equation's last sources are the systematic shock and the dispersion of the other series."""
NEVER = -1e3
"""The prior log odds that rule a source out."""
_LINK_WEIGHT, _COMMON_WEIGHT = 1.0, 1.5
"""The prior means of the weights. A mean over many series can outweigh a series' own shock."""

_COMMON_SETS = np.array([[0.9, 0.06], [0.045, 0.32], [0.01, 0.3]])
"""The probability of one set of 0, 1 or 2 common sources, without and with common volatility."""
_HUB_LINKS = 0.7
"""A hub feeds each other series with this probability."""
_SHARE_OF_HUBS = 0.2
"""The share of the expected links that come from hubs."""
_CHANGE = 2 / 3
"""The probability that a link changes, given that some period has it."""
_COMMON_OF_PAIR = 0.8
"""The probability that a pair's links both ways stand for a common volatility.

A higher one gives fewer false changes, but misses more true ones in such pairs.
"""
_ZERO_ODDS = 3.0
"""A link that appears or ends is so many times as likely as one that halves or doubles."""


def link_prior(series: int, probability: float, common: bool, signed: bool) -> LinkPrior:
    """Give an equation's prior before any data, with this probability of each link."""
    position = np.arange(series - 1 + SOURCES * common)
    is_common, is_dispersion = position >= series - 1, position == series
    return LinkPrior(
        np.where(is_common, 0.0, max(special.logit(probability), NEVER)),
        np.where(is_common, _COMMON_WEIGHT, _LINK_WEIGHT),
        np.where(signed & ~is_dispersion[:, None], ASYMMETRY_PRIOR, ASYMMETRIES == 0),
        is_common,
        np.log(_COMMON_SETS.mean(1)),
    )


def profile_prior(observed: np.ndarray) -> np.ndarray:
    """Give a linked source's chance of each profile, if it is `observed` in these periods.

    Each further date at which it changes is half as likely. A period in which it is not observed
    repeats the nearest in which it is, so that no link and no change can hide there.
    """
    every, seen = profiles(len(observed)), np.flatnonzero(observed)
    if len(seen) < 2:
        return 1.0 * (np.arange(len(every)) == 0)
    nearest = seen[np.abs(np.arange(len(observed))[:, None] - seen).argmin(1)]
    steps = np.diff(every, prepend=np.nan) != 0
    odds = (every == every[:, nearest]).all(1) * _ZERO_ODDS ** (steps & (every == 0)).sum(1)
    dates = steps.sum(1) - 1
    by_count = np.append(0, 0.5 ** np.arange(1, len(seen)))
    by_count *= _CHANGE / by_count.sum()
    by_count[0] = 1 - _CHANGE
    allowed, chances = odds > 0, np.zeros(len(every))
    chances[allowed] = (by_count / np.bincount(dates, odds)[: len(seen)])[dates[allowed]]
    return chances * odds


def pooled(prior: LinkPrior, weights: Sequence[np.ndarray], dependence: float) -> list[LinkPrior]:
    """Give each equation its prior, from all equations' draws of their weights under `prior`.

    One turbulent week can favour the same source in every equation. So the evidence for a hub is
    divided by the design effect of n - 2 equations whose scores have the correlation `dependence`.
    """
    n, linked = len(weights), [x.reshape(-1, x.shape[-1]) > 0 for x in weights]
    if not prior.is_common.any():
        return [prior] * n
    sets = [np.bincount(x[:, n - 1 :].sum(1), minlength=SOURCES + 1) / len(x) for x in linked]
    by_count = np.log(_from_others(np.array(sets), _COMMON_SETS, 0.5))

    log_odds = np.tile(prior.log_odds, (n, 1))
    if p := float(special.expit(prior.log_odds[0])):
        seen = np.array([np.insert(x[:, : n - 1].mean(0), i, p) for i, x in enumerate(linked)])
        power = 1 / (1 + (n - 3) * dependence)
        by_source = [
            _from_others(np.column_stack([1 - x, x]), *_hubs(p), power)[:, 1] for x in seen.T
        ]
        chances = np.transpose(by_source)[~np.eye(n, dtype=bool)].reshape(n, n - 1)
        log_odds[:, : n - 1] = special.logit(chances)
    return [
        prior._replace(log_odds=own, by_common_count=counts)
        for own, counts in zip(log_odds, by_count, strict=True)
    ]


def profile_prior_of_pair(prior: np.ndarray, reverse: ChainState) -> np.ndarray:
    """Give a pair's link its chance of each profile, from the reverse link's draws under `prior`.

    A pair has no common source, so a common volatility shows as links both ways. Their weights
    wander with each series' own volatility, by more than the likelihood allows for, though no
    spillover changes. So a link is taken to be constant as far as it stands for that volatility.
    """
    linked, is_constant = reverse.weights > 0, np.arange(prior.shape[1]) == 0
    common = _COMMON_OF_PAIR * np.mean(linked & (reverse.profiles == 0)) / prior[0, 0]
    spillover = 1 - _COMMON_OF_PAIR * linked.mean()
    return (common * is_constant + spillover * prior) / (common + spillover)


def dependence_of(shocks: np.ndarray) -> float:
    """Give the mean correlation between two series' squared shocks, capped at 3 sd each."""
    squares = np.minimum(shocks**2, 9)
    correlations, _ = second_moments(squares - np.nanmean(squares, 0))
    return max(float(correlations[~np.eye(len(correlations), dtype=bool)].mean()), 0.0)


def _hubs(p: float) -> tuple[np.ndarray, float]:
    """Give the chances of no link and a link, from an ordinary series and a hub; and of a hub."""
    of_hub = max(_HUB_LINKS, p)
    hubs = _SHARE_OF_HUBS * p / of_hub
    links = np.array([(1 - _SHARE_OF_HUBS) * p / (1 - hubs), of_hub])
    return np.array([1 - links, links]), hubs


def _from_others(
    frequencies: np.ndarray, chances: np.ndarray, second: float, power: float = 1.0
) -> np.ndarray:
    """Predict each equation's outcome from the other equations, in a panel of one of two kinds.

    `frequencies` is (equations, outcomes): the posterior under the prior that mixes both kinds.
    `chances` is (outcomes, 2): the prior under each kind, of which the second has the probability
    `second`. The Bayes factors are raised to this `power`.
    """
    kinds = np.array([1 - second, second])
    log_evidences = power * np.log(frequencies @ (chances / (chances @ kinds)[:, None]))
    return special.softmax(np.log(kinds) + log_evidences.sum(0) - log_evidences, 1) @ chances.T
