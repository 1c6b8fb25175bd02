"""A bivariate BEKK on 2,000 observations: its fit from all starts, its posterior and evidence."""

import numpy as np

import eccc_jax as ej
from benchmarks.common import cost, timed


def measure() -> dict:
    y = ej.datasets.ecb_returns(["GBP", "USD"], "2006").iloc[:2_000]
    normal = ej.Model(ej.VAR(constant=False), ej.BEKK())
    fat = ej.Model(variance=ej.BEKK(), errors=ej.StudentT())
    fits = [timed(lambda: normal.fit(y - y.mean()))[0] for _ in range(6)]
    runs = [timed(lambda k=k: fat.sample(y, seed=k).evidence())[0] for k in range(4)]
    return {
        name: cost(float(np.median(rest))) | {"first run, seconds": first}
        for name, (first, *rest) in {"fit": fits, "posterior and evidence": runs}.items()
    }
