"""Metropolis-Hastings sweeps for groups of chains.

A sweep is one local move and then one jump, an independent draw from the fitted mixture. Every
fourth local move is the Student-t random walk; the others are Crank-Nicolson steps in the
mixture's geometry, which free a chain from a place that the mixture underrates. Without jumps,
a sweep is the random walk alone.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc.random_walk import RWState, build_rmh
from jax import Array, lax

from eccc_jax.inference.mixture import Mixture
from eccc_jax.inference.space import Space
from eccc_jax.runtime import LANES, compiled, in_parallel, key_data

GROUP = LANES // 2
"""Chains in one compiled call: both proposals of all of them are evaluated as one batch."""

BLOCK = 16
"""The most draws that one call keeps for each chain."""

WALK_DEGREES = 5
_WALK_EVERY = 4
_SHORTEST_STEP, _LONGEST_STEP = 0.15, 0.9


class Chains(NamedTuple):
    """The state of each chain: the padded theta and its two log densities."""

    theta: Any
    log_likelihood: Any
    log_prior: Any


class Moves(NamedTuple):
    """The proposals, and the tempered target posterior^heat x reference^(1 - heat)."""

    walk_root: np.ndarray
    """A square root of the random walk's scale matrix c Omega_q, padded."""
    mixture: Mixture | None
    heat: float = 1.0
    reference_mean: np.ndarray | None = None
    reference_inverse_root: np.ndarray | None = None


class Trace(NamedTuple):
    """Kept draws, with axes (chains, draws), and counts over the sweeps that led to each."""

    chains: Chains
    u: Any
    log_ratio: Any
    """The log of the posterior over the reference."""
    walks: Any
    accepted_walks: Any
    accepted_locals: Any
    accepted_jumps: Any
    inadmissible: Any
    """Random-walk proposals outside the admissible set."""


class _Point(NamedTuple):
    """A state together with its place in the mixture."""

    chain: Chains
    u: Array
    z: Array
    log_parts: Array
    log_proposal: Array
    log_reference: Array


