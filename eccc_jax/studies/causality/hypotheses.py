"""The competing models of a causality study, and the conclusion that their table supports."""

from collections.abc import Callable
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from eccc_jax.analysis.spillovers.noncausality import Group, Zeros, alternatives, direct, groups
from eccc_jax.exceptions import ModelError
from eccc_jax.messages import Advice
from eccc_jax.model.target import Target
from eccc_jax.studies.causality.comparison import grade
from eccc_jax.tables.sheet import own_columns

_MOST_FURTHER_SERIES = 3
_QUANTITY = {"variance": "volatility", "mean": "return"}


class ModelSet(NamedTuple):
    """The models of a study, their prior weights, and how to read their table."""

    models: dict[str, Zeros]
    weights: dict[str, float] | None
    conclude: Callable[[pd.DataFrame], str]
    directions: Callable[[pd.DataFrame], dict[str, float]]
    """A function from the table to the probability of each spillover that the study tests."""


def competing_models(target: Target, kind: str, cause: Any, effect: Any) -> ModelSet:
    series = target.series
    if len(series) < 2:
        raise ModelError("Causality needs at least two series.")
    if not any(direct(target, kind, [x], [y]) for x, y in permutations(series, 2)):
        part = Advice.ADD_SPILLOVERS if kind == "variance" else Advice.ADD_LAGS
        raise ModelError(f"The model has no links between the series' {kind}s. Give it ", part, ".")
    if cause is None and effect is None:
        if len(series) > 2:
            return _each_link(target, kind)
        cause, effect = series
    first, second = groups(target.series, cause, effect)
    covering = len(first + second) == len(series)
    return (_four_ways if covering else _any_route)(target, kind, first, second)


def _four_ways(target: Target, kind: str, first: Group, second: Group) -> ModelSet:
    a, b, quantity = "+".join(first), "+".join(second), _QUANTITY[kind]
    forth, back = direct(target, kind, first, second), direct(target, kind, second, first)
    claims = {
        "both ways": ((), f"{quantity} spillovers both ways between {a} and {b}"),
        f"{a} -> {b} only": (back, f"a one-way {quantity} spillover from {a} to {b}"),
        f"{b} -> {a} only": (forth, f"a one-way {quantity} spillover from {b} to {a}"),
        "none": (forth + back, f"no {quantity} spillover between {a} and {b}"),
    }

    def conclude(table: pd.DataFrame) -> str:
        best, second_best = table.index[:2]
        margin = -table["log_bayes_factor"].iloc[1]
        return (
            f"The data favour {claims[best][1]}, with posterior probability "
            f"{table['probability'].iloc[0]:.2f}; the evidence over the next model "
            f"({second_best}) is {grade(margin)} (log Bayes factor {margin:.2f})."
        )

    def directions(table: pd.DataFrame) -> dict[str, float]:
        ways = f"{a} -> {b}", f"{b} -> {a}"
        return {way: table["probability"][["both ways", f"{way} only"]].sum() for way in ways}

    models = {name: zeros for name, (zeros, _) in claims.items()}
    return ModelSet(models, None, conclude, directions)


def _any_route(target: Target, kind: str, cause: Group, effect: Group) -> ModelSet:
    further = [x for x in target.series if x not in cause + effect]
    if kind == "variance" and len(further) > _MOST_FURTHER_SERIES:
        raise ModelError(
            f"With {len(further)} further series there are {2 ** len(further):,} ways for "
            f"causality to be absent. Keep at most {_MOST_FURTHER_SERIES} series beside cause and "
            "effect."
        )
    a, b = "+".join(cause), "+".join(effect)
    absent = {
        f"no {a} -> {b}" + (f", nor -> {'+'.join(upstream)}" if upstream else ""): zeros
        for upstream, zeros in alternatives(target, kind, cause, effect).items()
    }

    def conclude(table: pd.DataFrame) -> str:
        evidence = table["log_evidence"]
        factor = evidence["unrestricted"] - np.logaddexp.reduce(evidence[list(absent)].to_numpy())
        factor += np.log(len(absent))
        probability = table["probability"]["unrestricted"]
        route = "directly or through" if kind == "variance" else "given"
        return (
            f"The data favour {'a' if factor > 0 else 'no'} {_QUANTITY[kind]} spillover from {a} "
            f"to {b}, {route} {', '.join(further)}, with posterior probability "
            f"{max(probability, 1 - probability):.2f}; the evidence is {grade(abs(factor))} "
            f"(log Bayes factor {abs(factor):.2f})."
        )

    def directions(table: pd.DataFrame) -> dict[str, float]:
        return {f"{a} -> {b}": table["probability"]["unrestricted"]}

    weights = {"unrestricted": 1.0} | dict.fromkeys(absent, 1 / len(absent))
    return ModelSet({"unrestricted": ()} | absent, weights, conclude, directions)


def _each_link(target: Target, kind: str) -> ModelSet:
    def conclude(table: pd.DataFrame) -> str:
        links = link_table(target, table)
        found = [
            f"from {x} to {y} ({grade(factor)})"
            for (x, y), factor in links["log_bayes_factor"].items()
            if factor > 0
        ]
        spillover = f"direct {_QUANTITY[kind]} spillover"
        if not found:
            return f"The data favour no {spillover} between these series."
        return f"The data favour a {spillover} {', '.join(found)}, and no other."

    def directions(table: pd.DataFrame) -> dict[str, float]:
        factors = link_table(target, table)["log_bayes_factor"]
        return {f"{x} -> {y}": expit(factor) for (x, y), factor in factors.items()}

    return ModelSet(without_each_link(target, kind), None, conclude, directions)


def without_each_link(target: Target, kind: str) -> dict[str, Zeros]:
    pairs = permutations(target.series, 2)
    return {"unrestricted": ()} | {_no_link(x, y): direct(target, kind, [x], [y]) for x, y in pairs}


def _no_link(source: str, equation: str) -> str:
    return f"no direct {source} -> {equation}"


def link_table(target: Target, table: pd.DataFrame) -> pd.DataFrame:
    pairs = list(permutations(target.series, 2))
    full, without = table.loc["unrestricted"], table.loc[[_no_link(*pair) for pair in pairs]]
    factors = full["log_evidence"] - without["log_evidence"].to_numpy()
    columns = {
        "log_bayes_factor": factors,
        "se": np.hypot(full["se"], without["se"].to_numpy()),
        "favours": np.where(factors > 0, "link", "no link"),
        "strength": [grade(abs(factor)) for factor in factors],
        "converged": full["converged"] & without["converged"].to_numpy(),
        "prior": full["prior"],
    }
    return own_columns(
        pd.DataFrame(columns, pd.MultiIndex.from_tuples(pairs, names=["from", "to"]))
    )
