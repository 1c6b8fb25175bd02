"""Simulate many paths, shared evenly among the draws, one batch at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from eccc_jax.analysis.paths.filtering import count_draws
from eccc_jax.analysis.paths.moments import second_moments
from eccc_jax.limits import check_time
from eccc_jax.model.blocks import Blocks
from eccc_jax.model.recursion import Recursion
from eccc_jax.model.simulation import Given, Origin, generate
from eccc_jax.runtime.compiling import compiled
from eccc_jax.runtime.seeds import key_data
from eccc_jax.runtime.threads import in_parallel

_BATCH_VALUES = 2**20
_BATCH_PATHS = 2**11


class Scenarios(NamedTuple):
    """This simulates `paths` paths on demand. It gives the same ones each time, and keeps none."""

    recursion: Recursion
    p: Blocks
    origin: Origin
    given: Given
    paths: int
    seed: int

    @property
    def owners(self) -> np.ndarray:
        """Return the index of the draw that each path follows."""
        return np.arange(self.paths) * count_draws(self.p) // self.paths

    def returns(self, summary: Callable[[np.ndarray], np.ndarray] = np.asarray) -> np.ndarray:
        """Simulate the returns, with shape (paths, periods, N), or a summary of each path."""
        return np.concatenate(self._map(lambda _, returns, __: summary(returns)))

    def by_draw(self, paths: np.ndarray) -> list[np.ndarray]:
        return np.split(paths, np.bincount(self.owners).cumsum()[:-1])

    def covariances(self, paths: np.ndarray) -> np.ndarray:
        """Estimate the covariances of each draw's own paths: (draws, periods, N, N)."""
        centred = ((own - own.mean(0)).swapaxes(0, 1) for own in self.by_draw(paths))
        return np.array([x.mT @ x / x.shape[1] for x in centred])

    def shock_covariances(self) -> np.ndarray:
        """Average the conditional covariance over each draw's paths: (draws, periods, N, N)."""

        def by_draw(owners: np.ndarray, _: np.ndarray, covariances: np.ndarray) -> tuple:
            draws, firsts = np.unique(owners, return_index=True)
            return draws, np.add.reduceat(covariances, firsts)

        counts, n = np.bincount(self.owners), self.recursion.n
        total = np.zeros((len(counts), len(self.given.het), n, n))
        for draws, sums in self._map(by_draw):
            total[draws] += sums
        return total / counts[:, None, None, None]

    def _map(self, summary: Callable) -> list[Any]:
        """Call summary(owners, returns, conditional covariances) on each batch of paths."""
        periods, n = len(self.given.het), self.recursion.n
        check_time(
            f"Simulating {self.paths:,} paths of {periods:,} periods",
            self.paths * periods * n * (n + 4) * 1e-8,
            "Fewer or shorter ones are quicker.",
        )
        owners, size = self.owners, periods * n**2
        width = min(max(_BATCH_VALUES // size, 1), _BATCH_PATHS)

        def batch(first: int) -> Any:
            paths = np.arange(first, first + width) % self.paths
            p, origin = jax.tree.map(lambda x: x[owners[paths]], (self.p, self.origin))
            values = _run(self.recursion, p, origin, self.given, key_data(self.seed), paths)
            own = owners[first : first + width]
            return summary(own, *(x[: len(own)] for x in values))

        firsts = range(0, self.paths, width)
        # Unless the recursion is unrolled, its batched linear algebra has threads of its own.
        return in_parallel(batch, firsts) if self.recursion.unrolled else list(map(batch, firsts))


def shock_covariance(recursion: Recursion, p: Blocks, variance: Array, correlation: Array) -> Array:
    deviation = jnp.sqrt(variance)
    return second_moments(recursion, p, correlation) * jnp.outer(deviation, deviation)


@compiled
def _run(
    recursion: Recursion, p: Blocks, origin: Origin, given: Given, key: Array, paths: Array
) -> tuple[Array, Array]:
    def one(p: Blocks, origin: Origin, path: Array) -> tuple[Array, Array]:
        own = jax.random.fold_in(jax.random.wrap_key_data(key), path)
        errors = recursion.errors.draw(p, own, (len(given.het), recursion.n))
        returns, variance, correlation = generate(recursion, p, origin, given, errors)
        each_step = jax.vmap(shock_covariance, (None, None, 0, 0))
        return returns, each_step(recursion, p, variance, correlation)

    return jax.vmap(one)(p, origin, paths)
