"""Metropolis-Hastings sweeps for groups of chains.

A sweep is one local move and then one jump, an independent draw from the fitted mixture. Every
fourth local move is the Student-t random walk; the others are Crank-Nicolson steps in the
mixture's geometry, which free a chain from a place that the mixture underrates. Without jumps,
a sweep is the random walk alone, and blackjax's kernel calls the proposal and the density itself.
"""

import inspect
from operator import attrgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erfinv

from eccc_jax.inference.mcmc.mixture import Mixture
from eccc_jax.inference.mcmc.space import Space
from eccc_jax.runtime.batches import fitting, in_turns
from eccc_jax.runtime.compiling import compiled, computed_once
from eccc_jax.runtime.devices import chains_in_a_call
from eccc_jax.runtime.seeds import key_data

BLOCK = 16
"""The most draws that one call keeps for each chain."""

WALK_DEGREES = 5
_WALK_EVERY = 4
_SHORTEST_STEP, _LONGEST_STEP = 0.15, 0.9
_FINEST_STEP = 0.01
"""On posteriors with thin ridges, a third of the steps are shorter, down to this length.

A ridge can narrow into a spike, which longer steps would not enter.
"""
_SIMD_WIDTH = 8
"""A core processes this many numbers at once, and any remainder of a row one by one."""
_FROM, _UP_TO = 3.0, 16.0
"""Between these distances from the mean, in sd, the tail weight grows as their square."""
_STRONGEST = 0.5
_TAILS_TO_BULK = 1 / 4


class Chains(NamedTuple):
    """The state of each chain: the padded theta and its two log densities."""

    theta: Any
    log_likelihood: Any
    log_prior: Any


class TailWeight(NamedTuple):
    """The weight 1 + strength * (the sum over parameters of squared z-scores in excess of 9).

    It pushes the warm-up into the tails, so that the proposals learn them. A corner with a
    hundredth of the probability can make most of a parameter's variance. Without the weight it
    would hold one chain in a hundred, too few to fit a proposal to, and could lose even those by
    chance. The weight is a pytree, and takes the padded theta.
    """

    centre: np.ndarray
    inverse_sd: np.ndarray
    strength: float

    @classmethod
    def none(cls, size: int) -> "TailWeight":
        return cls(np.zeros(size), np.zeros(size), 0.0)

    @classmethod
    def of(cls, thetas: np.ndarray, weights: np.ndarray) -> "TailWeight":
        """Build the tail weight for the distribution of these draws, whose `weights` sum to 1."""
        centre = weights @ thetas
        sd = np.sqrt(weights @ (thetas - centre) ** 2)
        unit = cls(centre, 1 / np.where(sd > 0, sd, np.inf), 1.0)
        excess = weights @ (unit(thetas) - 1)
        strength = _TAILS_TO_BULK / max(excess, _TAILS_TO_BULK / _STRONGEST)
        return unit._replace(strength=float(strength))

    def __call__(self, thetas: Any) -> Any:
        squares = ((thetas - self.centre) * self.inverse_sd) ** 2
        return 1 + self.strength * (squares.clip(_FROM**2, _UP_TO**2) - _FROM**2).sum(-1)


class TemperedTarget(NamedTuple):
    """The density to sample: tail_weight x posterior^beta x reference^(1 - beta).

    `beta` is the inverse temperature, and the reference is a normal in the unconstrained space.
    """

    beta: float
    reference_mean: np.ndarray
    reference_inverse_root: np.ndarray
    tail_weight: TailWeight

    @classmethod
    def at_posterior(cls, size: int) -> "TemperedTarget":
        return cls(1.0, np.zeros(size), np.zeros((size, size)), TailWeight.none(size))


class Moves(NamedTuple):
    """The proposals and the tempered target. The plain random walk needs only `walk_root`."""

    walk_root: np.ndarray
    """A square root of the random walk's scale matrix c Omega_q, padded."""
    mixture: Mixture | None = None
    tempering: Any = None


class Trace(NamedTuple):
    """Kept draws, with axes (chains, draws), and counts over the sweeps that led to each."""

    chains: Chains
    u: Any
    log_ratio: Any
    """The log ratio of the posterior to the reference density."""
    walks: Any
    accepted_walks: Any
    accepted_locals: Any
    accepted_jumps: Any
    inadmissible: Any
    """The number of random-walk proposals that fell outside the admissible set."""


class _Noise(NamedTuple):
    """The random numbers of one sweep: those of every local move, then those of every jump."""

    keys: Array
    normal: Array
    component: Array
    """The uniform number that chooses the mixture component; `length` is uniform too."""
    length: Array
    """The number that sets the step length.

    Only local moves use it and `mixing`, which is a chi-square variable divided by its degrees of
    freedom.
    """
    mixing: Array


