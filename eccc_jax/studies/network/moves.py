"""Reversible-jump sweeps of one equation's chains, which move its links, shifts and GARCH terms.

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
from eccc_jax.studies.network.equation import ChainState, Equation, Shift, ShiftProcess, shares

_UNLEARNT = 0.25
"""This share of new weights is exponential, so that no weight is out of reach."""
_SHIFT_MOVES = np.cumsum([0.25, 0.25, 0.15, 0.15, 0.07])
"""These are the chances of a birth, a death, a swap, a new date and a new kind; else a new size."""


class Uniforms(NamedTuple):
    """The uniform numbers that a chain needs for one sweep."""

    accept_links: Any
    accept_shifts: Any
    accept_garch: Any
    link_move: Any
    linked_source: Any
    any_source: Any
    link_variant: Any
    link_amount: Any
    shift_move: Any
    shift_slot: Any
    shift_reach: Any
    shift_neighbour: Any
    garch_length: Any
    new_shift_origin: Any
    new_shift_place: Any


class Normals(NamedTuple):
    """The normal numbers that it needs beside one for each GARCH parameter."""

    weight: Any
    shift: Any
    new_shift_size: Any


UNIFORMS, NORMALS = len(Uniforms._fields), len(model.GARCH_MEAN) + len(Normals._fields)


class Proposals(NamedTuple):
    """The proposal distributions, which the warm-up fits."""

    root: np.ndarray
    """A square root of the covariance of the GARCH parameters' random walk."""
    adjustment: np.ndarray
    """(GARCH parameters, sources): the regression by which they follow each source's share."""
    selection_probs: np.ndarray
    """The probability that a move is about each source."""
    log_weights: np.ndarray
    """(2, sources): the mean and sd of the log of a new weight."""
    shifts: ShiftProcess
    """The distribution of a new shift, as a process that expects one."""


class _Point(NamedTuple):
    state: ChainState
    spillover_term: Array
    levels: Array
    log_likelihood: Array


@compiled
def sweeps(
    equation: Equation, proposals: Proposals, state: ChainState, uniforms: Array, normals: Array
) -> ChainState:
    """Take a sweep for each entry of the random numbers, with axes (sweeps, numbers, chains)."""

    def decide(point: _Point, offer: _Point, log_ratio: Array, uniform: Array) -> _Point:
        value = model.log_likelihood(equation, offer.state, offer.spillover_term, offer.levels)
        new, old = (model.log_prior_of_garch(x.state.garch_params) for x in (offer, point))
        log_ratio += new - old
        accept = computed_once(jnp.log(uniform) < value - point.log_likelihood + log_ratio)
        keep = lambda new, old: old if new is old else jnp.where(accept, new, old)  # noqa: E731
        return jax.tree.map(keep, offer._replace(log_likelihood=value), point)

    def sweep(point: _Point, noise: tuple[Uniforms, Normals, Array, Shift]) -> tuple[_Point, None]:
        u, z, garch_step, fresh = noise
        old = point.state
        weights, log_ratio = _move_links(equation, proposals, old.weights, u, z.weight)
        garch = old.garch_params + proposals.adjustment @ (shares(weights) - shares(old.weights))
        state = old._replace(garch_params=garch, weights=weights)
        offer = point._replace(state=state, spillover_term=model.spillover_term(equation, weights))
        point = decide(point, offer, log_ratio, u.accept_links)

        state, log_ratio = _move_shifts(equation, proposals, point.state, fresh, u, z.shift)
        offer = point._replace(state=state, levels=model.levels(equation, state))
        point = decide(point, offer, log_ratio, u.accept_shifts)

        garch = point.state.garch_params + proposals.root @ garch_step * (0.4 + u.garch_length)
        offer = point._replace(state=point.state._replace(garch_params=garch))
        return decide(point, offer, jnp.zeros(()), u.accept_garch), None

    state = jax.tree.map(lambda x: x.astype(float if x.dtype.kind == "f" else int), state)
    terms = model.spillover_term(equation, state.weights), model.levels(equation, state)
    point = _Point(state, *terms, model.log_likelihood(equation, state, *terms))
    garch_steps, others = jnp.split(normals, [len(model.GARCH_MEAN)], axis=1)
    u, z = Uniforms(*uniforms.swapaxes(0, 1)), Normals(*others.swapaxes(0, 1))
    fresh = _fresh_shifts(proposals.shifts, u.new_shift_origin, u.new_shift_place, z.new_shift_size)
    return lax.scan(sweep, point, (u, z, garch_steps, fresh))[0].state


