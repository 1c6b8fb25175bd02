"""Other specifications of a causality study, and what survives them."""

import dataclasses
from typing import Any

import pandas as pd

from eccc_jax.analysis.breaks import breaks_in_words, pooled_breaks, with_dummies
from eccc_jax.api import Model
from eccc_jax.model import fit_warnings
from eccc_jax.model.blocks import Channel
from eccc_jax.model.parts.correlation.dcc import DCC
from eccc_jax.model.prior import Prior
from eccc_jax.model.target import Target
from eccc_jax.tables.html import Tabular
from eccc_jax.tables.sheet import Sheet, sheet_of

AS_FITTED = "as fitted"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Robustness(Tabular):
    """The conclusions of a causality study under other specifications.

    Make one with `Causality.robustness`.

    Attributes
    ----------
    table : DataFrame
        By specification, the first of which is "as fitted": the probability of each direction, such
        as "GBP -> USD", and whether all fits `converged`.
    """

    table: pd.DataFrame

    @property
    def verdict(self) -> str:
        """Say in words which directions survive, with a probability of at least 0.5 throughout."""
        directions = self.table.drop(columns="converged")
        text = "; ".join(_survival(name, column) for name, column in directions.items()) + "."
        lead = "Some fits did not converge, so do not rely on this: "
        return text if self.table["converged"].all() else lead + text

    def sheet(self) -> Sheet:
        return sheet_of(self.table, "The probability of each direction", [self.verdict], ".2f")


def variations(target: Target) -> dict[str, Target]:
    """Return the study's model with one change at a time, skipping those its parts cannot take."""
    model: Any = target.model
    table, fields = target.table, {field.name for field in dataclasses.fields(model.variance)}
    cross_garch = [
        p.name for p in target.parameters.free if p.link and p.group.channel is Channel.VARIANCE
    ]
    unit_free = Prior.unit_free(model.prior.max_persistence)
    changed: dict[str, tuple[Model, pd.DataFrame]] = {
        "unit-free prior": (dataclasses.replace(model, prior=unit_free), table),
    }
    if cross_garch:
        changed["no cross entries of B"] = model.restrict(cross_garch), table
    if "het" in fields:
        positions = pooled_breaks(target)
        label = "with breaks" if any(positions.values()) else "with breaks (none found)"
        changed[label] = with_dummies(model, table, positions)
    asymmetry = {"asymmetric": True} if "asymmetric" in fields else {}
    variance = dataclasses.replace(model.variance, **asymmetry)
    correlation = model.correlation if target.recursion.correlations_move else DCC()
    richer = dataclasses.replace(model, variance=variance, correlation=correlation)
    added = {"asymmetry": asymmetry, "DCC": not variance.models_covariance}
    changed[" and ".join(name for name in added if added[name])] = richer, table
    return {name: Target(*pair) for name, pair in changed.items()}


def caveats(target: Target) -> list[str]:
    """List what in these data can make an exact Bayes factor of a volatility spillover mislead."""
    sentences = []
    if dated := breaks_in_words(target):
        sentences.append(
            f"The level of volatility has a break ({dated}), and "
            "breaks can cause spurious spillovers: `network` allows for them."
        )
    if fit_warnings.of_units(target):
        sentences.append(
            "The columns' units make the prior narrow, so other units could change this verdict: "
            "`network` does not depend on them."
        )
    return sentences


def _survival(direction: str, probabilities: pd.Series) -> str:
    least, most = probabilities.min(), probabilities.max()
    if least >= 0.5:
        return f"{direction} survives every specification (probability {least:.2f} or more)"
    if most < 0.5:
        return f"{direction} is unlikely in every specification ({most:.2f} at most)"
    return (
        f"{direction} depends on the specification (from {least:.2f}, {probabilities.idxmin()}, "
        f"to {most:.2f}, {probabilities.idxmax()})"
    )
