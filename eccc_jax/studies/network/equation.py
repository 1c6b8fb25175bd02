"""The prior and the likelihood of one series' variance, given the shocks of all series.

    h[t] = w level[t] + level[t] / level[t-1] * (a x[t] + b h[t-1])
    x = (e² (1 - asymmetry sign(e)) + sum(v[j] e[j]²)) / (1 + sum(v))

Errors are Student-t. A link is a weight v[j] above zero, and the log level is a sum of shifts.
Arrays have the chains on their last axis, which the processor computes as SIMD vectors.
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
"""This many observations form a period and share a level, where the dates of shifts are unknown."""

WIDTHS = np.array([0, 1 / 27, 1 / 9, 1 / 3, 1])
"""Each kind of shift is spread over this share of the sample."""
KIND_PRIOR = np.array([4, 1, 1, 1, 1]) / 8
MOST_SHIFTS = 12
PANEL_SHIFTS, OWN_SHIFTS = 8.0, 2.0
"""The prior expects so many shifts of the whole panel, and of a series beside those."""
SIZE_SD = 0.4


class GarchParams(NamedTuple):
    """The unconstrained forms of a + b, a / (a + b), the mean level, the asymmetry and nu - 2."""

    logit_persistence: Any
    logit_arch_share: Any
    log_level: Any
    atanh_asymmetry: Any
    log_excess_nu: Any


GARCH_MEAN = GarchParams(3.0, -2.3, 0.0, 0.0, math.log(6))
GARCH_SD = GarchParams(1.5, 1.0, 1.0, 1.0, 1.0)
"""These are the means and standard deviations of independent normal priors."""


class Shift(NamedTuple):
    """A change of the log level by `size`, which is half done in the period `date`."""

    date: Any
    kind: Any
    size: Any


class ShiftProcess(NamedTuple):
    """A Poisson process of shifts. Some fall anywhere, with standard normal sizes, and the others
    fall as a table says."""

    anywhere: float
    """The expected number of shifts that fall anywhere."""
    counts: np.ndarray
    """(kinds, periods): the expected number of the others in each cell."""
    sizes: np.ndarray
    """(kinds, periods): the mean size of a shift in each cell."""

    @classmethod
    def anywhere_in(cls, periods: int, expected: float) -> "ShiftProcess":
        return cls(expected, *np.zeros((2, len(WIDTHS), periods)))

    def log_intensity(self, date: Array, kind: Array, size: Array) -> Array:
        spread = self.anywhere * jnp.asarray(KIND_PRIOR)[kind] / self.counts.shape[1]
        placed = self.counts[kind, date] * norm.pdf(size, self.sizes[kind, date], SIZE_SD)
        return jnp.log(spread * norm.pdf(size) + placed)


class Equation(NamedTuple):
    """The data of one equation as a pytree, in units of each series' standard deviation."""

    own: np.ndarray
    """(periods, observations of a period, 3): the last squared shock, that times minus the
    shock's sign, and the present squared shock."""
    sources: np.ndarray
    """(observations, sources): each source's last squared shock that is known by then."""
    presample: float
    """The variance before the first observation."""
    log_odds: float
    """The prior log odds of each link."""
    shifts: ShiftProcess
    """The prior of the shifts."""
    searching: bool
    """Whether shifts come, go and move. If not, only their sizes are unknown."""
    dimension: float = 1.0
    """Above 1, the squares are means over so many uncorrelated series of one variance."""

    @property
    def periods(self) -> int:
        return len(self.own)


class ChainState(NamedTuple):
    """The parameters of one equation."""

    garch_params: Any
    """The fields of `GarchParams`, along the first axis."""
    weights: Any
    """The weight v of each source."""
    dates: Any
    """This field and the next two have a slot for each `Shift`. An unused slot has size zero."""
    kinds: Any
    sizes: Any

    @property
    def shifts(self) -> Shift:
        return Shift(self.dates, self.kinds, self.sizes)


def natural(garch_params: Any) -> dict[str, Any]:
    """Map the GARCH parameters to their own ranges. ArviZ's tree calls a by the name "news"."""
    xp, u = jnp if isinstance(garch_params, jax.Array) else np, GarchParams(*garch_params)
    persistence = 1 / (1 + xp.exp(-u.logit_persistence))
    return {
        "persistence": persistence,
        "news": persistence * (1 / (1 + xp.exp(-u.logit_arch_share))),
        "level": xp.exp(u.log_level),
        "asymmetry": xp.tanh(u.atanh_asymmetry),
        "nu": 2 + xp.exp(u.log_excess_nu),
    }


def shares(weights: Any, axis: int = 0) -> Any:
    """Give each source's share of the ARCH term."""
    return weights / (1 + weights.sum(axis, keepdims=True))


