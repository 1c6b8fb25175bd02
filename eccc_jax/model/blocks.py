"""How a model part declares its parameters."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jax import Array

from eccc_jax.exceptions import ModelError, suggest

Blocks = dict[str, Array]
"""The arrays that the parts compute with, by key."""


class Parameter(NamedTuple):
    """One named scalar, and its place in an array of its part."""

    name: str
    group: str
    """The family that shares a prior: `A` for the entries of A and of A2."""
    entry: tuple[int, ...] = ()
    meaning: str = ""
    lower: float = -math.inf
    upper: float = math.inf
    scale: float = 1.0
    """How the value changes with the units of the data."""
    cell: tuple[int, int] | None = None
    """The entry of the persistence matrix to which it adds `weight` times its value."""
    weight: float = 1.0
    partner: str | None = None
    """A parameter with which it must have a sum of at least zero."""
    fixed: float | None = None


class Block(NamedTuple):
    """An array of a part. Entries that no parameter names are zero."""

    key: str
    shape: tuple[int, ...]
    parameters: list[Parameter]


class Columns(NamedTuple):
    """The modelled series, and the standard deviation of each column of the data."""

    series: tuple[str, ...]
    spread: Mapping[str, float]


class PerEquation(NamedTuple):
    """Lags or regressors, given once for all equations or by the name of each."""

    common: tuple = ()
    by_series: tuple[tuple[str, tuple], ...] = ()

    def of(self, series: str) -> tuple:
        return dict(self.by_series).get(series, self.common)

    @property
    def union(self) -> tuple:
        return tuple(dict.fromkeys(sum((items for _, items in self.by_series), self.common)))

    def check(self, argument: str, series: Sequence[str]) -> None:
        for name, _ in self.by_series:
            if name not in series:
                raise ModelError(
                    f"{argument} names the equation {name!r}, which is not one of the modelled "
                    f"series. {suggest(name, series)}"
                )

    def plain(self) -> list | dict[str, list]:
        """The form in which a user would write it."""
        return {name: list(items) for name, items in self.by_series} or list(self.common)

    def __repr__(self) -> str:
        return repr(self.plain())


Names = str | Sequence[str] | Mapping[str, str | Sequence[str]] | None


def column_names(argument: str, given: Names) -> PerEquation:
    """Read an argument that names columns of the data."""

    def read(names: object) -> tuple[str, ...]:
        listed = [names] if isinstance(names, str) else names
        if not isinstance(listed, list | tuple) or not all(isinstance(n, str) for n in listed):
            raise ModelError(
                f"{argument} takes names of columns of the data, such as ['x1'] or "
                f"{{'honda': ['x1']}}; got {type(names).__name__}. Join the values to the returns "
                "as named columns."
            )
        return tuple(dict.fromkeys(listed))

    if isinstance(given, Mapping):
        return PerEquation(by_series=tuple((str(k), read(v)) for k, v in given.items()))
    return PerEquation(() if given is None else read(given))
