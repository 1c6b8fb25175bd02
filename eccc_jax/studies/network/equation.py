"""One series' variance, given the shocks of all: its prior and its likelihood.

    h[t] = w level[t] + level[t] / level[t-1] * (s news[t] + b h[t-1])
    news = (e² (1 - asymmetry sign(e)) + sum(v[j] e[j]²)) / (1 + sum(v))

Errors are Student-t. A link is a weight v[j] above zero, and the log level is a sum of shifts.
Arrays have the chains on their last axis, where they fill the processor's vector lanes.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.stats import norm

from eccc_jax.runtime import devices
from eccc_jax.runtime.compiling import computed_once, one_kernel

STRIDE = 8
"""The rows that share a level, where the dates of shifts are unknown."""

WIDTHS = np.array([0, 1 / 27, 1 / 9, 1 / 3, 1])
"""The share of the sample over which each kind of shift is spread."""
KIND_PRIOR = np.array([4, 1, 1, 1, 1]) / 8
MOST_SHIFTS = 12
PANEL_SHIFTS, OWN_SHIFTS = 8.0, 2.0
"""How many shifts are expected of the whole panel, and of a series beside those."""
SIZE_SD = 0.4

CORE_MEAN = np.array([3.0, -2.3, 0.0, 0.0, math.log(6)])
CORE_SD = np.array([1.5, 1.0, 1.0, 1.0, 1.0])
"""The normal prior of logit(s + b), logit(s / (s + b)), the mean log level, atanh(asymmetry) and
log(nu - 2)."""


class Shifts(NamedTuple):
    """A Poisson law of shifts: some anywhere, of standard normal size, and some as in a table."""

    anywhere: float
    """The expected number of the first sort."""
    counts: np.ndarray
    """(kinds, periods): the expected number of the second in each cell."""
    sizes: np.ndarray
    """Their mean size there."""

    @classmethod
    def anywhere_in(cls, periods: int, expected: float) -> "Shifts":
        return cls(expected, *np.zeros((2, len(WIDTHS), periods)))

    def log_intensity(self, date: Array, kind: Array, size: Array) -> Array:
        spread = self.anywhere * jnp.asarray(KIND_PRIOR)[kind] / self.counts.shape[1]
        placed = self.counts[kind, date] * norm.pdf(size, self.sizes[kind, date], SIZE_SD)
        return jnp.log(spread * norm.pdf(size) + placed)


class Equation(NamedTuple):
    """The data of one equation, in units of each series' standard deviation. A pytree."""

    own: np.ndarray
    """(periods, rows of a period, 3): the last square, it times minus its sign, and the square."""
    sources: np.ndarray
    """(rows, sources): the last square of each that is known before the row."""
    presample: float
    """The variance before the first row."""
    log_odds: float
    """Of each link, beforehand."""
    shifts: Shifts
    """Their prior."""
    searching: bool
    """Whether shifts come, go and move. If not, only their sizes are unknown."""
    dimension: float = 1.0
    """Above 1, the squares are means over so many uncorrelated series of one variance."""

    @property
    def periods(self) -> int:
        return len(self.own)


class State(NamedTuple):
    """The unknowns."""

    core: Any
    """The five coordinates of `CORE_MEAN`."""
    weights: Any
    """v, for each source."""
    dates: Any
    """The period in which each shift is half done."""
    kinds: Any
    sizes: Any
    """Changes of the log level. Zero marks an unused slot."""


def natural(core: Any) -> dict[str, Any]:
    """The five parameters, from their coordinates on the first axis."""
    xp = jnp if isinstance(core, jax.Array) else np
    persistence, share = 1 / (1 + xp.exp(-core[:2]))
    return {
        "persistence": persistence,
        "news": persistence * share,
        "level": xp.exp(core[2]),
        "asymmetry": xp.tanh(core[3]),
        "nu": 2 + xp.exp(core[4]),
    }


def shares(weights: Any, axis: int = 0) -> Any:
    """Each source's part of the news."""
    return weights / (1 + weights.sum(axis, keepdims=True))


def log_prior_of_core(core: Array) -> Array:
    return -0.5 * (((core.T - CORE_MEAN) / CORE_SD) ** 2).sum(-1)


def log_prior_of_links(equation: Equation, weights: Array) -> Array:
    """A weight is gamma, of shape 2 and mean 1. So a link is no trifle, which noise could fake."""
    linked = weights > 0
    density = jnp.log(4 * jnp.where(linked, weights, 1.0)) - 2 * weights
    return jnp.where(linked, equation.log_odds + density, 0.0).sum(0)


