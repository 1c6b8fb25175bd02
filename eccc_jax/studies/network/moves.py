"""Reversible-jump sweeps for one equation's chains: the links, the shifts, then the core.

Each chain picks its own kind of move, so every kind is worked out and the chosen one is kept.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.stats import norm

from eccc_jax.runtime.compiling import compiled, computed_once
from eccc_jax.studies.network import equation as model
from eccc_jax.studies.network.equation import Equation, Shifts, State, shares

UNIFORMS, NORMALS = 15, 8
"""The random numbers that each chain needs for a sweep."""

_UNLEARNT = 0.25
"""The share of new weights that are exponential, so that none is out of reach."""
_SHIFT_MOVES = np.cumsum([0.25, 0.25, 0.15, 0.15, 0.07])
"""Births are as likely as deaths."""


class Proposals(NamedTuple):
    """What warm-up has learnt."""

    root: np.ndarray
    """A square root of the covariance of the core's random walk."""
    drag: np.ndarray
    """(core, sources): how far the core moves along with each source's share."""
    visits: np.ndarray
    """The probability that a move is about each source."""
    log_weights: np.ndarray
    """(2, sources): the mean and sd of the log of a new weight."""
    shifts: Shifts
    """The law of a new one: its expected number is 1."""


class _Point(NamedTuple):
    state: State
    inflow: Array
    levels: Array
    log_likelihood: Array


@compiled
def sweeps(
    equation: Equation, proposals: Proposals, state: State, uniforms: Array, normals: Array
) -> State:
    """The state after a sweep for each row of the random numbers."""

    def decide(point: _Point, offer: _Point, log_ratio: Array, uniform: Array) -> _Point:
        value = model.log_likelihood(equation, offer.state, offer.inflow, offer.levels)
        accept = computed_once(jnp.log(uniform) < value - point.log_likelihood + log_ratio)
        keep = lambda new, old: old if new is old else jnp.where(accept, new, old)  # noqa: E731
        return jax.tree.map(keep, offer._replace(log_likelihood=value), point)

    def sweep(point: _Point, noise: tuple[Array, Array, Any]) -> tuple[_Point, None]:
        u, z, fresh = noise
        weights, log_ratio = _move_links(equation, proposals, point.state.weights, u[3:8], z[5])
        core = point.state.core + proposals.drag @ (shares(weights) - shares(point.state.weights))
        log_ratio += model.log_prior_of_core(core) - model.log_prior_of_core(point.state.core)
        state = point.state._replace(core=core, weights=weights)
        offer = point._replace(state=state, inflow=model.inflow(equation, weights))
        point = decide(point, offer, log_ratio, u[0])

        state, log_ratio = _move_shifts(equation, proposals, point.state, fresh, u[8:12], z[6])
        offer = point._replace(state=state, levels=model.levels(equation, state))
        point = decide(point, offer, log_ratio, u[1])

        core = point.state.core + proposals.root @ z[:5] * (0.4 + u[12])
        log_ratio = model.log_prior_of_core(core) - model.log_prior_of_core(point.state.core)
        offer = point._replace(state=point.state._replace(core=core))
        return decide(point, offer, log_ratio, u[2]), None

    state = jax.tree.map(lambda x: x.astype(float if x.dtype.kind == "f" else int), state)
    inflow, levels = model.inflow(equation, state.weights), model.levels(equation, state)
    point = _Point(state, inflow, levels, model.log_likelihood(equation, state, inflow, levels))
    fresh = _fresh_shifts(proposals.shifts, uniforms[:, 13], uniforms[:, 14], normals[:, 7])
    point, _ = lax.scan(sweep, point, (uniforms, normals, fresh))
    return point.state


def _move_links(
    equation: Equation, proposals: Proposals, weights: Array, u: Array, z: Array
) -> tuple[Array, Array]:
    """New weights, and the log ratio of their prior and proposal.

    A source is switched on or off; or two share out their weight anew, as sources that stand in
    for each other must; or one weight, or all, are rescaled.
    """
    held = _pick(weights > 0, u[1])
    source = _pick(jnp.broadcast_to(proposals.visits[:, None], weights.shape), u[2])
    flipping, trading = u[0] < (0.45 if len(weights) > 1 else 0.8), u[0] < 0.8
    scaled = jnp.where(u[3] < 0.5, held, weights > 0)
    step = z * (0.2 + 0.8 * u[4])
    rescaled = weights * jnp.where(scaled, jnp.exp(step), 1.0), scaled.sum(0) * step
    flipped = _flip(proposals, weights, source, u[3], u[4], z)
    traded = _trade(proposals, weights, held, source, u[3], u[4])
    moved, log_ratio = _choose(flipping, flipped, _choose(trading, traded, rescaled))
    prior = model.log_prior_of_links(equation, moved) - model.log_prior_of_links(equation, weights)
    return moved, log_ratio + prior


def _flip(
    proposals: Proposals, weights: Array, source: Array, coin: Array, u: Array, z: Array
) -> tuple[Array, Array]:
    old, (mean, sd) = _take(source, weights), proposals.log_weights @ source
    new = jnp.where(coin < _UNLEARNT, -jnp.log1p(-u), jnp.exp(mean + sd * z))
    v = jnp.where(old > 0, old, new)
    learnt = norm.pdf(jnp.log(v), mean, sd) / v
    log_density = jnp.log(_UNLEARNT * jnp.exp(-v) + (1 - _UNLEARNT) * learnt)
    moved = jnp.where(source, jnp.where(old > 0, 0.0, new), weights)
    return moved, jnp.where(old > 0, log_density, -log_density)