class _Point(NamedTuple):
    """A chain's state, with its unconstrained value and all densities that a step needs."""

    chain: Chains
    u: Array
    z: Array
    probs: Array
    log_proposal: Array
    log_ratio: Array
    log_target: Array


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

    Random numbers depend on the stream, the chain and the sweep alone. So the draws do not depend
    on how many chains share a call, on the number of cores, or on how a run is cut into calls.
    """
    total, key = len(chains.theta), key_data(*stream)

    def arguments(group: int, size: int) -> tuple:
        chain_ids = np.arange(group * size, (group + 1) * size) % total
        return space, moves, chains.theta[chain_ids], key, chain_ids, first, count, thin

    most = 1 if total == 1 and moves.mixture is None else chains_in_a_call(total)
    size = fitting(most, inspect.unwrap(sweeps), *arguments(0, most))
    traces = in_turns(lambda group: sweeps(*arguments(group, size)), range(-(-total // size)))
    return jax.tree.map(lambda *x: np.concatenate(x, 1)[:count, :total].swapaxes(0, 1), *traces)


def last(block: Chains) -> Chains:
    """Return the states at the end of a block of draws."""
    return Chains(*(x[:, -1] for x in block))


@compiled
def sweeps(
    space: Space,
    moves: Moves,
    thetas: Array,
    key: Array,
    chain_ids: Array,
    first: Array,
    count: Array,
    thin: Array,
) -> Trace:
    """Run the sweeps of `advance` for one group of chains; the result has axes (BLOCK, chains).

    The chains start with zero density, and an extra sweep, number -1, moves them to `thetas`. This
    avoids compiling a second copy of the density to evaluate the starting points.
    """
    fold_in = jax.vmap(jax.random.fold_in, (0, None))
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.wrap_key_data(key), chain_ids)

    def sweep(k: Array, carry: tuple[_Point, Array, Trace]) -> tuple[_Point, Array, Trace]:
        points, counts, trace = carry
        points, new = _sweep(space, moves, points, fold_in(keys, first + k), first + k, k < 0)
        counts = new + jnp.where(k % thin == 0, 0.0, counts)
        row = jnp.maximum(k, 0) // thin
        put = lambda rows, x: lax.dynamic_update_index_in_dim(rows, x, row, 0)  # noqa: E731
        return points, counts, jax.tree.map(put, trace, _record(points, counts))

    nowhere = jnp.full(len(thetas), -jnp.inf)
    chains = Chains(thetas, nowhere, nowhere)
    shapes = jax.eval_shape(jax.vmap(lambda chain: _locate(space, moves, chain)), chains)
    points = jax.tree.map(jnp.zeros_like, shapes)._replace(chain=chains, log_target=nowhere)
    counts = jnp.zeros((5, len(thetas)))
    empty = jax.tree.map(lambda x: jnp.zeros((BLOCK, *x.shape)), _record(points, counts))
    return lax.fori_loop(-1, count * thin, sweep, (points, counts, empty))[2]


def _record(points: _Point, counts: Array) -> Trace:
    return Trace(points.chain, points.u, points.log_ratio, *counts)


def _sweep(
    space: Space, moves: Moves, points: _Point, keys: Array, number: Array, starting: Array
) -> tuple[_Point, Array]:
    """Run one sweep, and return the new points and this sweep's counts for `Trace`."""
    size, dimension = points.chain.theta.shape
    if moves.mixture is None:
        return _walk(space, moves, points, _noise(keys, 1, dimension), starting)
    noise = _noise(keys, 2, dimension)
    steps = _student_t(moves, noise.normal[:size], noise.mixing)
    proposed = points.chain.theta + jnp.where(starting, 0.0, steps)
    walking = starting | (number % _WALK_EVERY == 0)
    u = _mixture_moves(moves.mixture, points, noise, space.transform.untransformed.any())
    mixed, _ = jax.vmap(space.transform.forward)(u)
    local = jnp.where(walking, proposed, mixed[:size])
    proposed = jnp.vstack([local, jnp.where(starting, proposed, mixed[size:])])

    evaluate = jax.vmap(lambda x: _locate(space, moves, Chains(x, *space.density.terms(x))))
    candidates = evaluate(proposed)
    in_turn = jax.tree.map(lambda x: x.reshape(2, size, *x.shape[1:]), candidates)
    symmetric = jnp.array([walking, False])
    points, accepted = lax.scan(_step, points, (noise.keys, in_turn, symmetric))
    walks, outside = jnp.full(size, walking), jnp.isneginf(candidates.chain.log_prior[:size])
    return points, jnp.stack([walks, walks & accepted[0], *accepted, walks & outside])


def _walk(
    space: Space, moves: Moves, points: _Point, noise: _Noise, starting: Array
) -> tuple[_Point, Array]:
    """Run a sweep without jumps: blackjax's random walk, on the posterior, with Student-t steps."""
    from blackjax.mcmc import random_walk

    kernel = random_walk.build_additive_step()

    def one_chain(key: Array, point: _Point, normal: Array, mixing: Array) -> tuple[_Point, Array]:
        evaluated = []  # The kernel keeps only the sum of the two terms, and the trace needs both.

        def log_posterior(theta: Array) -> Array:
            evaluated.append(terms := space.density.terms(theta))
            return jnp.add(*terms)

        def step(_key: Array, _theta: Array) -> Array:
            return jnp.where(starting, 0.0, _student_t(moves, normal, mixing))

        state = random_walk.RWState(point.chain.theta, point.log_target)
        state, info = kernel(key, state, log_posterior, step)
        (terms,), moved = evaluated, info.is_accepted
        kept = (jnp.where(moved, new, old) for new, old in zip(terms, point.chain[1:], strict=True))
        point = point._replace(chain=Chains(state.position, *kept), log_target=state.logdensity)
        return point, jnp.array([True, moved, moved, False, jnp.isneginf(terms[1])])

    return jax.vmap(one_chain, out_axes=(0, 1))(noise.keys[0], points, noise.normal, noise.mixing)


