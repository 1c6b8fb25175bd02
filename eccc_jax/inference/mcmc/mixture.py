"""The fitted proposal: a mixture of normals, after a map that makes each margin normal."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr

from eccc_jax.model.transform import Transform
from eccc_jax.runtime.compiling import computed_once

KNOTS = np.array([-3.7, -2.7, -2.0, -1.3, -0.65, 0.0, 0.65, 1.3, 2.0, 2.7, 3.7])
"""The piecewise linear map of each margin has its knots at these normal scores."""

_SCALES = np.array([1.0, 1.25, 1.7, 3.0])
_LOG_SCALE_WEIGHTS = np.log([0.8, 0.15, 0.04, 0.01])
"""Each component is itself a scale mixture with these weights, so that its tails are heavy."""
_MOST_POINTS = 24_000
_MOST_FEATURES = 12_000_000
_TAIL_SCALE = 1.5
_EMPHASIS = 0.5
"""A draw's weight in the fit is the ratio of target to mixture density, raised to this power.

Chains stick where the mixture is too thin, so draws there should count for more.
"""


class Mixture(NamedTuple):
    """A density on the unconstrained space u.

    It is a pytree, padded like theta, with zeros in the padding of its matrices.
    """

    quantiles: np.ndarray
    """The values of u at which the normal score z equals `KNOTS`; axes (knots, dimensions)."""
    log_weights: np.ndarray
    means: np.ndarray
    roots: np.ndarray
    """Square roots of the covariances of z; axes (components, dimensions, dimensions)."""
    inverse_roots: np.ndarray
    log_determinants: np.ndarray
    active: np.ndarray

    def locate(self, u: Array) -> tuple[Array, Array, Array]:
        """Return the normal score z, the log density, and the component probabilities given u.

        There is one probability for each pair of a component and a scale.
        """
        z, log_slopes = _interpolate(u, self.quantiles, KNOTS[:, None])
        z = jnp.where(self.active, z, 0.0)
        offsets = (self.inverse_roots * self.means[:, None]).sum(-1)
        distances = (self.inverse_roots @ z - offsets) ** 2 @ np.ones(len(z))  # Faster than a sum.
        log_peaks = (self.log_weights - self.log_determinants)[:, None] + _LOG_SCALE_WEIGHTS
        log_peaks -= self.active.sum() * np.log(np.sqrt(2 * np.pi) * _SCALES)
        half_precisions = np.kron(np.eye(len(distances)), 0.5 / _SCALES**2)
        log_terms = log_peaks.ravel() - distances @ half_precisions
        largest = log_terms.max()  # A logsumexp and a softmax, which share their exponentials.
        terms = computed_once(jnp.exp(log_terms - largest))
        total = terms.sum()
        log_slope = jnp.where(self.active, log_slopes, 0.0).sum()
        return z, largest + jnp.log(total) + log_slope, terms / total

    @property
    def component_probs(self) -> Array:
        """Return the marginal probability of each pair of a component and a scale."""
        return jnp.exp(self.log_weights[:, None] + _LOG_SCALE_WEIGHTS).ravel()

    def move(self, uniform: Array, normal: Array, probs: Array, z: Array, step: Array) -> Array:
        """Make a Crank-Nicolson move from z within a component drawn from `probs`, and return u.

        If `probs` comes from `locate` at the same point, the move is reversible with respect to the
        mixture. If it is `component_probs` and `step` is 1, the move is an independent draw.
        """
        below = probs @ np.triu(np.ones((len(probs),) * 2))
        component, scale = jnp.divmod((below[:-1] < uniform).sum(), len(_SCALES))
        mean = self.means[component]
        noise = jnp.asarray(_SCALES)[scale] * (self.roots @ normal)[component]
        moved = mean + jnp.sqrt(1 - step**2) * (z - mean) + step * noise
        return _interpolate(moved, KNOTS[:, None], self.quantiles)[0]

    def draw(self, noise: Array) -> Array:
        """Draw from the mixture, given one uniform number followed by standard normal ones."""
        origin = jnp.zeros_like(noise[1:])
        return self.move(noise[0], noise[1:], self.component_probs, origin, jnp.ones(()))


def _interpolate(x: Array, source: np.ndarray, image: np.ndarray) -> tuple[Array, Array]:
    """Interpolate each entry linearly, also beyond the knots; return values and log slopes."""
    slopes = jnp.diff(image, axis=0) / jnp.diff(source, axis=0)
    bends = jnp.diff(jnp.stack([slopes, jnp.log(slopes)]), axis=1, prepend=0)
    x, (bends, log_bends) = computed_once((x, bends))
    value, log_slope = image[0] + bends[0] * (x - source[0]), log_bends[0]
    for k in range(1, len(bends)):  # One pass over x, where a sum over the knots would take many.
        value += bends[k] * jnp.maximum(x - source[k], 0)
        log_slope += log_bends[k] * (x > source[k])
    return computed_once((value, log_slope))


def fit_mixture(
    u: np.ndarray,
    log_density: np.ndarray,
    transform: Transform,
    ess: float,
    rng: np.random.Generator,
) -> Mixture:
    """Fit the mixture to padded unconstrained draws whose effective sample size is `ess`.

    The components differ only in the non-Gaussian dimensions. Given those, the others follow one
    normal regression, which leaves far fewer numbers to estimate.
    """
    active = transform.active
    non_gaussian = transform.non_gaussian if transform.non_gaussian.any() else active
    order = np.concatenate([np.flatnonzero(non_gaussian), np.flatnonzero(active & ~non_gaussian)])
    d, size = non_gaussian.sum(), len(active)
    chosen = rng.permutation(len(u))[: min(_MOST_POINTS, 2 * _MOST_FEATURES // d**2)]
    u = u[chosen]
    ess = min(ess, len(u))
    quantiles = _quantiles(u, non_gaussian & ~transform.untransformed)
    z, log_slopes = _scores(u.T[order], quantiles.T[order])

    on_ridges = transform.untransformed.any()
    # The capacity is compiled in, so restrictions must not change it.
    capacity = 8 if size <= 24 and not on_ridges else 16
    components = int(np.clip(ess / (15 * d), 1, min(capacity, max(d, 2))))
    if on_ridges:  # Too few components would follow a curved ridge badly, and keep `ess` low.
        components = int(np.clip(ess / (3 * d), 1, capacity))
    centre, covariance = z.mean(0), _covariance(z, ess)
    slope = np.linalg.solve(covariance[:d, :d], covariance[:d, d:]).T
    rest_root = np.linalg.cholesky(covariance[d:, d:] - slope @ covariance[:d, d:])
    rest = (z[:, d:] - centre[d:] - (z[:, :d] - centre[:d]) @ slope.T) @ np.linalg.inv(rest_root).T
    log_non_gaussian = log_density[chosen] - log_slopes + (rest**2).sum(1) / 2
    weights, means, covariances = _run_em(z[:, :d], log_non_gaussian, components, ess, rng)

    roots = np.zeros((components, len(order), len(order)))
    roots[:, :d, :d] = np.linalg.cholesky(covariances)
    roots[:, d:, :d] = slope @ roots[:, :d, :d]
    roots[:, d:, d:] = rest_root
    means = np.hstack([means, centre[d:] + (means - centre[:d]) @ slope.T])

    def embed(array: np.ndarray, fill: float = 0.0) -> np.ndarray:
        padded = np.full((capacity, *[size] * (array.ndim - 1)), fill)
        padded[np.ix_(np.arange(components), *[order] * (array.ndim - 1))] = array
        return padded

    return Mixture(
        quantiles,
        embed(np.log(weights), -np.inf),
        embed(means),
        embed(roots),
        embed(np.linalg.inv(roots)),
        embed(np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(1)),
        active,
    )


def _quantiles(u: np.ndarray, nonlinear: np.ndarray) -> np.ndarray:
    """Return each margin's quantiles at `KNOTS`.

    The `nonlinear` margins get empirical quantiles with widened tails, and the others those of a
    normal distribution.
    """
    spread = u.std(0) + 1e-9
    inner = np.sort(u.T, axis=1).T[(ndtr(KNOTS[1:-1]) * len(u)).astype(int)]
    inner += 0.02 * spread * KNOTS[1:-1, None]  # Repeated draws must not flatten a segment.
    reach = _TAIL_SCALE * (KNOTS[1] - KNOTS[0]) / (KNOTS[3] - KNOTS[1])
    ends = inner[0] - reach * (inner[2] - inner[0]), inner[-1] + reach * (inner[-1] - inner[-3])
    linear = u.mean(0) + spread * KNOTS[:, None]
    return np.where(nonlinear, np.vstack([ends[0], inner, ends[1]]), linear)


def _scores(margins: np.ndarray, quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the normal scores z, (draws, margins), and each draw's sum of log(dz/du).

    Both arguments have a row for each margin.
    """
    z, log_slopes = np.empty(margins.shape), np.zeros(margins.shape[1])
    for row, u, knots in zip(z, margins, quantiles, strict=True):
        # For so few knots, counting is faster than a search.
        segment = (u > knots[1:-1, None]).sum(0, dtype=np.uint8).astype(np.intp)
        slopes = np.diff(KNOTS) / np.diff(knots)
        row[:] = KNOTS[segment] + (u - knots[segment]) * slopes[segment]
        log_slopes += np.log(slopes)[segment]
    return z.T, log_slopes


