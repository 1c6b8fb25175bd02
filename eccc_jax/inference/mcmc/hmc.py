"""Hamiltonian Monte Carlo for groups of chains, with blackjax's kernel.

The chains move in the coordinates of a `Geometry`, in which the mass matrix is the identity. Each
trajectory has a random duration and step size. The same program draws from the posterior, and from
the densities between it and a standard normal that the evidence anneals through.
"""

import inspect
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from eccc_jax.inference.mcmc.geometry import Geometry
from eccc_jax.inference.mcmc.metropolis import BLOCK, Chains
from eccc_jax.inference.mcmc.space import Space
from eccc_jax.runtime import devices
from eccc_jax.runtime.batches import fitting, in_turns
from eccc_jax.runtime.compiling import compiled
from eccc_jax.runtime.seeds import key_data

_DURATIONS = 0.8, 2.4
"""A trajectory's duration is in this range. On a standard normal, π/2 forgets the start."""
_STEPS = 0.6, 1.2
"""The step size is scaled by a factor in this range, so that no narrow corner holds a chain."""
_MOST_STEPS = 128


class Tuned(NamedTuple):
    """The result of warm-up, which is frozen before the first kept draw."""

    geometry: Geometry
    step: float


class Trace(NamedTuple):
    """Draws with axes (chains, draws), of which the first is the start."""

    w: Any
    log_ratio: Any
    """The log of the posterior kernel in w over the normal density, without log |det root|."""
    gradient: Any
    """The gradient of that ratio."""
    chains: Chains
    at_draw: Any
    """The energy, and whether the trajectory diverged, at the last iteration before each draw."""
    sums: Any
    """The acceptance probability, divergences and steps, summed over each draw's iterations."""


def advance(
    space: Space,
    geometry: Geometry,
    w: np.ndarray,
    stream: tuple[int, ...],
    first: int,
    steps: np.ndarray,
    thin: int = 1,
    betas: np.ndarray | None = None,
) -> Trace:
    """Keep a draw of each chain for each of at most `BLOCK` step sizes, `thin` iterations apart.

    The density is posterior^beta x normal^(1 - beta), with one beta for each draw, by default 1.
    Random numbers depend on the stream, the chain and the number of the iteration alone. Without
    `betas`, all chains share each trajectory's length, so that none waits for another.
    """
    total, count, key = len(w), len(steps), key_data(*stream)
    plan = np.ones((BLOCK + 1, 2))
    plan[:, 0] = 0.0
    plan[1 : count + 1] = np.column_stack([steps, np.ones(count) if betas is None else betas])

    def arguments(start: int, size: int) -> tuple:
        ids = np.arange(start, start + size) % total
        return space, geometry, plan, w[ids], key, ids, first, count, thin, betas is None

    # A core's SIMD instructions already run along time, so a CPU gains nothing from a group.
    most = min(total, devices.GPU_BATCH) if devices.accelerated() else 1
    size = fitting(most, inspect.unwrap(trajectories), *arguments(0, most))
    traces = in_turns(lambda start: trajectories(*arguments(start, size)), range(0, total, size))
    return jax.tree.map(lambda *x: np.concatenate(x)[:total, : count + 1], *traces)


def evaluate(space: Space, geometry: Geometry, w: np.ndarray) -> Trace:
    """Return the trace that holds only the start of each chain."""
    return advance(space, geometry, w, (0,), 0, np.empty(0))


def statistics(trace: Trace, step: float, thin: int) -> dict[str, np.ndarray]:
    """Name the sampler's statistics of the draws after the start, as ArviZ does."""
    energy, diverged = np.moveaxis(trace.at_draw[:, 1:], 2, 0)
    acceptance, divergences, steps = np.moveaxis(trace.sums[:, 1:], 2, 0) / thin
    return {
        "acceptance_rate": acceptance,
        "diverging": diverged > 0,
        "divergence_rate": divergences,
        "n_steps": steps,
        "energy": energy,
        "step_size": np.full_like(energy, step),
    }


@compiled
def trajectories(
    space: Space,
    geometry: Geometry,
    plan: Array,
    w: Array,
    key: Array,
    chain_ids: Array,
    first: Array,
    count: Array,
    thin: Array,
    in_step: Array,
) -> Trace:
    """Run `advance` for one group of chains. Each row of `plan` has a step size and a beta.

    An extra iteration, number -1, takes one step of size zero from a state of zero density. This
    avoids compiling a second copy of the density to evaluate the starting points.
    """
    import blackjax  # Slow to import, and a cached program does not need it.

    kernel, size = blackjax.hmc.build_kernel(), w.shape[1]

    def log_normal(w: Array) -> Array:
        return -(w @ w + size * np.log(2 * np.pi)) / 2

    @jax.jit
    def to_theta(w: Array) -> tuple[Array, Array]:
        u, slopes = geometry.forward(w)
        theta, log_jacobian = space.transform.forward(space.padded(u))
        return theta, log_jacobian + jnp.log(slopes).sum()

    def iterate(chain: Array, k: Array, carry: tuple[tuple, Trace]) -> tuple[tuple, Trace]:
        (w, ratio, gradient), trace = carry
        row = k // thin + 1
        step, beta = plan[row]

        def log_density(w: Array) -> Array:
            theta, log_jacobian = to_theta(w)
            return beta * (space.density(theta) + log_jacobian) + (1 - beta) * log_normal(w)

        both = jax.random.split(jax.random.fold_in(jax.random.wrap_key_data(key), first + k))
        for_length, for_kernel = map(
            jax.random.fold_in, both, (jnp.where(in_step, 0, chain), chain)
        )
        ends = np.transpose([_DURATIONS, _STEPS])
        duration, factor = jax.random.uniform(for_length, (2,), float, *ends)
        steps = jnp.where(k < 0, 1, jnp.minimum(jnp.ceil(duration / step / factor), _MOST_STEPS))
        state = blackjax.mcmc.hmc.HMCState(w, beta * ratio + log_normal(w), beta * gradient - w)
        new, info = kernel(
            for_kernel, state, log_density, step * factor, jnp.ones(size), steps.astype(int)
        )
        end, value, slope = new
        moved = end, (value - log_normal(end)) / beta, (slope + end) / beta
        point = jax.tree.map(
            lambda *x: jnp.where(info.is_accepted, *x), moved, (w, ratio, gradient)
        )
        unmoved = info.momentum @ info.momentum / 2 - state.logdensity
        at_draw = jnp.array([jnp.where(info.is_accepted, info.energy, unmoved), info.is_divergent])
        sums = trace.sums[row] + jnp.array([info.acceptance_rate, info.is_divergent, steps])
        latest = Trace._make((*point, None, at_draw, sums))
        return point, jax.tree.map(lambda rows, x: rows.at[row].set(x), trace, latest)

    def describe(w: Array, ratio: Array) -> Chains:
        theta, log_jacobian = to_theta(w)
        log_prior = space.density.log_prior(theta)
        return Chains(theta, ratio + log_normal(w) - log_jacobian - log_prior, log_prior)

    def one_chain(chain: Array, w: Array) -> Trace:
        shapes = (size,), (), (size,), None, (2,), (3,)
        empty = Trace._make(x if x is None else jnp.zeros((BLOCK + 1, *x)) for x in shapes)
        start = (w, jnp.array(-jnp.inf), jnp.zeros(size)), empty
        trace = lax.fori_loop(-1, count * thin, lambda *x: iterate(chain, *x), start)[1]
        return trace._replace(chains=lax.map(lambda x: describe(*x), (trace.w, trace.log_ratio)))

    return jax.vmap(one_chain)(chain_ids, w)