def log_prior_of_shifts(equation: Equation, state: State) -> Array:
    """Of the shifts as a set, in which their order does not count."""
    return jnp.where(state.sizes != 0, equation.shifts.log_intensity(*state[2:]), 0.0).sum(0)


def ramps(periods: int, state: State, xp: Any = np) -> tuple[Any, Any]:
    """The share of a shift that is done in period t is slope t + offset, kept within 0 and 1."""
    slopes = xp.asarray(1 / np.maximum(WIDTHS * periods, 1))[state.kinds]
    return slopes, (0.5 - state.dates) * slopes + 0.5


def levels(equation: Equation, state: State) -> Array:
    """The level of each period, relative to its geometric mean."""
    time = jnp.arange(equation.periods, dtype=jnp.float32)[:, None]
    shifts = _single((*ramps(equation.periods, state, jnp), state.sizes))
    path: Any = sum(size * jnp.clip(a * time + b, 0, 1) for a, b, size in zip(*shifts, strict=True))
    return jnp.exp(path - path.mean(0))


def inflow(equation: Equation, weights: Array) -> Array:
    """sum(v[j] e[j]²) of each row."""
    return jnp.matmul(equation.sources, _single(weights), precision="highest")


def log_likelihood(equation: Equation, state: State, inflow: Array, levels: Array) -> Array:
    """The recursion runs in float32, twice as fast; its rounding stays far below 0.01."""
    p = natural(state.core)
    own = p["news"] / (1 + state.weights.sum(0))
    nu, rows = p["nu"], equation.own.shape[0] * equation.own.shape[1]
    d = equation.dimension
    coefficients = (
        p["level"] * (1 - p["persistence"]),
        own,
        own * p["asymmetry"],
        p["persistence"] - p["news"],
        d / (nu - 2),
        nu / 2,
        (nu + d) / 2,
        jnp.full_like(nu, equation.presample),
    )
    by_period = inflow.reshape(equation.periods, -1, len(nu))
    kernel = one_kernel(_log_kernel)(_single(coefficients), equation.own, by_period, levels)
    constant = lax.lgamma((nu + d) / 2) - lax.lgamma(nu / 2) - jnp.log((nu - 2) * jnp.pi) * d / 2
    return jnp.where(jnp.isfinite(kernel), rows * constant + kernel, -jnp.inf)


def _log_kernel(coefficients: tuple[Array, ...], own: Array, inflow: Array, levels: Array) -> Array:
    """The sum of nu/2 log h - power log(h + precision e²), with two logarithms for each period.

    A period's product underflows if h stays below 2e-5, and such a state is refused.
    """
    intercept, news, signed, memory, precision, half_nu, power, presample = coefficients

    def period(carry: Any, inputs: tuple[Array, ...]) -> tuple[Any, None]:
        (h, before, total), (own, inflow, level) = carry, inputs
        variances, widened = 1.0, 1.0
        for k in range(len(own)):
            past = news * (own[k, 0] + inflow[k]) + signed * own[k, 1] + memory * h
            h = intercept * level + (past if k else past * (level / before))
            variances, widened = variances * h, widened * (h + precision * own[k, 2])
        return (h, level, total + (half_nu * jnp.log(variances) - power * jnp.log(widened))), None

    zero = jnp.zeros(presample.shape)
    if not devices.accelerated():
        return lax.scan(period, (presample, levels[0], zero), (own, inflow, levels))[0][2]

    # A period takes h to gain * h + end, so all periods can run side by side.
    def run(h: Array, before: Array, *inputs: Array) -> Any:
        return period((h, before, zero), inputs)[0]

    before = jnp.vstack([levels[:1], levels[:-1]])
    ends = jax.vmap(run)(jnp.zeros_like(levels), before, own, inflow, levels)[0]
    gains = memory ** own.shape[1] * levels / before
    gain, end = lax.associative_scan(lambda a, b: (a[0] * b[0], a[1] * b[0] + b[1]), (gains, ends))
    starts = jnp.vstack([presample, (gain * presample + end)[:-1]])
    return jax.vmap(run)(starts, before, own, inflow, levels)[2].sum(0)


def _single(tree: Any) -> Any:
    return computed_once(jax.tree.map(lambda x: x.astype(jnp.float32), tree))