def _move_links(
    equation: Equation, proposals: Proposals, weights: Array, u: Uniforms, z: Array
) -> tuple[Array, Array]:
    """Propose new weights, and give the log ratio of their prior and proposal.

    A source is switched on or off; or two share out their weight anew, as sources that stand in
    for each other must; or one weight, or all, are rescaled.
    """
    linked = _pick(weights > 0, u.linked_source)
    chances = jnp.broadcast_to(proposals.selection_probs[:, None], weights.shape)
    source = _pick(chances, u.any_source)
    flipping, trading = u.link_move < (0.45 if len(weights) > 1 else 0.8), u.link_move < 0.8
    scaled = jnp.where(u.link_variant < 0.5, linked, weights > 0)
    step = z * (0.2 + 0.8 * u.link_amount)
    rescaled = weights * jnp.where(scaled, jnp.exp(step), 1.0), scaled.sum(0) * step
    flipped = _flip(proposals, weights, source, u.link_variant, u.link_amount, z)
    traded = _trade(proposals, weights, linked, source, u.link_variant, u.link_amount)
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
    proposals: Proposals, weights: Array, linked: Array, source: Array, coin: Array, u: Array
) -> tuple[Array, Array]:
    """Hand the linked source's weight to the other, or split or join the sum of their weights."""
    theirs, total = _take(source, weights), _take(linked | source, weights)
    shared = jnp.where(coin < 1 / 2, 1.0, u)
    share = jnp.where(
        theirs > 0, jnp.where(coin < 1 / 3, 0.0, jnp.where(coin < 2 / 3, 1, u)), shared
    )
    moved = jnp.where(source, total * share, jnp.where(linked, total * (1 - share), weights))

    def log_leaving(weights: Array, other: Array) -> Array:
        """Give the log density of picking this pair at `weights`, and of offering `other`."""
        on = weights > 0
        picked = _take(linked, on) * (proposals.selection_probs @ source)
        picked += _take(source, on) * (proposals.selection_probs @ linked)
        both, other_both = (_take(linked | source, x > 0) == 2 for x in (weights, other))
        offered = jnp.where(both, 1 / 3, 1 / 2) / jnp.where(other_both, total, 1.0)
        return jnp.log(picked / on.sum(0) * offered)

    possible = linked.any(0) & ~(linked & source).any(0)
    log_ratio = log_leaving(moved, weights) - log_leaving(weights, moved)
    return jnp.where(possible, moved, weights), jnp.where(possible, log_ratio, -jnp.inf)


def _fresh_shifts(process: ShiftProcess, coin: Array, u: Array, z: Array) -> Shift:
    """Draw shifts that do not depend on the state."""
    cumulative, periods = jnp.cumsum(process.counts.ravel()), process.counts.shape[1]
    kind, date = jnp.divmod(jnp.searchsorted(cumulative[:-1], u * cumulative[-1]), periods)
    placed = Shift(date, kind, process.sizes[kind, date] + model.SIZE_SD * z)
    any_kind = (u[..., None] >= np.cumsum(model.KIND_PRIOR)[:-1]).sum(-1)
    anywhere = Shift((coin / process.anywhere * periods).astype(int), any_kind, z)
    return _choose(coin < process.anywhere, anywhere, placed)


def _move_shifts(
    equation: Equation, proposals: Proposals, state: ChainState, fresh: Shift, u: Uniforms, z: Array
) -> tuple[ChainState, Array]:
    """Propose a new state, and give the log ratio of its prior and proposal.

    A shift is born, dies or is replaced; or its date, kind or size takes a step. Half of the time
    its nearest neighbour takes up a change of size, so that the level beyond them both stays.
    """
    move = jnp.where(equation.searching, u.shift_move, 1.0)
    chosen = (move > _SHIFT_MOVES[:, None]).sum(0)
    birth, death, swap, redate, rekind, resize = (chosen == k for k in range(6))
    used, count = state.sizes != 0, (state.sizes != 0).sum(0)
    slot = _pick(used != birth, u.shift_slot)
    old = date, kind, size = Shift(*(_take(slot, x) for x in state.shifts))
    reach = (equation.periods / 16) ** u.shift_reach
    stepped = Shift(
        date + redate * jnp.round(z * reach + 0.5 * jnp.sign(z)).astype(int),
        kind + rekind * jnp.sign(z).astype(int),
        jnp.where(death, 0.0, size + resize * z * (0.1 + 0.5 * u.shift_reach)),
    )
    new = _choose(birth | swap, fresh, stepped)
    possible = slot.any(0) & (new.date >= 0) & (new.date < equation.periods)
    possible &= (new.kind >= 0) & (new.kind < len(model.WIDTHS))
    dates, kinds, sizes = _choose(slot & possible, new, state.shifts)

    distance = jnp.where(used & ~slot, jnp.abs(state.dates - new.date), jnp.inf)
    neighbour = _pick(
        jnp.isfinite(distance) & (distance == distance.min(0)), u.shift_neighbour * 2 % 1
    )
    offsetting = (birth | death | resize) & possible & (u.shift_neighbour < 0.5)
    sizes -= neighbour * offsetting * (new.size - size)
    moved = state._replace(dates=dates, kinds=kinds, sizes=sizes)

    log_ratio = jnp.where(death | swap, proposals.shifts.log_intensity(*old), 0.0)
    log_ratio -= jnp.where(birth | swap, proposals.shifts.log_intensity(*fresh), 0.0)
    log_ratio += jnp.where(death, jnp.log(count), jnp.where(birth, -jnp.log(count + 1), 0.0))
    log_ratio += model.log_prior_of_shifts(equation, moved)
    log_ratio -= model.log_prior_of_shifts(equation, state)
    return moved, jnp.where(possible, log_ratio, -math.inf)


def _pick(chances: Array, u: Array) -> Array:
    """Mark one entry for each chain in proportion to the chances, or none if all are zero."""
    upper = np.tril(np.ones((len(chances),) * 2)) @ chances
    passed = u * upper[-1] < upper
    return passed & ~jnp.pad(passed[:-1], ((1, 0), (0, 0)))


def _take(mask: Array, x: Array) -> Array:
    return (mask * x).sum(0)


def _choose(condition: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), chosen, otherwise)
