"""The proposal distributions of one equation's moves, and how the warm-up fits them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy  # Its `ndimage` loads on first use.
from jax import Array
from jax.scipy.stats import norm

from eccc_jax.studies.network import equation as model
from eccc_jax.studies.network.equation import ChainState, Equation, Shift

_ANYWHERE = 0.25
"""The share of new shifts that come from their prior, so that no shift is out of reach."""
_SIZE_SD = 0.4


class ShiftProposal(NamedTuple):
    """The distribution of a new shift, which comes from the prior or else from a table."""

    anywhere: float
    """The probability that it comes from the prior."""
    chances: np.ndarray
    """(kinds, periods): the probability that it comes from each cell."""
    sizes: np.ndarray
    """(kinds, periods): the mean size of a shift in each cell."""

    def draw(self, periods: int, coin: Array, u: Array, z: Array) -> Shift:
        """Turn two uniform numbers and a normal one into a shift."""
        cumulative = jnp.cumsum(self.chances.ravel())
        cell = jnp.searchsorted(cumulative[:-1], u * cumulative[-1])
        kind, date = jnp.divmod(cell, self.chances.shape[1])
        placed = date, kind, self.sizes[kind, date] + _SIZE_SD * z
        any_kind = (u[..., None] >= np.cumsum(model.KIND_PRIOR)[:-1]).sum(-1)
        anywhere = (coin / self.anywhere * periods).astype(int), any_kind, z
        return Shift(
            *(jnp.where(coin < self.anywhere, *x) for x in zip(anywhere, placed, strict=True))
        )

    def log_density(self, periods: int, shift: Shift) -> Array:
        cell = shift.kind, shift.date
        placed = self.chances[cell] * norm.pdf(shift.size, self.sizes[cell], _SIZE_SD)
        return jnp.log(self.anywhere * jnp.exp(model.log_density_anywhere(periods, shift)) + placed)


class Proposals(NamedTuple):
    """All that the moves take from the warm-up, as a pytree."""

    root: Any
    """A square root of the covariance of the GARCH parameters' random walk."""
    adjustment: Any
    """(GARCH parameters, sources): the regression by which they follow each source's share."""
    selection_probs: np.ndarray
    """The probability with which each source is picked for a change of links."""
    log_weights: np.ndarray
    """(2, sources): the mean and sd of the log of a new weight."""
    asymmetries: np.ndarray
    """(sources, values): the probability of proposing each asymmetry."""
    shifts: ShiftProposal


def first_proposals(equation: Equation) -> Proposals:
    prior = equation.prior
    sources, table = len(prior.log_odds), np.zeros((len(model.WIDTHS), len(equation.own)))
    return Proposals(
        root=0.2 * np.diag(model.GARCH_SD),
        adjustment=np.zeros((len(model.GARCH_SD), sources)),
        selection_probs=np.full(sources, 1 / sources),
        log_weights=np.array([np.log(prior.mean_weights) - 1, np.ones(sources)]),
        asymmetries=prior.asymmetries,
        shifts=ShiftProposal(1.0, table, table),
    )


def fitted_proposals(equation: Equation, states: Sequence[ChainState]) -> Proposals:
    """Fit proposals to these states, but keep them flatter, so that rare places are still tried."""
    pooled = ChainState(*(np.hstack(x) for x in zip(*states, strict=True)))
    garch, weights, prior = pooled.garch_params, pooled.weights, equation.prior
    shares = model.shares(weights) - model.shares(weights).mean(1, keepdims=True)
    ridge = 2e-4 * shares.shape[1] * np.eye(len(shares))
    adjustment = np.linalg.solve(shares @ shares.T + ridge, shares @ (garch.T - garch.mean(1))).T
    covariance = np.cov(garch - adjustment @ shares) + 1e-6 * np.eye(len(garch))

    linked = weights > 0
    share, count = linked.mean(1), linked.sum(1) + 4
    selection = np.sqrt(share * (1.1 - share)) + 0.05
    logs = np.log(weights, where=linked, out=np.zeros(weights.shape))
    mean = (logs.sum(1) + 4 * first_proposals(equation).log_weights[0]) / count
    spread = np.sqrt(((linked * (logs - mean[:, None]) ** 2).sum(1) + 4) / count)
    seen = linked[..., None] & (pooled.asymmetries[..., None] == np.arange(len(model.ASYMMETRIES)))
    learnt = (seen.sum(1) + 4 * prior.asymmetries) / count[:, None]
    return Proposals(
        root=0.8 * np.linalg.cholesky(covariance),
        adjustment=adjustment,
        selection_probs=selection / selection.sum(),
        log_weights=np.array([mean, spread]),
        asymmetries=0.7 * learnt + 0.3 * prior.asymmetries,
        shifts=_fitted_shifts(equation, pooled),
    )


def _fitted_shifts(equation: Equation, state: ChainState) -> ShiftProposal:
    """Count the shifts near each kind and date, and take their mean size there."""
    periods, used = equation.periods, state.sizes != 0
    tables, cells = (
        np.zeros((2, len(model.WIDTHS), periods)),
        (state.kinds[used], state.dates[used]),
    )
    np.add.at(tables[0], cells, 1.0)
    np.add.at(tables[1], cells, state.sizes[used])
    for kind, width in enumerate(model.WIDTHS):
        reach = 0.5 + width * periods / 8
        tables[:, kind] = scipy.ndimage.gaussian_filter1d(tables[:, kind], reach)
    counts, sums = tables
    even = model.KIND_PRIOR[:, None] / periods
    chances = even * (counts / even + 1e-3) ** 0.75
    table = (1 - _ANYWHERE) * chances / chances.sum(), sums / (counts + 1)
    padding = (0, 0), (0, len(equation.own) - periods)
    return ShiftProposal(_ANYWHERE, *(np.pad(x, padding) for x in table))