def log_prior_of_garch(garch_params: Array) -> Array:
    return -0.5 * (((garch_params.T - np.array(GARCH_MEAN)) / np.array(GARCH_SD)) ** 2).sum(-1)


def log_prior_of_links(equation: Equation, weights: Array) -> Array:
    """A weight is gamma with shape 2 and mean 1, because noise most easily mimics a tiny link."""
    linked = weights > 0
    density = jnp.log(4 * jnp.where(linked, weights, 1.0)) - 2 * weights
    return jnp.where(linked, equation.log_odds + density, 0.0).sum(0)


def log_prior_of_shifts(equation: Equation, state: ChainState) -> Array:
    """Give the log prior of the shifts as a set, in which their order does not count."""
    return jnp.where(state.sizes != 0, equation.shifts.log_intensity(*state.shifts), 0.0).sum(0)


def ramps(periods: int, state: ChainState, xp: Any = np) -> tuple[Any, Any]:
    """The share of a shift that is done in period t is slope t + offset, kept within 0 and 1."""
    slopes = xp.asarray(1 / np.maximum(WIDTHS * periods, 1))[state.kinds]
    return slopes, (0.5 - state.dates) * slopes + 0.5


def levels(equation: Equation, state: ChainState) -> Array:
    """Give the level of each period, relative to its geometric mean."""
    time = jnp.arange(equation.periods, dtype=jnp.float32)[:, None]
    shifts = _single((*ramps(equation.periods, state, jnp), state.sizes))
    path: Any = sum(size * jnp.clip(a * time + b, 0, 1) for a, b, size in zip(*shifts, strict=True))
    return jnp.exp(path - path.mean(0))


def spillover_term(equation: Equation, weights: Array) -> Array:
    """Give sum(v[j] e[j]²) for each observation."""
    return jnp.matmul(equation.sources, _single(weights), precision="highest")


def log_likelihood(
    equation: Equation, state: ChainState, spillover_term: Array, levels: Array
) -> Array:
    """The recursion runs in float32, twice as fast; its rounding stays far below 0.01."""
    p = natural(state.garch_params)
    own = p["news"] / (1 + state.weights.sum(0))
    nu, count = p["nu"], equation.own.shape[0] * equation.own.shape[1]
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
    by_period = spillover_term.reshape(equation.periods, -1, len(nu))
    kernel = one_kernel(_log_kernel)(_single(coefficients), equation.own, by_period, levels)
    constant = lax.lgamma((nu + d) / 2) - lax.lgamma(nu / 2) - jnp.log((nu - 2) * jnp.pi) * d / 2
    return jnp.where(jnp.isfinite(kernel), count * constant + kernel, -jnp.inf)


def _log_kernel(
    coefficients: tuple[Array, ...], own: Array, spillover_term: Array, levels: Array
) -> Array:
    """Sum nu/2 log h - power log(h + precision e²), with two logarithms for each period.

    A period's product underflows if h stays below 2e-5, and such a state is refused.
    """
    intercept, arch, signed, garch, precision, half_nu, power, presample = coefficients

    def period(carry: Any, inputs: tuple[Array, ...]) -> tuple[Any, None]:
        (h, before, total), (own, spillover_term, level) = carry, inputs
        variances, widened = 1.0, 1.0
        for k in range(len(own)):
            past = arch * (own[k, 0] + spillover_term[k]) + signed * own[k, 1] + garch * h
            h = intercept * level + (past if k else past * (level / before))
            variances, widened = variances * h, widened * (h + precision * own[k, 2])
        return (h, level, total + (half_nu * jnp.log(variances) - power * jnp.log(widened))), None

    zero = jnp.zeros(presample.shape)
    if not devices.accelerated():
        return lax.scan(period, (presample, levels[0], zero), (own, spillover_term, levels))[0][2]

    # A period takes h to gain * h + end, so all periods can run side by side.
    def run(h: Array, before: Array, *inputs: Array) -> Any:
        return period((h, before, zero), inputs)[0]

    before = jnp.vstack([levels[:1], levels[:-1]])
    ends = jax.vmap(run)(jnp.zeros_like(levels), before, own, spillover_term, levels)[0]
    gains = garch ** own.shape[1] * levels / before
    gain, end = lax.associative_scan(lambda a, b: (a[0] * b[0], a[1] * b[0] + b[1]), (gains, ends))
    starts = jnp.vstack([presample, (gain * presample + end)[:-1]])
    return jax.vmap(run)(starts, before, own, spillover_term, levels)[2].sum(0)


def _single(tree: Any) -> Any:
    return computed_once(jax.tree.map(lambda x: x.astype(jnp.float32), tree))