def advance(
    space: Space,
    moves: Moves,
    chains: Chains,
    stream: tuple[int, ...],
    first: int,
    count: int,
    thin: int,
) -> Trace:
    """Keep `count` <= BLOCK draws of each chain, `thin` sweeps apart, from sweep number `first`.

    Random numbers depend on the stream, the group and the sweep alone. So the draws do not depend
    on the number of cores or devices, or on how a run is cut into calls.
    """
    total = len(chains.theta)
    size = min(total, GROUP) if moves.mixture is None else GROUP

    def run(group: int) -> Trace:
        members = np.arange(group * size, (group + 1) * size) % total
        own = Chains(*(x[members] for x in chains))
        return sweeps(space, moves, own, key_data(*stream, group), first, count, thin)

    traces = in_parallel(run, range(-(-total // size)))
    return jax.tree.map(lambda *x: np.concatenate(x, 1)[:count, :total].swapaxes(0, 1), *traces)


def last(block: Chains) -> Chains:
    """The states at the end of a block of draws."""
    return Chains(*(x[:, -1] for x in block))


@compiled
def sweeps(
    space: Space, moves: Moves, chains: Chains, key: Array, first: Array, count: Array, thin: Array
) -> Trace:
    """One group's part of `advance`, with axes (BLOCK, chains)."""
    key = jax.random.wrap_key_data(key)
    nothing = jnp.zeros((5, len(chains.theta)))

    def sweep(number: Array, carry: tuple[_Point, Array]) -> tuple[_Point, Array]:
        points, counts = _sweep(space, moves, carry[0], jax.random.fold_in(key, number), number)
        return points, carry[1] + counts

    def record(points: _Point, counts: Array) -> Trace:
        log_ratio = points.chain.log_likelihood + points.chain.log_prior - points.log_reference
        return Trace(points.chain, points.u, log_ratio, *counts)

    def keep(k: Array, carry: tuple[_Point, Trace]) -> tuple[_Point, Trace]:
        start = first + k * thin
        points, counts = lax.fori_loop(start, start + thin, sweep, (carry[0], nothing))
        return points, jax.tree.map(
            lambda all_, x: all_.at[k].set(x), carry[1], record(points, counts)
        )

    points = _locate_all(space, moves, chains)
    empty = jax.tree.map(lambda x: jnp.zeros((BLOCK, *x.shape)), record(points, nothing))
    return lax.fori_loop(0, count, keep, (points, empty))[1]


def _sweep(
    space: Space, moves: Moves, points: _Point, key: Array, number: Array
) -> tuple[_Point, Array]:
    size, dimension = points.chain.theta.shape
    normal_key, uniform_key, local_key, jump_key = jax.random.split(key, 4)
    normal = jax.random.normal(normal_key, (2 * size, dimension + WALK_DEGREES))
    mixing = jnp.mean(normal[:size, dimension:] ** 2, axis=1, keepdims=True)
    normal = normal[:, :dimension]
    proposed = points.chain.theta + normal[:size] @ moves.walk_root.T * lax.rsqrt(mixing)
    walking = jnp.asarray(True)

    if moves.mixture is not None:
        walking = number % _WALK_EVERY == 0
        choice, length = jax.random.uniform(uniform_key, (2, 2 * size))
        local_steps = _SHORTEST_STEP + (_LONGEST_STEP - _SHORTEST_STEP) * length
        steps = jnp.where(jnp.arange(2 * size) < size, local_steps, 1.0)
        log_parts = jnp.vstack([points.log_parts, jnp.tile(moves.mixture.log_shares, (size, 1))])
        z = jnp.pad(jnp.nan_to_num(points.z), ((0, size), (0, 0)))
        u = jax.vmap(moves.mixture.move)(choice, normal, log_parts, z, steps)
        mixed, _ = jax.vmap(space.coordinates.forward)(u)
        proposed = jnp.vstack([jnp.where(walking, proposed, mixed[:size]), mixed[size:]])

    candidates = _locate_all(
        space, moves, Chains(proposed, *jax.vmap(space.density.terms)(proposed))
    )
    local = jax.tree.map(lambda x: x[:size], candidates)
    points, moved = _decide(moves, local_key, points, local, symmetric=walking)
    jumped = jnp.zeros(size, dtype=bool)
    if moves.mixture is not None:
        jumps = jax.tree.map(lambda x: x[size:], candidates)
        points, jumped = _decide(moves, jump_key, points, jumps, symmetric=jnp.asarray(False))
    outside = jnp.isneginf(local.chain.log_prior)
    walks = jnp.full(size, walking)
    return points, jnp.stack([walks, moved & walks, moved, jumped, outside & walks])


def _decide(
    moves: Moves, key: Array, points: _Point, candidates: _Point, symmetric: Array
) -> tuple[_Point, Array]:
    """blackjax's Metropolis-Hastings step for each chain, on candidates already evaluated."""

    def log_target(point: _Point) -> Array:
        log_posterior = point.chain.log_likelihood + point.chain.log_prior
        reference = jnp.where(moves.heat < 1, (1 - moves.heat) * point.log_reference, 0.0)
        return moves.heat * log_posterior + reference

    def step(key: Array, point: _Point, candidate: _Point) -> tuple[_Point, Array]:
        state, info = build_rmh()(
            key,
            RWState(point, log_target(point)),
            log_target,
            lambda key, position: candidate,
            lambda old, new: jnp.where(symmetric, 0.0, new.position.log_proposal),
        )
        return state.position, info.is_accepted

    return jax.vmap(step)(jax.random.split(key, len(points.u)), points, candidates)


@jax.jit
def _locate_all(space: Space, moves: Moves, chains: Chains) -> _Point:
    def locate(chain: Chains) -> _Point:
        if moves.mixture is None:
            return _Point(chain, *[jnp.zeros(())] * 5)
        u = space.coordinates.inverse(chain.theta)
        _, log_jacobian = space.coordinates.forward(u)
        z, log_proposal, log_parts = moves.mixture.locate(u)
        log_reference = -0.5 * jnp.sum(
            (moves.reference_inverse_root @ (u - moves.reference_mean)) ** 2
        )
        return _Point(
            chain, u, z, log_parts, log_proposal - log_jacobian, log_reference - log_jacobian
        )

    return jax.vmap(locate)(chains)
