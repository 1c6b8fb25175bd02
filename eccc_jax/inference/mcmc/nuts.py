"""The No-U-Turn sampler in the unconstrained space. Each compiled call runs one chain."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from eccc_jax.inference.mcmc.metropolis import BLOCK, Chains
from eccc_jax.inference.mcmc.space import Space
from eccc_jax.runtime.compiling import compiled
from eccc_jax.runtime.seeds import key_data
from eccc_jax.runtime.threads import in_parallel

_ACCEPTANCE = 0.95
_FIRST_STEP = 0.05


def inverse_mass(u: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Return the covariance of warm-up draws, with 1 for the padding, which is standard normal."""
    return np.atleast_2d(np.cov(np.where(active, u, 0.0).T)) + np.diag(~active + 1e-12)


def adapt(
    space: Space, mass: np.ndarray, chains: Chains, stream: tuple[int, ...], iterations: int
) -> tuple[Chains, float]:
    """Adapt the step size, and return the chains' states and their median step size."""
    u, step, _ = _run(space, mass, _FIRST_STEP, chains, stream, 0, 1, iterations, adapting=True)
    return Chains(*(x[:, 0] for x in _states(space, u))), float(np.median(step))


def advance(
    space: Space,
    mass: np.ndarray,
    step: float,
    chains: Chains,
    stream: tuple[int, ...],
    first: int,
    count: int,
    thin: int,
) -> tuple[Chains, dict[str, np.ndarray]]:
    """Keep `count` <= BLOCK draws of each chain, and return them with their statistics.

    `diverging`, `energy` and `tree_depth` refer to the trajectory that gave the draw. The other
    statistics are means over the draw's `thin` iterations.
    """
    u, _, sums = _run(space, mass, step, chains, stream, first, count, thin, adapting=False)
    acceptance, divergences, leapfrogs, last_diverged, energy, depth = np.moveaxis(sums, 2, 0)
    return _states(space, u), {
        "acceptance_rate": acceptance / thin,
        "diverging": last_diverged > 0,
        "divergence_rate": divergences / thin,
        "n_steps": leapfrogs / thin,
        "energy": energy,
        "tree_depth": depth.astype(int),
        "step_size": np.full_like(energy, step),
    }


def _run(
    space: Space,
    mass: np.ndarray,
    step: float,
    chains: Chains,
    stream: tuple[int, ...],
    first: int,
    count: int,
    thin: int,
    adapting: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    starts = space.to_unconstrained(chains.theta)

    def one(k: int) -> tuple[np.ndarray, ...]:
        key = key_data(*stream, k)
        return trajectories(space, mass, step, starts[k], key, first, count, thin, adapting)

    u, steps, sums = map(np.array, zip(*in_parallel(one, range(len(starts))), strict=True))
    return u[:, :count], steps, sums[:, :count]


def _states(space: Space, u: np.ndarray) -> Chains:
    thetas, _ = space.to_theta(u.reshape(-1, u.shape[2]))
    densities = (x.reshape(u.shape[:2]) for x in space.evaluate(thetas))
    return Chains(thetas.reshape(u.shape), *densities)


@compiled
def trajectories(
    space: Space,
    mass: Array,
    step: Array,
    u: Array,
    key: Array,
    first: Array,
    count: Array,
    thin: Array,
    adapting: Array,
) -> tuple[Array, Array, Array]:
    """Run one chain; return its draws of u, its averaged step size and each draw's statistics.

    The statistics are summed over the iterations that led to the draw.
    """
    import blackjax  # Slow to import, and a cached program does not need it.
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    key = jax.random.wrap_key_data(key)
    active = space.transform.active
    kernel = blackjax.nuts.build_kernel()
    begin_averaging, average, averaged_step = dual_averaging_adaptation(_ACCEPTANCE)

    @jax.jit
    def log_density(u: Array) -> Array:
        value = space.unconstrained_log_density(u) - 0.5 * jnp.sum(jnp.where(active, 0.0, u) ** 2)
        return jnp.where(jnp.isfinite(value), value, -jnp.inf)

    def iterate(k: Array, carry: Any) -> Any:
        state, averaging, draws, sums = carry
        size = jnp.where(adapting, jnp.exp(averaging.log_step_size), step)
        state, info = kernel(jax.random.fold_in(key, first + k), state, log_density, size, mass)
        summed = jnp.array([info.acceptance_rate, info.is_divergent, info.num_integration_steps])
        of_draw = jnp.array([info.is_divergent, info.energy, info.num_trajectory_expansions])
        statistics = jnp.append(summed, jnp.where(k % thin == thin - 1, of_draw, 0.0))
        averaging = average(averaging, info.acceptance_rate)
        draws = draws.at[k // thin].set(state.position)
        return state, averaging, draws, sums.at[k // thin].add(statistics)

    state = blackjax.nuts.init(jnp.where(active, u, 0.0), log_density)
    carry = state, begin_averaging(step), jnp.tile(u, (BLOCK, 1)), jnp.zeros((BLOCK, 6))
    _, averaging, draws, sums = lax.fori_loop(0, count * thin, iterate, carry)
    return draws, jnp.where(count * thin >= 20, averaged_step(averaging), step), sums
