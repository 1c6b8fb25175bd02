"""Peak memory of paths with bands for 10 series, 5,000 observations and 10,000 draws.

The work is done in a fresh process, whose peak resident size includes Python, JAX and
compilation. The model is DCC, so that every correlation moves.
"""

import time
from itertools import combinations

import numpy as np

import eccc_jax as ej
from benchmarks.common import in_new_process, peak_gigabytes
from eccc_jax.results.result import Result

SERIES, OBSERVATIONS, DRAWS = 10, 5_000, 10_000


def measure() -> dict:
    """The peak resident size in GB, and the seconds that each path took with its band."""
    return in_new_process(__name__, "paths_with_bands")[1]


def paths_with_bands() -> dict:
    names = [f"y{i}" for i in range(SERIES)]
    params = {"corr_a": 0.03, "corr_b": 0.92, "nu": 8.0}
    for y in names:
        params |= {f"const[{y}]": 0.02, f"omega[{y}]": 0.05, f"A[{y},{y}]": 0.06}
        params[f"B[{y},{y}]"] = 0.89
    params |= {f"rho[{y},{x}]": 0.3 for x, y in combinations(names, 2)}
    model = ej.Model(correlation=ej.DCC(), errors=ej.StudentT())
    target = model.bind(model.simulate(params, OBSERVATIONS, seed=0))
    # Memory does not depend on where the draws came from, so they are scattered, not sampled.
    scatter = np.random.default_rng(0).uniform(0.97, 1.03, (DRAWS, len(params)))
    result, seconds = Result(target, target.theta(params) * scatter), {}
    for name in ("volatility", "correlation"):
        began = time.perf_counter()
        mean = getattr(result, name)(draws=DRAWS)
        lower, upper = result.interval(name, draws=DRAWS)
        seconds[name] = round(time.perf_counter() - began, 1)
        assert np.all((lower <= mean) & (mean <= upper))
    return {"peak GB": peak_gigabytes(), "seconds": seconds}
