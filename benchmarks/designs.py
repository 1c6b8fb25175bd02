"""Simulated markets whose spillovers are known, from a NumPy loop that shares no code with ours."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

_BURN_IN = 500
_OWN = np.eye(2)


def _steady(time: np.ndarray) -> np.ndarray:
    return np.ones_like(time)


class Design(NamedTuple):
    """GJR-GARCH with long-run variances of 1, and Student-t errors with 7 degrees of freedom."""

    a: np.ndarray = 0.07 * _OWN
    b: np.ndarray = 0.90 * _OWN
    g: np.ndarray = 0 * _OWN
    rho: float = 0.6
    dcc: tuple[float, float] = (0.0, 0.0)
    rows: int = 2_000
    scale: Callable[[np.ndarray], np.ndarray] = _steady
    """What the returns are multiplied by, as time runs from 0 to 1."""
    intercept: Callable[[np.ndarray], np.ndarray] = _steady
    """The same for omega."""
    ar: np.ndarray | None = None

    @property
    def links(self) -> np.ndarray:
        """Whether j's past helps to predict i's variance, as [i, j]."""
        n = len(self.a)
        reach = np.linalg.inv(np.eye(n) - self.b) @ (self.a + self.g)
        return (reach > 1e-12) & ~np.eye(n, dtype=bool)

    def sample(self, seed: int) -> pd.DataFrame:
        rng, n, length = np.random.default_rng(seed), len(self.a), _BURN_IN + self.rows
        z = rng.normal(size=(length, n)) * np.sqrt(5 / rng.chisquare(7, (length, 1)))
        time = np.maximum(np.arange(length) - _BURN_IN, 0)[:, None] / self.rows
        omega = (1 - (self.a + self.g / 2 + self.b).sum(1)) * self.intercept(time)
        target = self.rho + (1 - self.rho) * np.eye(n)
        (dcc_a, dcc_b), h, q, y = self.dcc, np.ones(n), target, np.zeros((length, n))
        root = np.linalg.cholesky(target)
        for t in range(length):
            u = root @ z[t]
            e = np.sqrt(h) * u
            y[t] = e if self.ar is None else e + self.ar @ y[t - 1]
            h = omega[t] + self.a @ e**2 + self.g @ np.minimum(e, 0) ** 2 + self.b @ h
            if dcc_a:
                q = (1 - dcc_a - dcc_b) * target + dcc_a * np.outer(u, u) + dcc_b * q
                root = np.linalg.cholesky(q / np.sqrt(np.outer(q.diagonal(), q.diagonal())))
        return pd.DataFrame((y * self.scale(time))[_BURN_IN:]).add_prefix("y")


def ring(n: int, rows: int = 2_500) -> Design:
    """Every second series is fed by its neighbour."""
    a, fed = 0.07 * np.eye(n), np.arange(1, n, 2)
    a[fed, fed], a[fed, fed - 1] = 0.04, 0.04
    return Design(a, 0.9 * np.eye(n), 0 * a, rho=0.5, rows=rows)


def _crisis(time: np.ndarray) -> np.ndarray:
    return np.where((time >= 0.4) & (time < 0.6), 2.2, 1.0)


_ONE_WAY = np.array([[0.07, 0], [0.04, 0.04]])
DESIGNS = {
    "plain": Design(),
    "asymmetric, moving correlation": Design(0.02 * _OWN, g=0.13 * _OWN, rho=0.7, dcc=(0.04, 0.95)),
    "a common break": Design(scale=lambda time: 1.0 + (time >= 0.5)),
    "one way": Design(_ONE_WAY),
    "one way, weak": Design(np.array([[0.07, 0], [0.02, 0.06]])),
    "a crisis": Design(scale=_crisis),
    "a slow drift": Design(scale=lambda time: 1 + 1.5 * time),
    "unequal scales": Design(_ONE_WAY, scale=lambda time: _steady(time) * [0.01, 5]),
    "500 observations": Design(rows=500),
    "cross entries of B": Design(
        np.array([[0.07, 0], [0.02, 0.06]]), np.array([[0.9, 0], [0.1, 0.79]])
    ),
    "a break in omega": Design(intercept=lambda time: 1.0 + 3 * (time >= 0.5)),
    "waves": Design(scale=lambda time: np.exp(0.4 * np.sin(4 * np.pi * time))),
    "six regimes": Design(scale=lambda time: 1 + 0.7 * (6 * time // 1 % 2)),
    "spillover in the mean": Design(ar=np.array([[0.1, 0.0], [0.4, -0.1]])),
    "one way, with a crisis": Design(_ONE_WAY, scale=_crisis),
    "five series": ring(5, 2_000),
}
