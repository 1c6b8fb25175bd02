"""Bivariate models as plain NumPy loops, and the cases that the analysis tests share."""

import functools
import math

import numpy as np
import pandas as pd

import eccc_jax as ej
from eccc_jax.results.result import Result

SERIES = ["a", "b"]


def named(prefix, values):
    if np.ndim(values) == 1:
        return {f"{prefix}[{y}]": x for y, x in zip(SERIES, values, strict=True)}
    return {
        f"{prefix}[{y},{x}]": values[i][j]
        for i, y in enumerate(SERIES)
        for j, x in enumerate(SERIES)
    }


PLAIN = {
    **named("const", [0.05, -0.02]),
    **named("omega", [0.05, 0.2]),
    **named("A", [[0.08, 0.0], [0.1, 0.06]]),
    **named("B", [[0.85, 0.0], [0.05, 0.8]]),
    "rho[b,a]": 0.5,
}
RICH = {
    **PLAIN,
    **named("ar1", [[0.3, 0.1], [-0.2, 0.25]]),
    **named("ar2", [[-0.15, 0.05], [0.1, 0.2]]),
    **named("A", [[0.03, 0.01], [0.05, 0.04]]),
    **named("G", [[0.06, 0.0], [0.02, 0.05]]),
    **{"corr_a": 0.08, "corr_b": 0.85, "nu": 10.0},
}
SKEW = {**PLAIN, **named("skew", [0.5, 0.6]), "nu": 7.0}
SKEW_GJR = {**PLAIN, **named("skew", [0.5, 0.6]), **named("A", np.eye(2) * 0.02)}
SKEW_GJR |= named("G", np.eye(2) * 0.15)

ECCC, GJR = ej.GARCH(spillovers=True), ej.GARCH(spillovers=True, asymmetric=True)
CASES = {
    "plain": (ej.Model(variance=ECCC), PLAIN),
    "rich": (ej.Model(ej.VAR(2), GJR, ej.DCC(), ej.StudentT()), RICH),
    "skew": (ej.Model(variance=ECCC, errors=ej.StudentT(skew=True)), SKEW),
    "skew-gjr": (ej.Model(variance=GJR, errors=ej.Normal(skew=True)), SKEW_GJR),
}


class Loop:
    """VAR(2), GJR with spillovers, and DCC; a parameter that is not given is zero."""

    def __init__(self, params):
        self.params = params
        self.const, self.omega = (
            np.array([params[f"{key}[{y}]"] for y in SERIES]) for key in ("const", "omega")
        )
        self.ar1, self.ar2, self.A, self.G, self.B = (
            np.array([[params.get(f"{key}[{y},{x}]", 0.0) for x in SERIES] for y in SERIES])
            for key in ("ar1", "ar2", "A", "G", "B")
        )
        self.lags = 2 * ("ar1[a,a]" in params)
        self.target = np.array([[1, params["rho[b,a]"]], [params["rho[b,a]"], 1]])

    def errors(self, count, rng):
        x, nu = rng.standard_normal((count, 2)), self.params.get("nu")
        mean_abs = math.sqrt(2 / math.pi)
        if nu:
            x *= np.sqrt((nu - 2) / rng.chisquare(nu, (count, 1)))
            mean_abs = math.sqrt((nu - 2) / math.pi) * math.gamma((nu - 1) / 2) / math.gamma(nu / 2)
        g = np.array([self.params.get(f"skew[{y}]", 1.0) for y in SERIES])
        x = np.abs(x) * np.where(rng.random(x.shape) < g**2 / (1 + g**2), g, -1 / g)
        mean = mean_abs * (g - 1 / g)
        return (x - mean) / np.sqrt(g**2 + g**-2 - 1 - mean**2)

    def mean(self, last, before):
        return self.const + last @ self.ar1.T + before @ self.ar2.T

    def step(self, h, q, e):
        a, b, u = self.params.get("corr_a", 0), self.params.get("corr_b", 0), e / np.sqrt(h)
        q = (1 - a - b) * self.target + a * u[..., :, None] * u[..., None, :] + b * q
        return self.omega + e**2 @ self.A.T + np.minimum(e, 0) ** 2 @ self.G.T + h @ self.B.T, q

    def filter(self, y):
        """The residuals, and the variances and Q of every row and of the one after the last."""
        y = np.asarray(y)
        e = y[2:] - self.mean(y[1:-1], y[:-2]) if self.lags else y - self.const
        states = [(self.omega + (self.A + self.G / 2 + self.B) @ (e**2).mean(0), self.target)]
        for shock in e:
            states.append(self.step(*states[-1], shock))
        return e, *map(np.array, zip(*states, strict=True))

    def run(self, h, q, recent, horizon, count, seed):
        """Simulated returns, (count, horizon, 2)."""
        rng, rows = np.random.default_rng(seed), list(recent)
        for _ in range(horizon):
            z, r = self.errors(count, rng), correlation(q)
            e = np.sqrt(h) * np.column_stack([z[:, 0], r * z[:, 0] + np.sqrt(1 - r**2) * z[:, 1]])
            rows.append(self.mean(rows[-1], rows[-2]) + e)
            h, q = self.step(h, q, e)
        return np.stack(rows[2:], axis=1)

    def future(self, y, horizon, count):
        _, h, q = self.filter(y)
        return self.run(h[-1], q[-1], np.asarray(y)[-2:], horizon, count, seed=2)


def correlation(q):
    return q[..., 0, 1] / np.sqrt(q[..., 0, 0] * q[..., 1, 1])


@functools.cache
def returns(case, rows=600):
    loop = Loop(CASES[case][1])
    values = loop.run(np.ones(2), loop.target, np.zeros((2, 2)), rows, 1, seed=1)[0]
    return pd.DataFrame(values, pd.date_range("2001-01-01", periods=rows), SERIES)


def result(case, y=None, draws=None):
    """The case at its own parameters, or at each of `draws`."""
    model, params = CASES[case]
    target = model.bind(returns(case) if y is None else y)
    return Result(target, np.array([target.theta(values) for values in draws or [params]]))


def spread_draws(count=21):
    """Parameters of the plain case that stand in for a posterior."""
    rng = np.random.default_rng(3)
    return [
        {name: x * rng.uniform(0.8, 1.03) for name, x in PLAIN.items()}
        | named("const", rng.normal(0, 0.5, 2))
        for _ in range(count)
    ]


def assert_mean(samples, value):
    """`value` is the mean of the samples along the first axis, within 4.5 standard errors."""
    error = samples.std(0) / np.sqrt(len(samples))
    np.testing.assert_array_less(np.abs(samples.mean(0) - np.asarray(value)), 4.5 * error)