def _student_t(moves: Moves, normal: Array, mixing: Array) -> Array:
    """Make the random walk's step for one chain, or for a row of each."""
    return normal @ moves.walk_root.T * lax.rsqrt(mixing)[..., None]


def _noise(keys: Array, kinds: int, dimension: int) -> _Noise:
    """Draw a sweep's random numbers, by splitting one row of random bits for each chain.

    A call of `jax.random` for each field would compile a generator, and run a loop, for each.
    """
    ends = np.cumsum([kinds, kinds * dimension, kinds, 1, WALK_DEGREES])
    width = -(-ends[-1] // _SIMD_WIDTH) * _SIMD_WIDTH
    bits = jax.vmap(lambda key: jax.random.bits(key, (width,), jnp.uint64))(keys)
    uniform = ((bits >> 12) + 0.5) / 2**52
    words = bits[:, :kinds].T[..., None].astype(jnp.uint32)
    normal = np.sqrt(2) * erfinv(2 * uniform - 1)
    words, uniform, normal = computed_once((words, uniform, normal))
    _, _, component, length, *_ = jnp.split(uniform, ends, 1)
    _, steps, _, _, spare, _ = jnp.split(normal, ends, 1)
    return _Noise(
        jax.random.wrap_key_data(words, impl="philox2x32"),  # It compiles fastest.
        jnp.vstack(jnp.split(steps, kinds, 1)),
        component.T.ravel(),
        length.ravel(),
        jnp.mean(spare**2, 1),
    )


def _mixture_moves(mixture: Mixture, points: _Point, noise: _Noise, on_ridges: Any) -> Array:
    """Propose a local step of random length for each chain, followed by a jump for each."""
    size = len(points.z)
    lengths = _SHORTEST_STEP + (_LONGEST_STEP - _SHORTEST_STEP) * noise.length
    fine = _FINEST_STEP * jnp.exp(3 * np.log(30) * noise.length)
    lengths = jnp.where(on_ridges & (noise.length < 1 / 3), fine, lengths)
    lengths = jnp.pad(lengths, (0, size), constant_values=1.0)
    probs = jnp.vstack([points.probs, jnp.tile(mixture.component_probs, (size, 1))])
    z = jnp.pad(points.z, ((0, size), (0, 0)))
    return jax.vmap(mixture.move)(noise.component, noise.normal, probs, z, lengths)


def _step(points: _Point, offer: tuple[Array, _Point, Array]) -> tuple[_Point, Array]:
    """Take one step of every chain with blackjax's Metropolis-Hastings kernel.

    A jump does not depend on the local move before it, so both proposals of a sweep were evaluated
    in one pass over the data. The kernel reads their densities from the points.
    """
    from blackjax.mcmc import random_walk  # It is slow to import, and cached code does not need it.

    keys, candidates, symmetric = offer
    kernel = random_walk.build_rmh()

    def log_proposal(_: random_walk.RWState, to: random_walk.RWState) -> Array:
        # A Crank-Nicolson move is reversible for the mixture, so it has the ratio of a jump.
        return jnp.where(symmetric, 0.0, to.position.log_proposal)

    def one_chain(key: Array, point: _Point, candidate: _Point) -> tuple[_Point, Array]:
        log_target = attrgetter("log_target")
        state = random_walk.init(point, log_target)
        state, info = kernel(key, state, log_target, lambda *_: candidate, log_proposal)
        return state.position, info.is_accepted

    return jax.vmap(one_chain)(keys, points, candidates)


def _locate(space: Space, moves: Moves, chain: Chains) -> _Point:
    log_posterior = chain.log_likelihood + chain.log_prior
    if moves.mixture is None:
        return _Point(chain, *[jnp.zeros(())] * 6)._replace(log_target=log_posterior)
    u = space.transform.inverse(chain.theta)
    _, log_jacobian = space.transform.forward(u)
    z, log_proposal, probs = moves.mixture.locate(u)
    beta, mean, inverse_root, tail_weight = moves.tempering
    log_reference = -0.5 * jnp.sum((inverse_root @ (u - mean)) ** 2) - log_jacobian
    tempered = beta * log_posterior + jnp.where(beta < 1, (1 - beta) * log_reference, 0)
    log_target = tempered + jnp.log(tail_weight(chain.theta))
    log_ratio = log_posterior - log_reference
    return _Point(chain, u, z, probs, log_proposal - log_jacobian, log_ratio, log_target)
