"""Simulated markets whose spillovers are known, from a NumPy loop that shares no code with ours."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import signal

from benchmarks.common import PUBLIC

STOCKS = PUBLIC / "dji30.csv"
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
    change: Callable[[np.ndarray, np.random.Generator], np.ndarray] = lambda y, _: y
    """What is then done to the returns, such as adding a factor or closing a market."""

    @property
    def links(self) -> np.ndarray:
        """Whether j's past helps to predict i's variance, as [i, j]."""
        n = len(self.a)
        reach = np.linalg.inv(np.eye(n) - self.b) @ (self.a + self.g / 2)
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
        return pd.DataFrame(self.change((y * self.scale(time))[_BURN_IN:], rng)).add_prefix("y")


def ring(n: int, rows: int = 2_500) -> Design:
    """Every second series is fed by its neighbour."""
    a, fed = 0.07 * np.eye(n), np.arange(1, n, 2)
    a[fed, fed], a[fed, fed - 1] = 0.04, 0.04
    return Design(a, 0.9 * np.eye(n), 0 * a, rho=0.5, rows=rows)


def _crisis(time: np.ndarray) -> np.ndarray:
    return np.where((time >= 0.4) & (time < 0.6), 2.2, 1.0)


def _six(a: np.ndarray | None = None, **options: Any) -> Design:
    """Six series of 2,500 observations."""
    own = np.eye(6)
    defaults = {"a": 0.07 * own if a is None else a, "b": 0.9 * own, "g": 0 * own, "rho": 0.4}
    return Design(**defaults | options, rows=2_500)


def _fed(receivers: list[int]) -> np.ndarray:
    """Give the A in which the first series makes half of each receiver's ARCH term."""
    a = 0.07 * np.eye(6)
    a[receivers, receivers] = a[receivers, 0] = 0.04
    return a


def _one_sided(sign: int) -> dict:
    """Only the first series' falls, or its rises, make half of the second's ARCH term."""
    a, g = _fed([1]), np.zeros((6, 6))
    a[1, 0], g[1, 0] = (0.0, 0.08) if sign < 0 else (0.08, -0.08)
    return {"a": a, "g": g}


def _latent(shape: tuple[int, ...], sd: float, rng: np.random.Generator) -> np.ndarray:
    """Draw volatilities whose log variance is an AR(1) with a coefficient of 0.98."""
    noise = rng.normal(size=shape) * sd * np.sqrt(1 - 0.98**2)
    noise[0] /= np.sqrt(1 - 0.98**2)
    return np.exp(signal.lfilter([1], [1, -0.98], noise, axis=0) / 2)


def _shared(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return y * _latent((len(y), 1), 0.75, rng)


def _shared_and_own(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return _shared(y, rng) * _latent(y.shape, 0.35, rng)


def _market(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Add one GARCH(0.09, 0.895) factor, with loadings from 0.7 to 1.4."""
    one = np.eye(1)
    factor = Design(0.09 * one, 0.895 * one, 0 * one, rows=len(y)).sample(rng.integers(2**31))
    return y + factor.to_numpy() * np.linspace(0.7, 1.4, y.shape[1])


def _sectors(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.hstack([_market(half, rng) for half in np.split(y, 2, axis=1)])


def _ragged(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Close each market on 4% of dates, list one late and delist one. A return spans a closure."""
    prices = pd.DataFrame(y.cumsum(0)).mask(rng.random(y.shape) < 0.04)
    prices.iloc[: len(y) // 2, -1] = prices.iloc[-len(y) // 3 :, -2] = np.nan
    return (prices - prices.ffill().shift()).dropna(how="all").to_numpy()


def _stocks_of_other_years(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Take real Dow stocks instead, whose samples start two years or more apart."""
    stocks = pd.read_csv(STOCKS, index_col=0).to_numpy()
    starts = 500 * rng.permutation(y.shape[1]) + rng.integers(len(stocks) - 2 * len(y))
    chosen = rng.choice(stocks.shape[1], y.shape[1], replace=False)
    return np.column_stack([stocks[t : t + len(y), k] for t, k in zip(starts, chosen, strict=True)])


_CONSTANT = {"a": np.zeros((6, 6)), "b": np.zeros((6, 6))}
_NOISE = {"a": 0.04 * np.eye(6), "b": 0.92 * np.eye(6), "rho": 0.0}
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
    "a latent common volatility": _six(**_CONSTANT, change=_shared_and_own),
    "a market factor": _six(**_NOISE, change=_market),
    "two sector factors": _six(**_NOISE, change=_sectors),
    "ragged calendars": _six(**_NOISE, change=lambda y, rng: _ragged(_market(y, rng), rng)),
    "ragged calendars, with a link": _six(_fed([1]), change=_ragged),
    "real stocks of other years": _six(change=_stocks_of_other_years),
    "a link beneath common volatility": _six(_fed([1]), change=_shared),
    "a link of falls beneath it": _six(**_one_sided(-1), change=_shared),
    "a link of rises beneath it": _six(**_one_sided(1), change=_shared),
    "a hub": _six(_fed([1, 2, 3, 4, 5]), rho=0.5),
    "a hub beneath common volatility": _six(_fed([1, 2, 3, 4, 5]), change=_shared),
}
if not STOCKS.exists():
    del DESIGNS["real stocks of other years"]
