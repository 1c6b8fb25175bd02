"""The batched likelihood on one core, against C loops of the same likelihood."""

from collections.abc import Callable

import numpy as np

import eccc_jax as ej
from benchmarks.common import ECCC_THETA, c_likelihood, in_new_process, paper_data, timed
from eccc_jax.inference.mcmc.space import Space

BATCH = 2_048
DCC_THETA = [0.003, 0.004, 0.012, 0.06, 0.04, 0.07, 0.92, 0.93, 0.91, 0.035, 0.9, 0.9, 1.05, 1.1, 7]
BEKK_THETA = [0.003, 0.015, 0.05, 0.02, 0.05, 0.2, 0.02, -0.01, 0.18, 0.97, -0.005, 0.004, 0.98, 9]


def measure() -> dict:
    return in_new_process(__name__, "on_this_core", one_core=True)[1]


def on_this_core() -> dict:
    dcc = ej.Model(
        ej.VAR(constant=False),
        ej.GARCH(start="unconditional"),
        ej.DCC("sample"),
        ej.StudentT(skew=True),
    )
    bekk = ej.Model(variance=ej.BEKK(), errors=ej.StudentT())
    return {
        "BEKK, 2 series": _race("bekk", bekk.bind(paper_data()), BEKK_THETA, "plain"),
        "ECCC, 2 series": _race(
            "eccc", ej.eccc().bind(paper_data()), ECCC_THETA, "plain", "vectorised"
        ),
        "DCC skew-t, 3 series": _race(
            "dcc", dcc.bind(paper_data("GBP", "USD", "JPY")), DCC_THETA, "plain"
        ),
    }


def _race(model: str, target: ej.Target, theta: np.ndarray, *libraries: str) -> dict:
    """The contenders take turns, so that noise falls on all alike; each keeps its best time."""
    thetas = theta * np.random.default_rng(0).uniform(0.98, 1, (BATCH, len(theta)))
    space = Space.of(target)
    contenders: dict[str, Callable] = {"eccc-jax": lambda: space.evaluate(thetas)[0]}
    for name in libraries:
        contenders[f"{name} C"] = lambda name=name: c_likelihood(name, model, target.table, thetas)
    for contender in contenders.values():
        np.testing.assert_allclose(contender(), contenders["plain C"](), rtol=1e-9, equal_nan=False)
    best = np.min([[timed(f)[0] for f in contenders.values()] for _ in range(30)], axis=0)
    times = {
        f"{name}, microseconds": 1e6 * t / BATCH for name, t in zip(contenders, best, strict=True)
    }
    limit = {"times the vectorised C's time": best[0] / best[2]} if len(best) > 2 else {}
    return times | {"times as fast as plain C": best[1] / best[0]} | limit
