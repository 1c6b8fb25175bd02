"""The cost of a likelihood as series are added, and of a gradient against C, on one core."""

from functools import partial

import jax
import numpy as np

import eccc_jax as ej
from benchmarks.common import PUBLIC, c_library, in_new_process, timed
from benchmarks.posteriors import GJR_DCC, stocks
from eccc_jax.inference.mcmc.space import Space
from eccc_jax.model.likelihood import Likelihood
from eccc_jax.runtime.compiling import compiled
from eccc_jax.runtime.devices import on_device

BATCH, LANES = 64, 4
VALUES = {"const": 0.03, "omega": 0.05, "A": 0.03, "G": 0.06, "B": 0.92}
VALUES |= {"corr_a": 0.01, "corr_b": 0.97, "nu": 7.0}


def measure() -> dict:
    return in_new_process(__name__, "on_this_core", one_core=True)[1] if PUBLIC.is_dir() else {}


def on_this_core() -> dict:
    """The contenders take turns, so that noise falls on all alike; each keeps its median time."""
    calls = []
    for target in (GJR_DCC.bind(stocks(n)) for n in (5, 6, 10)):
        calls.append(partial(Space.of(target).evaluate, np.tile(theta(target), (BATCH, 1))))
    five, six, ten = 1e6 * medians(calls) / BATCH
    likelihoods = {"5": five, "6": six, "10": ten, "six over five": six / five}
    return {"microseconds a likelihood": likelihoods} | {n: gradient(n) for n in (10, 30)}


def gradient(series: int) -> dict:
    target = GJR_DCC.bind(y := stocks(series))
    order = [k for group in VALUES for k, x in enumerate(target.names) if group_of(x) == group]
    ours = partial(in_turn, on_device(target.likelihood), np.tile(theta(target), (4 * LANES, 1)))
    lanes = np.repeat(theta(target)[order, None], LANES, axis=1)
    arrays = np.ascontiguousarray(y), target.likelihood.sample.backcast, lanes, np.empty(LANES)
    slopes, function = np.empty_like(lanes), c_library("dcc_gradient", f"-DN={series}").gradient

    def theirs() -> None:
        for _ in range(4):
            function(len(y), *(x.ctypes for x in (*arrays, slopes)))

    theirs()  # It leaves the gamma functions of nu, which comes last, to its caller.
    np.testing.assert_allclose(ours()[1][0, order[:-1]], slopes[:-1, 0], rtol=1e-7)
    own, c = 1e6 * medians([ours, theirs]) / (4 * LANES)
    return {"microseconds a gradient": own, "in C": c, "times the C's time": own / c}


@compiled
def in_turn(likelihood: Likelihood, thetas: jax.Array) -> tuple:
    return jax.lax.map(jax.value_and_grad(likelihood.unchecked), thetas)


def medians(calls: list) -> np.ndarray:
    return np.median([[timed(call)[0] for call in calls] for _ in range(8)][1:], axis=0)


def group_of(name: str) -> str:
    return name.partition("[")[0]


def theta(target: ej.Target) -> np.ndarray:
    return np.array([VALUES[group_of(name)] for name in target.names])
