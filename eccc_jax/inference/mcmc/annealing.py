"""Importance ratios for the evidence of a posterior that no fitted proposal overlaps.

Paths of Hamiltonian steps anneal from a normal that is fitted to the draws to the posterior (Neal,
2001), and others from posterior draws back to the normal. A path's log weight stands where the log
ratio of the kernel to a proposal does, so the same estimators apply (Crooks, 1999).
"""

import math
from collections.abc import Callable

import numpy as np

from eccc_jax.inference.mcmc import hmc
from eccc_jax.inference.mcmc.metropolis import BLOCK
from eccc_jax.inference.mcmc.progress import Pace
from eccc_jax.inference.mcmc.space import Space
from eccc_jax.model.target import Target

_PATHS, _MOST_ROUNDS = 48, 5
"""Each round runs this many paths in each direction."""
_MOST_FITTED = 1_024
_MOST_GAP = 4.0
"""The log weights of the two directions differ by about their variance. Past this gap, too few
paths of one direction look like those of the other."""
_PRECISE, _USEFUL = 0.07, 0.2
_PATIENCE = 4
"""Annealing aims for the first error with as many iterations as the run took, and for the second
with this many times as many."""
_LEAST_ITERATIONS = 2_048

Ratios = tuple[np.ndarray, np.ndarray]
"""Log weights of the paths from posterior draws, as (1, paths), and of those from the normal."""


def log_ratios(
    target: Target,
    thetas: np.ndarray,
    tuning: hmc.Tuned,
    iterations: int,
    seed: int,
    error: Callable[[Ratios], float],
) -> Ratios:
    """Run paths until their `error` is small, or they have taken too long.

    `thetas` has axes (chains, draws, free parameters), and took `iterations` in all chains. The
    first half of each chain fits the normal, and paths start from the second half.
    """
    paths = _Paths(target, thetas, tuning, seed)
    iterations = max(iterations, _LEAST_ITERATIONS)
    longest, length = _PATIENCE * iterations // (4 * _PATHS), 1
    while (gap := _gap(ratios := paths.run(length, 0))) > _MOST_GAP and length < longest:
        length = min(math.ceil(length * gap / 1.5), longest)
    for done in range(1, min(_MOST_ROUNDS, len(paths.starts) // _PATHS)):
        se, spent = error(ratios), 2 * _PATHS * length * done / iterations
        if se < _PRECISE or spent > _PATIENCE or (se < _USEFUL and spent > 1):
            break
        back, forth = zip(ratios, paths.run(length, done), strict=True)
        ratios = np.hstack(back), np.hstack(forth)
    return ratios


def _gap(ratios: Ratios) -> float:
    back, forth = ratios
    inside = forth[np.isfinite(forth)]
    return float(np.median(back) - np.median(inside)) if len(inside) else 1e9


class _Paths:
    def __init__(self, target: Target, thetas: np.ndarray, tuning: hmc.Tuned, seed: int) -> None:
        self.space, self.step, self.seed = Space.of(target, for_gradients=True), tuning.step, seed
        self.rng, size = np.random.default_rng([seed, 4]), thetas.shape[2]
        self.pace = Pace("Annealing for the evidence", "It ends sooner if its error is small.")
        self.done = self.planned = 0

        def spread_over(draws: np.ndarray, most: int) -> np.ndarray:
            rows = np.concatenate(draws)
            rows = rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]
            return self.space.to_unconstrained(target.parameters.pad(rows))[:, :size]

        early, late = np.array_split(thetas, 2, axis=1)
        w = tuning.geometry.inverse(spread_over(early, _MOST_FITTED))
        gradients = hmc.evaluate(self.space, tuning.geometry, w).gradient[:, 0]
        skewed = target.transform.non_gaussian[:size]
        self.geometry = tuning.geometry.refitted(w, gradients - w, skewed)
        self.starts = self.geometry.inverse(spread_over(late, _PATHS * _MOST_ROUNDS))

    def run(self, length: int, number: int) -> Ratios:
        """Run round `number` of the paths that pass `length` - 1 densities on their way."""
        betas = np.sin(np.pi / 2 * np.arange(length + 1) / length) ** 2
        widths, size = np.diff(betas), self.starts.shape[1]
        posterior = self.starts[number :: max(len(self.starts) // _PATHS, 1)][:_PATHS]
        normal = self.rng.normal(size=(_PATHS, size))
        self.planned = self.done + 2 * (length - 1) * (_MOST_ROUNDS - number)
        back = self._along(posterior, betas[-2:0:-1], (length, number, 0)) @ widths[::-1]
        forth = self._along(normal, betas[1:-1], (length, number, 1)) @ widths
        volume = np.linalg.slogdet(self.geometry.root)[1]
        return back[None] + volume, np.where(np.isnan(forth), -np.inf, forth) + volume

    def _along(self, w: np.ndarray, betas: np.ndarray, stream: tuple[int, ...]) -> np.ndarray:
        """Return each path's log ratios: at its start, and after a trajectory at each beta."""
        ratios = []
        for first in range(0, max(len(betas), 1), BLOCK):
            own = betas[first : first + BLOCK]
            steps = np.full(len(own), self.step)
            trace = hmc.advance(
                self.space, self.geometry, w, (self.seed, 4, *stream), first, steps, 1, own
            )
            w = trace.w[:, -1]
            ratios.append(trace.log_ratio[:, bool(first) :])
            self.done += len(own)
            self.pace.at(self.done, self.planned)
        return np.hstack(ratios)
