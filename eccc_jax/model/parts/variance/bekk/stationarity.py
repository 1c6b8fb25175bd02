"""Stationarity of BEKK: the map X -> A X A' + G X G' / 2 + B X B' must shrink every matrix.

That defines the admissible set. The half is exact on the diagonal of E n n', which is all that
counts in the diagonal form. In the full form with G, the persistence is that of `moments`, and
can lie on either side of this map's radius. Coefficients are matrices or, if diagonal, vectors.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special
from scipy.linalg import lapack

from eccc_jax.exceptions import ModelError
from eccc_jax.model.distributions import LogIntegral, PriorDensity
from eccc_jax.model.joint_constraints import FitWarning, Inequalities, JointConstraint, MLEPoint
from eccc_jax.model.normalising import BATCH, lattice, log_mean, sample
from eccc_jax.model.parts.variance.bekk import moments
from eccc_jax.model.parts.variance.bekk.bijector import Householder
from eccc_jax.model.parts.variance.stationarity.constraint import boundary_warning

WEIGHTS = {"A": 1.0, "G": 0.5, "B": 1.0}

_RADIUS = "the spectral radius of A⊗A + G⊗G/2 + B⊗B"
_MOST_EXPLOSIVE = 0.025
"""A posterior gets a warning once this share of its draws is explosive."""


def operator(matrices: dict[str, Any]) -> Any:
    """Return the map as a matrix that acts on lower triangles. It takes NumPy or JAX arrays."""
    return sum(WEIGHTS[key] * moments.congruence(m) for key, m in matrices.items())


def radius(matrices: dict[str, np.ndarray]) -> np.ndarray:
    return np.abs(np.linalg.eigvals(operator(matrices))).max(-1)


def own_persistence(vectors: dict[str, Any]) -> Any:
    """Return the persistence of each series in the diagonal form."""
    return sum(WEIGHTS[key] * x**2 for key, x in vectors.items())


class SquareStationarity(JointConstraint):
    """Stationarity of the full and the diagonal form.

    It is a hard boundary for the sampler, because a map onto this set would bend the posterior.
    """

    label = "stationarity"
    ordinary = True

    def check(self, theta: np.ndarray, cap: float) -> None:
        if (value := self._radius(theta)) >= cap:
            name = _RADIUS if self._approximate else f"the persistence ({_RADIUS})"
            raise ModelError(f"At these values, {name} is {value:.6g}; it must be below {cap:g}.")

    def whitening_bijector(self, covariance: np.ndarray) -> Householder | None:
        several = self._full and self.parameters.n > 1
        return Householder.of(self.parameters, covariance) if several else None

    def explosion_warning(self, thetas: np.ndarray) -> str | None:
        if not self._approximate:
            return None
        rates = self._persistence(thetas)
        if (share := np.mean(rates >= 1)) < _MOST_EXPLOSIVE:
            return None
        value = f"1 or more in {share:.0%} of the draws" if len(rates) > 1 else f"{rates[0]:.4f}"
        return (
            f"The covariances are explosive, with a persistence of {value}. Long-run "
            "variances are then infinite, and forecasts grow without limit. A full asymmetric "
            f"BEKK allows this, because only {_RADIUS} is kept below 1. Drop the asymmetry, or "
            "use the diagonal form."
        )

    def log_integrals(self, priors: Sequence[Any], cap: float) -> Iterator[LogIntegral]:
        """Estimate the integral from the share of the prior's own draws that are stationary."""
        positions, lower = self.constrained, self.parameters.lower
        built_in = [k for k in positions if isinstance(priors[k], PriorDensity)]

        def hits(seed: int) -> np.ndarray:
            theta = np.zeros((BATCH, len(priors)))
            normal = special.ndtri(lattice(len(positions), seed))
            for k, z in zip(positions, normal.T, strict=True):
                if k in built_in:
                    theta[:, k] = math.sqrt(priors[k].variance) * (abs(z) if lower[k] == 0 else z)
                else:
                    theta[:, k] = sample(priors[k], seed, k)
            return (theta >= lower)[:, positions].all(1) & (self._radius(theta) < cap)

        if positions:
            share = log_mean(hits, "A, G and B")
            constant = sum(priors[k].log_constant - math.log(2) * (lower[k] == 0) for k in built_in)
            yield LogIntegral(share.value + constant, share.se)

    def inequalities(self, positions: np.ndarray, cap: float) -> Inequalities:
        if self._full:
            return [], [partial(self._slack, cap)]
        return [], [partial(self._own_slack, cap, i) for i in range(self.parameters.n)]

    def fit_warnings(self, optimum: MLEPoint) -> Iterator[FitWarning]:
        if self.label not in optimum.boundary:
            return
        if not self._approximate:
            yield boundary_warning("persistence", [self.label], optimum)
            return
        rate = self._persistence(optimum.theta)
        text = (
            f"The estimate is on the stationarity boundary, with {_RADIUS} at 1 and a persistence "
            f"of {rate:.4f}. Long-run values depend on that bound, and standard errors take it as "
            "known. Breaks and outliers do this: try another period, or the diagonal form."
        )
        yield FitWarning(text, [self.label])

    @cached_property
    def _full(self) -> bool:
        return any(block.key == "A" and len(block.shape) == 2 for block in self.parameters.blocks)

    @cached_property
    def _approximate(self) -> bool:
        """Say whether the radius can differ from the persistence."""
        asymmetric = any(block.key == "G" for block in self.parameters.blocks)
        return self._full and asymmetric and self.parameters.n > 1

    def _coefficients(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        return {key: x for key, x in self.parameters.arrays(theta).items() if key in WEIGHTS}

    def _persistence(self, theta: np.ndarray) -> np.ndarray:
        root = self.parameters.arrays(theta)["C"]
        return moments.persistence(self._coefficients(theta), root @ root.mT)

    def _radius(self, theta: np.ndarray) -> np.ndarray:
        coefficients = self._coefficients(theta)
        return radius(coefficients) if self._full else own_persistence(coefficients).max(-1)

    def _slack(self, cap: float, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """Return `cap` less the spectral radius, and its gradient, which the eigenvectors give."""
        matrices, n = self._coefficients(theta), self.parameters.n
        kronecker = sum(
            WEIGHTS[key] * m[:, None, :, None] * m[:, None] for key, m in matrices.items()
        )
        roots, _, left, right, _ = lapack.dgeev(np.reshape(kronecker, (n * n, n * n)))
        top = roots.argmax()
        y, x = left[:, top].reshape(n, n), right[:, top].reshape(n, n)
        overlap = math.copysign(max(abs(np.vdot(y, x)), 1e-8), np.vdot(y, x))
        slopes = {key: (y @ m @ x.T + y.T @ m @ x) / overlap for key, m in matrices.items()}
        return cap - roots[top], -self._gradient(slopes)

    def _own_slack(self, cap: float, i: int, theta: np.ndarray) -> tuple[float, np.ndarray]:
        vectors = self._coefficients(theta)
        slopes = {key: 2 * x * (np.arange(len(x)) == i) for key, x in vectors.items()}
        return cap - own_persistence(vectors)[i], -self._gradient(slopes)

    def _gradient(self, slopes: dict[str, np.ndarray]) -> np.ndarray:
        named = enumerate(self.parameters.all)
        own = [(k, p) for k, p in named if p.group.constraint is SquareStationarity]
        derivatives = ((k, p.group.weight * slopes[p.group_name][p.entry]) for k, p in own)
        return self.parameters.gather(derivatives)
