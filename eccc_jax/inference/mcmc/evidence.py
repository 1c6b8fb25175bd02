"""The marginal likelihood of a model, from posterior draws."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array

from eccc_jax.exceptions import ModelError, check_choice
from eccc_jax.inference.mcmc import estimators
from eccc_jax.inference.mcmc.metropolis import WALK_DEGREES
from eccc_jax.inference.mcmc.mixture import Mixture
from eccc_jax.inference.mcmc.mixture_fit import fit_mixture
from eccc_jax.inference.mcmc.space import Space
from eccc_jax.inference.mcmc.warmup import square_root
from eccc_jax.messages import Advice
from eccc_jax.model.distributions import student_t_log_density
from eccc_jax.model.target import Target
from eccc_jax.runtime.batches import batched
from eccc_jax.runtime.devices import on_device
from eccc_jax.runtime.seeds import resolve_seed
from eccc_jax.runtime.threads import single_threaded_blas

METHODS = ("chib-jeliazkov", "random-walk", "bridge")
_MOST_DRAWS = 65_536
_LEAST_DRAWS = 100
_WALK_PROPOSALS = 65_536
_PROPOSALS_A_PARAMETER = 512
_USEFUL_ERROR = 0.3
_HARMLESS_GAP = 0.05

_ValueAndError = tuple[float, float]


@dataclass(frozen=True)
class Evidence:
    """A log marginal likelihood with its Monte Carlo error, from `Posterior.evidence`.

    The difference between the values of two models on the same data is their log Bayes factor.

    Attributes
    ----------
    value : float
        The natural logarithm of the marginal likelihood.
    se : float
        Its Monte Carlo standard error. If `second_opinion` disagrees, it is widened to their gap.
    method : str
        The estimator: "chib-jeliazkov", "bridge" or "random-walk".
    second_opinion : float
        The value by another estimator: bridge sampling, or Chib and Jeliazkov's if `method` is
        itself "bridge".
    doubt : str or None
        A warning that the two estimators disagree or that the error is above 0.3, or else None.
    """

    value: float
    se: float
    method: str
    second_opinion: float
    doubt: str | None

    def __str__(self) -> str:
        return f"log evidence {self.value:.3f} ± {self.se:.3f} ({self.method})"


def estimate_evidence(
    target: Target,
    thetas: np.ndarray,
    kernels: np.ndarray,
    method: str,
    proposal: Any,
    seed: int | None,
    proposals: int | None = None,
) -> Evidence:
    """Estimate the log evidence from posterior draws.

    `thetas` has axes (chains, draws, free parameters), and `kernels` is the log posterior kernel at
    each draw. `proposal` is the fitted mixture or, for "random-walk", the walk's scale matrix.
    """
    check_choice("method", method, METHODS)
    if kernels.size < _LEAST_DRAWS or kernels.shape[1] < 2:
        raise ModelError(f"The evidence needs at least {_LEAST_DRAWS} draws. ", Advice.EXTEND)
    constant = target.prior_constant
    with single_threaded_blas():
        draws = _Draws(target, thetas, kernels, np.random.default_rng([resolve_seed(seed), 4]))
        first = draws.bridge()
        if method == "random-walk":
            second = draws.walk(proposal, proposals)
        else:
            second = draws.independence(proposal)
    (value, se), (other, other_se) = (first, second) if method == "bridge" else (second, first)
    gap, warning = abs(value - other), None
    if not gap <= max(4 * math.hypot(se, other_se), _HARMLESS_GAP):
        warning = (
            f"Two estimators of the log evidence disagree by {gap:.2f}, beyond their errors of "
            f"{se:.2f} and {other_se:.2f}."
        )
        se = gap
    elif se > _USEFUL_ERROR:
        warning = f"The log evidence has a standard error of {se:.2f}, too large for close calls."
    total_se = math.hypot(se, constant.se)
    return Evidence(value - constant.value, total_se, method, other - constant.value, warning)


class _Draws:
    """Posterior draws in the unconstrained space, with their log kernel in that space."""

    def __init__(
        self, target: Target, thetas: np.ndarray, kernels: np.ndarray, rng: np.random.Generator
    ) -> None:
        self.target, self.space, self.rng = target, Space.of(target), rng
        every = max(min(kernels.size // _MOST_DRAWS, kernels.shape[1] // 64), 1)
        self.thetas, self.kernels = thetas[:, ::every], kernels[:, ::every]
        u = self.space.to_unconstrained(target.parameters.pad(np.concatenate(self.thetas)))
        self.u = u.reshape(*self.kernels.shape, -1)
        self.log_kernels = self.kernels + self.space.to_theta(u)[1].reshape(self.kernels.shape)

    def independence(self, mixture: Mixture) -> _ValueAndError:
        """Apply Chib and Jeliazkov's estimator with the frozen mixture as the proposal.

        With an independence proposal, theta* enters only through its ratio of kernel to proposal
        density, so the median of that ratio over the draws is used.
        """
        posterior, proposal = self._log_ratios(mixture, 0)
        return estimators.chib_jeliazkov(np.median(posterior), posterior, proposal, 0.0)

    def walk(self, scale: np.ndarray, count: int | None) -> _ValueAndError:
        """Apply Chib and Jeliazkov's estimator with the Student-t random walk, at the mean."""
        size, df, root = len(scale), WALK_DEGREES, square_root(scale)
        star = self.thetas.mean((0, 1))
        if not np.isfinite(self._kernel(star[None])):  # Only the unconstrained space is convex.
            star = self.space.to_theta(self.u.mean((0, 1))[None])[0][0, :size]
        log_star = self._kernel(star[None])[0]

        distances = (((self.thetas - star) @ np.linalg.inv(root).T) ** 2).sum(-1)
        log_q = student_t_log_density(distances, df, df, size) - np.linalg.slogdet(root)[1]

        count = count or _WALK_PROPOSALS
        normal = self.rng.normal(size=(count, size))
        steps = normal * np.sqrt(df / self.rng.chisquare(df, (count, 1)))
        proposed = self._kernel(star + steps @ root.T)
        if not np.isfinite(proposed).any():
            raise ModelError(
                "No random-walk proposal was admissible. Use a smaller proposal scale."
            )
        return estimators.chib_jeliazkov(log_star, self.kernels, proposed, log_q)

    def bridge(self) -> _ValueAndError:
        """Fit a new mixture to the first quarter of the draws, and bridge-sample with the rest."""
        cut = -(-self.u.shape[1] // 4)
        early, log_kernels = np.concatenate(self.u[:, :cut]), self.log_kernels[:, :cut].ravel()
        mixture = fit_mixture(early, log_kernels, self.target.transform, len(early) / 4, self.rng)
        return estimators.bridge(*self._log_ratios(mixture, cut))

    def _kernel(self, thetas: np.ndarray) -> np.ndarray:
        return np.add(*self.space.evaluate(self.target.parameters.pad(thetas)))

    def _log_ratios(self, mixture: Mixture, cut: int) -> tuple[np.ndarray, np.ndarray]:
        """Return log(kernel / mixture) at posterior draws from `cut` on, and at mixture draws."""
        mixture, kernels = on_device(mixture), self.log_kernels[:, cut:]
        log_q = _log_mixture(mixture, np.concatenate(self.u[:, cut:]))
        posterior = kernels - log_q.reshape(kernels.shape)
        count = max(_PROPOSALS_A_PARAMETER * self.u.shape[2], kernels.size // 2)
        normal = self.rng.normal(size=(count, self.u.shape[2]))
        u = _draw(mixture, np.column_stack([self.rng.random(count), normal]))
        proposal = self.space.at(u) - _log_mixture(mixture, u)
        return posterior, np.where(np.isnan(proposal), -np.inf, proposal)


@batched
def _log_mixture(mixture: Mixture, u: Array) -> Array:
    return mixture.locate(u)[1]


_draw = batched(Mixture.draw)