def _covariance(z: np.ndarray, ess: float) -> np.ndarray:
    """Return the sample covariance, shrunk toward the identity with the weight of one draw."""
    return (ess * np.atleast_2d(np.cov(z.T)) + np.eye(z.shape[1])) / (ess + 1)


def _run_em(
    z: np.ndarray, log_density: np.ndarray, components: int, ess: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit weights, means and covariances by expectation maximisation, from a k-means start.

    Each covariance is shrunk toward the pooled one, so that a small component cannot collapse. The
    E step and the M step are each one product with the matrix of all monomials of z up to degree
    two.
    """
    n, d = z.shape
    i, j = np.triu_indices(d)
    columns = np.ascontiguousarray(z.T)
    features = np.empty((1 + d + len(i), n))
    features[0], features[1 : d + 1] = 1.0, columns
    for row, first, second in zip(features[d + 1 :], i, j, strict=True):
        np.multiply(columns[first], columns[second], out=row)
    means = z[rng.choice(n, components, replace=False)]
    for _ in range(4):
        nearest = ((means**2).sum(1)[:, None] - 2 * means @ columns).argmin(0)
        memberships = (nearest == np.arange(components)[:, None]) + 1e-6
        means = memberships @ z / memberships.sum(1)[:, None]

    log_emphasis = np.zeros(n)
    for _ in range(1 if components == 1 else 4 + components):
        moments = memberships @ features.T
        weights = moments[:, 0] / moments[:, 0].sum()
        moments /= moments[:, :1]
        means, own = moments[:, 1 : d + 1], np.empty((components, d, d))
        own[:, i, j] = own[:, j, i] = moments[:, d + 1 :]
        own -= means[:, :, None] * means[:, None]
        pooled = np.tensordot(weights, own, 1) + np.eye(d) / ess
        own_weight = (weights * ess / (weights * ess + d))[:, None, None]
        covariances = own_weight * own + (1 - own_weight) * pooled

        precisions = np.linalg.inv(covariances)
        linear = (precisions @ means[..., None])[..., 0]
        log_determinants = np.linalg.slogdet(covariances)[1]
        constant = np.log(weights) - (log_determinants + (linear * means).sum(1)) / 2
        quadratic = -precisions[:, i, j] * np.where(i == j, 0.5, 1.0)
        log_terms = np.column_stack([constant, linear, quadratic]) @ features
        largest = log_terms.max(0)
        memberships = np.exp(np.maximum(log_terms - largest, -30))
        totals = memberships.sum(0)
        underrated = log_density - largest - np.log(totals)
        wanted = _EMPHASIS * np.clip(underrated - np.median(underrated), 0, 6)
        log_emphasis = (log_emphasis + wanted) / 2
        memberships *= np.exp(log_emphasis) / totals
    return 0.9 * weights + 0.1 / components, means, covariances
