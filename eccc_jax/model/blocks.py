"""How a model part declares its parameters."""

import enum
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from jax import Array

from eccc_jax.exceptions import ModelError, suggest
from eccc_jax.model.distributions import PriorDensity

Blocks = dict[str, Array]
"""The arrays that the parts compute with, by key."""


class Channel(enum.Enum):
    """What a coefficient carries from its source into its equation."""

    RETURN = enum.auto()
    SHOCK = enum.auto()
    MEMORY = enum.auto()
    """The source's own past variance."""


class ParameterGroup(NamedTuple):
    """What the parameters of one group share. Sizes are in units of each parameter's `scale`."""

    name: str
    """The name under which users give it a prior: `A` for the entries of A and of A2."""
    prior: Literal["level", "dynamics"] | PriorDensity
    """Its law or, for a centred normal, which of the prior's two variances it has."""
    lower: float = -math.inf
    upper: float = math.inf
    """It may touch `lower`, unless it is `open`, but never `upper`."""
    open: bool = False
    shrunk: PriorDensity | None = None
    """Its law under the shrinkage prior, if that is another."""
    diffuse: float = 100.0
    """The variance of its centred normal under the diffuse prior."""
    default: float = 0.0
    """An admissible value to start from."""
    null_value: float = 0.0
    """The value at which it drops out of a model."""
    channel: Channel | None = None
    constraint: type | None = None
    """The `JointConstraint` that it must meet together with other parameters."""
    weight: float = 1.0
    """How much a unit of it counts in that condition."""
    scaled_by_delta: bool = False
    """Whether that weight grows with its part's `stretch`. Its prior then shrinks alike."""
    scale_hint: float = 1.0
    """The size of its distance from a lone bound, for the sampler's coordinates."""
    non_gaussian: bool = False
    """Whether its posterior is often far from normal."""
    untransformed: bool = False
    """Whether it lies on thin ridges that a map of it alone would bend. The sampler then takes it
    as it is, and meets its bounds as walls."""
    init_range: tuple[float, float] | None = None
    """The centre and the width of its plausible values, where no chart gives them."""
    search: tuple[float, float] | None = None
    """A closed range for the optimiser, in place of an open one."""
    log_search: tuple[float, float] | None = None
    """The same where its logarithm is searched, as the likelihood is far from quadratic."""


class Parameter(NamedTuple):
    """One named scalar, and its place in an array of its part."""

    name: str
    group: ParameterGroup
    entry: tuple[int, ...] = ()
    meaning: str = ""
    scale: float = 1.0
    """How the value changes with the units of the data."""
    equation: int | None = None
    """The series in whose mean or variance it stands."""
    source: int | None = None
    """The series whose past it multiplies."""
    nonneg_sum_with: str | None = None
    """A parameter with which it must have a sum of at least zero."""
    fixed: float | None = None
    sign_group: str | None = None
    """A label for the parameters whose signs can all flip without changing the model."""
    origin: tuple[float, str] | None = None
    """For a constant in logarithms: (c, name), where the data's units add c (1 - name) to it."""

    @property
    def is_signed(self) -> bool:
        return self.group.lower < 0 and self.nonneg_sum_with is None

    @property
    def group_name(self) -> str:
        return self.group.name

    @property
    def link(self) -> str | None:
        """The kind of spillover that it is, "mean" or "variance", if it joins two series."""
        if self.source is None or self.source == self.equation:
            return None
        return "mean" if self.group.channel is Channel.RETURN else "variance"


class Block(NamedTuple):
    """An array of a part. Entries that no parameter names are zero."""

    key: str
    shape: tuple[int, ...]
    parameters: list[Parameter]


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