def _trade(
    proposals: Proposals, weights: Array, held: Array, source: Array, coin: Array, u: Array
) -> tuple[Array, Array]:
    """The held link's weight goes to the source, or the pair's sum is split or joined."""
    theirs, total = _take(source, weights), _take(held | source, weights)
    shared = jnp.where(coin < 1 / 2, 1.0, u)
    share = jnp.where(
        theirs > 0, jnp.where(coin < 1 / 3, 0.0, jnp.where(coin < 2 / 3, 1, u)), shared
    )
    moved = jnp.where(source, total * share, jnp.where(held, total * (1 - share), weights))

    def log_leaving(weights: Array, other: Array) -> Array:
        """The density of picking this pair at these weights, and of offering the other ones."""
        on = weights > 0
        picked = _take(held, on) * (proposals.visits @ source)
        picked += _take(source, on) * (proposals.visits @ held)
        both, other_both = (_take(held | source, x > 0) == 2 for x in (weights, other))
        offered = jnp.where(both, 1 / 3, 1 / 2) / jnp.where(other_both, total, 1.0)
        return jnp.log(picked / on.sum(0) * offered)

    possible = held.any(0) & ~(held & source).any(0)
    log_ratio = log_leaving(moved, weights) - log_leaving(weights, moved)
    return jnp.where(possible, moved, weights), jnp.where(possible, log_ratio, -jnp.inf)


def _fresh_shifts(law: Shifts, coin: Array, u: Array, z: Array) -> tuple[Array, Array, Array]:
    """Dates, kinds and sizes that do not depend on the state."""
    cumulative, periods = jnp.cumsum(law.counts.ravel()), law.counts.shape[1]
    kind, date = jnp.divmod(jnp.searchsorted(cumulative[:-1], u * cumulative[-1]), periods)
    placed = date, kind, law.sizes[kind, date] + model.SIZE_SD * z
    any_kind = (u[..., None] >= np.cumsum(model.KIND_PRIOR)[:-1]).sum(-1)
    anywhere = (coin / law.anywhere * periods).astype(int), any_kind, z
    return _choose(coin < law.anywhere, anywhere, placed)


def _move_shifts(
    equation: Equation,
    proposals: Proposals,
    state: State,
    fresh: tuple[Array, ...],
    u: Array,
    z: Array,
) -> tuple[State, Array]:
    """A new state, and the log ratio of its prior and proposal.

    A shift is born, dies or is replaced; or its date, kind or size takes a step. Half of the time
    its nearest neighbour takes up a change of size, so that the level beyond them both stays.
    """
    move = jnp.where(equation.searching, u[0], 1.0)
    chosen = (move > _SHIFT_MOVES[:, None]).sum(0)
    birth, death, swap, redate, rekind, resize = (chosen == k for k in range(6))
    used, count = state.sizes != 0, (state.sizes != 0).sum(0)
    slot = _pick(used != birth, u[1])
    old = date, kind, size = tuple(_take(slot, x) for x in state[2:])
    reach = (equation.periods / 16) ** u[2]
    stepped = (
        date + redate * jnp.round(z * reach + 0.5 * jnp.sign(z)).astype(int),
        kind + rekind * jnp.sign(z).astype(int),
        jnp.where(death, 0.0, size + resize * z * (0.1 + 0.5 * u[2])),
    )
    new = _choose(birth | swap, fresh, stepped)
    possible = slot.any(0) & (new[0] >= 0) & (new[0] < equation.periods)
    possible &= (new[1] >= 0) & (new[1] < len(model.WIDTHS))
    dates, kinds, sizes = (
        jnp.where(slot & possible, x, xs) for x, xs in zip(new, state[2:], strict=True)
    )

    distance = jnp.where(used & ~slot, jnp.abs(state.dates - new[0]), jnp.inf)
    neighbour = _pick(jnp.isfinite(distance) & (distance == distance.min(0)), u[3] * 2 % 1)
    sizes -= neighbour * ((birth | death | resize) & possible & (u[3] < 0.5)) * (new[2] - size)
    moved = state._replace(dates=dates, kinds=kinds, sizes=sizes)

    log_ratio = jnp.where(death | swap, proposals.shifts.log_intensity(*old), 0.0)
    log_ratio -= jnp.where(birth | swap, proposals.shifts.log_intensity(*fresh), 0.0)
    log_ratio += jnp.where(death, jnp.log(count), jnp.where(birth, -jnp.log(count + 1), 0.0))
    log_ratio += model.log_prior_of_shifts(equation, moved)
    log_ratio -= model.log_prior_of_shifts(equation, state)
    return moved, jnp.where(possible, log_ratio, -math.inf)


def _pick(chances: Array, u: Array) -> Array:
    """A mask of one row for each chain, in proportion to the chances; of none if all are zero."""
    upper = np.tril(np.ones((len(chances),) * 2)) @ chances
    passed = u * upper[-1] < upper
    return passed & ~jnp.pad(passed[:-1], ((1, 0), (0, 0)))


def _take(mask: Array, x: Array) -> Array:
    return (mask * x).sum(0)


def _choose(condition: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), chosen, otherwise)
