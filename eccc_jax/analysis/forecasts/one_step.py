"""Predict each observation from those before it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import logsumexp

from eccc_jax.analysis.forecasts.scenarios import shock_covariance
from eccc_jax.analysis.paths.filtering import Quantity, Step, begin, count_draws, sweep
from eccc_jax.analysis.paths.moments import second_moments
from eccc_jax.analysis.risk import measures
from eccc_jax.limits import check_size
from eccc_jax.model import linalg
from eccc_jax.model.blocks import Blocks
from eccc_jax.model.recursion import Recursion
from eccc_jax.model.target import Target
from eccc_jax.runtime.compiling import compiled
from eccc_jax.runtime.seeds import key_data

_IN_TAIL = 500
"""Where the risk has no closed form, about this many simulated returns fall in the tail."""


class Predictions(NamedTuple):
    """Each field has a row for each predicted date, and none holds a matrix for a date.

    `mean` and `volatility` have a column for each series, `log_scores` is a vector, and the others
    have a column for each portfolio.
    """

    value_at_risk: np.ndarray
    expected_shortfall: np.ndarray
    log_scores: np.ndarray
    mean: np.ndarray
    volatility: np.ndarray
    portfolio_volatility: np.ndarray
    probabilities: np.ndarray
    """The predicted probability of a return below the one that occurred."""


class Moments(NamedTuple):
    """These are the conditional moments of the returns. Dates and draws are the first two axes."""

    mean: np.ndarray
    covariance: np.ndarray

    @property
    def mixed(self) -> np.ndarray:
        """Return the covariance of the mixture over the draws."""
        apart = self.mean - self.mean.mean(1, keepdims=True)
        return self.covariance.mean(1) + apart.mT @ apart / apart.shape[1]


def moments(target: Target, thetas: np.ndarray) -> Iterator[Moments]:
    """Yield the conditional moments over blocks of `target.dates`."""
    for block in sweep(target, thetas, _moments):
        yield Moments(*(np.moveaxis(x, -1, 1) for x in block))


def moments_out_of_sample(target: Target, thetas: np.ndarray) -> Iterator[Moments]:
    """Yield the conditional moments over blocks of the dates after the estimation sample."""
    for block in _out_of_sample(target, thetas, _moments):
        yield Moments(*(np.moveaxis(x, -1, 1) for x in block))


def factors(target: Target, thetas: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield, by blocks of dates, the means and the matrices that turn errors into shocks."""
    for mean, factor, _ in sweep(target, thetas, _predictive):
        yield np.moveaxis(mean, -1, 1), np.moveaxis(factor, -1, 1)


def draw_errors(recursion: Recursion, p: Blocks, seed: int, each: int) -> np.ndarray:
    """Simulate `each` error vectors for each draw, with shape (draws, each, N)."""
    return _errors(recursion, p, key_data(seed), np.arange(each))


@np.errstate(all="ignore")  # The backtest warns of a variance that overflows, with its date.
def predict_out_of_sample(
    target: Target, thetas: np.ndarray, weights: np.ndarray, tail: float, seed: int
) -> Predictions:
    """Predict each date after the estimation sample. Each column of `weights` is a portfolio."""
    p, _ = begin(target, thetas)
    degrees = target.recursion.errors.degrees_of_freedom(p)
    errors = None
    if not target.recursion.errors.elliptical:
        each = math.ceil(_IN_TAIL / tail / len(thetas))
        check_size("The simulated tail", each * len(thetas) * len(weights), "Use a milder level.")
        errors = draw_errors(target.recursion, p, seed, each)
    root = _error_root(target.recursion, p) if target.recursion.errors.correlated else None
    observed = target.data.returns.to_numpy()[target.fitted_rows :] @ weights
    blocks = _out_of_sample(target, thetas, _predictive)
    dates = (date for block in blocks for date in zip(*block, strict=True))
    by_date = []
    for (mean, factor, log_density), outcome in zip(dates, observed, strict=True):
        # The shapes are (draws, portfolios) and (draws, N, portfolios).
        location, loadings = mean.T @ weights, factor.T @ weights
        orthogonal = factor.T if root is None else root.mT @ factor.T
        deviation = np.linalg.norm(loadings if root is None else root.mT @ loadings, axis=1)
        if errors is None:
            losses = measures.mixture_risk(location.T, deviation.T, degrees, tail)
            shape = measures.NormalOrT(degrees)
            below = shape.cdf(((outcome - location) / deviation).T * shape.std()).mean(-1)
        else:
            returns = (location[:, None] + errors @ loadings).reshape(-1, weights.shape[1])
            losses = measures.sampled_risk(returns, tail)
            below = (returns < outcome).mean(0)
        by_date.append(
            Predictions(
                *losses,
                log_scores=logsumexp(log_density) - math.log(len(thetas)),
                mean=mean.mean(-1),
                volatility=_mixed_volatility(mean.T, np.linalg.norm(orthogonal, axis=1)),
                portfolio_volatility=_mixed_volatility(location, deviation),
                probabilities=below,
            )
        )
    return Predictions(*map(np.array, zip(*by_date, strict=True)))


def _mixed_volatility(mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Return the standard deviation of the mixture over the draws, which are the first axis."""
    return np.sqrt((deviation**2).mean(0) + mean.var(0))


def _out_of_sample(
    target: Target, thetas: np.ndarray, quantity: Quantity
) -> Iterator[list[np.ndarray]]:
    """Yield the blocks after the estimation sample. A backtest judges all its windows at once."""
    skip = int(np.count_nonzero(target.likelihood.sample.rows.fitted))
    for block in sweep(target, thetas, quantity, checked=False):
        if skip < len(block[0]):
            yield [x[max(skip, 0) :] for x in block]
        skip -= len(block[0])


def _moments(step: Step) -> tuple[Array, Array]:
    seen = step.seen
    return seen.mean, shock_covariance(step.recursion, step.p, seen.variance, step.correlation)


def _predictive(step: Step) -> tuple[Array, Array, Array]:
    """Return the mean, the covariance's Cholesky factor, and the observation's log density."""
    factor = jnp.sqrt(step.seen.variance)[:, None] * linalg.cholesky(step.correlation)[0]
    return step.seen.mean, factor, step.recursion.log_density(step.p, step.seen)


@compiled
def _errors(recursion: Recursion, p: Blocks, key: Array, each: Array) -> Array:
    keys = jax.random.split(jax.random.wrap_key_data(key), count_draws(p))
    return jax.vmap(lambda p, key: recursion.errors.draw(p, key, (len(each), recursion.n)))(p, keys)


@compiled
def _error_root(recursion: Recursion, p: Blocks) -> Array:
    """Return the Cholesky factor of the errors' own covariance matrix, for each draw."""
    identity = jnp.eye(recursion.n)
    return jax.vmap(lambda p: linalg.cholesky(second_moments(recursion, p, identity))[0])(p)
