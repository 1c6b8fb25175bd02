"""The matrices Q of a DCC model on given residuals, a few dates at a time.

With many series, the matrices of all dates would not fit in memory, and BLAS and LAPACK are faster
than code that is compiled for each entry.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.linalg import toeplitz

from eccc_jax.runtime.compiling import compiled

_FORM_DATES = 256
_CORNER = 1e100
"""This last diagonal entry keeps a bordered matrix positive definite."""


class DCCPath(NamedTuple):
    """Q starts at `target`, and then follows Q = (1 - a - b) target + a u u' + b Q."""

    target: np.ndarray
    a: float
    b: float
    u: np.ndarray
    """The standardised residuals, with axes (dates, series)."""

    def of_series(self, chosen: list[int]) -> "DCCPath":
        return self._replace(target=self.target[np.ix_(chosen, chosen)], u=self.u[:, chosen])

    def at(self, date: int) -> np.ndarray:
        """Return Q at this position, which may be the one after the last."""
        return self.advanced(self.target, self.u[:date])

    def on(self, dates: np.ndarray) -> Iterator[np.ndarray]:
        """Yield Q at each of these ascending positions."""
        q, done = self.target, 0
        for date in dates:
            q, done = self.advanced(q, self.u[done:date]), date
            yield q

    def blend(self, target: np.ndarray, arch: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """Take one step of the recursion, on any entries of the matrices."""
        return (1 - self.a - self.b) * target + self.a * arch + self.b * previous

    def quadratic_forms(self, x: np.ndarray, first: int) -> np.ndarray:
        """Return x' R x for the correlations R from `first` on, each with its own row of `x`.

        The weights of `weights` apply to the forms too, so a block of dates needs only products.
        """
        q, forms = self.at(first), []
        for start in range(0, len(x), _FORM_DATES):
            u = self.u[first + start :][:_FORM_DATES]
            weights = self.weights(len(u))[:-1]
            diagonals = weights @ np.vstack([np.diagonal(q), np.diagonal(self.target), u**2])
            v = x[start : start + len(u)] / np.sqrt(diagonals)
            terms = [((v @ matrix) * v).sum(1) for matrix in (q, self.target)]
            forms.append((weights * np.column_stack([*terms, (v @ u.T) ** 2])).sum(1))
            q = self.advanced(q, u)
        return np.concatenate(forms)

    def advanced(self, q: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return what `q` becomes after these further residuals."""
        discounts = self.b ** np.arange(len(u))[::-1]
        scaled = u * np.sqrt(self.a * discounts)[:, None]
        after = np.outer(scaled, scaled) if len(u) == 1 else scaled.T @ scaled
        after += self.b ** len(u) * q
        after += (1 - self.a - self.b) * discounts.sum() * self.target
        return after

    def weights(self, length: int) -> np.ndarray:
        """Write Q at each of the next `length` + 1 dates as a weighted sum.

        The columns are the weights of today's Q, of the target, and of each coming u u'.
        """
        powers = self.b ** np.arange(length + 1)
        arch = toeplitz(np.append(0.0, powers[:-1]), np.zeros(length))
        return np.column_stack([powers, (1 - self.a - self.b) * arch.sum(1), self.a * arch])

    def whitened(self, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
        """Run `whiten` from `first` up to `last`."""
        return _whiten(self.a, self.b, self.target, self.at(first), self.u[first:last])


def with_variances(q: np.ndarray, variances: np.ndarray | float) -> np.ndarray:
    """Scale a matrix to this diagonal."""
    factors = np.sqrt(variances / np.diagonal(q))
    return q * np.outer(factors, factors)


def whiten(a: Array, b: Array, target: Array, q: Array, u: Array) -> tuple[Array, Array]:
    """Solve each residual against its correlations' Cholesky factor; also give the log Jacobians.

    Q starts at `q`. Its factor, bordered by the residual in Q's scale, has the solution in its last
    row.
    """
    n = len(target)
    constant, q, u = (
        (1 - a - b) * jnp.pad(target, (0, 1)),
        jnp.pad(q, (0, 1)),
        jnp.pad(u, [(0, 0), (0, 1)]),
    )

    def advance(diagonal: Array, u_t: Array) -> tuple[Array, Array]:
        return jnp.diagonal(constant) + a * u_t**2 + b * diagonal, jnp.sqrt(diagonal)

    def step(q: Array, date: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        u_t, border = date
        bordered = jnp.where(jnp.arange(n + 1) == n, border[:, None], q)
        # LAPACK reads by columns, so it takes the transpose without a copy.
        lower = lax.linalg.cholesky(bordered.T, symmetrize_input=False)
        return constant + a * u_t[:, None] * u_t + b * q, (lower[n, :n], jnp.diagonal(lower)[:n])

    roots = lax.scan(advance, jnp.diagonal(q), u)[1]
    z, pivots = lax.scan(step, q, (u, (u * roots).at[:, n].set(_CORNER)))[1]
    return z, jnp.log(roots[:, :n] / pivots).sum(1)


_whiten = compiled(whiten)
