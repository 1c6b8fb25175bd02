"""The bivariate cases that the tests of paths, forecasts and risk share."""

import functools

import numpy as np
import pandas as pd
from plain import Loop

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


@functools.cache
def returns(case, rows=600):
    loop = Loop(CASES[case][1])
    values = loop.run(np.ones(2), loop.target, np.zeros((2, 2)), rows, 1, seed=1)[0]
    return pd.DataFrame(values, pd.date_range("2001-01-01", periods=rows), SERIES)


def result(case, y=None, draws=None):
    """Return the case's result at its own parameters, or at each of `draws`."""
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
