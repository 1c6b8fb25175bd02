"""Peak memory of paths with bands for 10 series, 5,000 rows and 10,000 draws.

Run `python benchmarks/paths_memory.py`. The work is done in a fresh process, whose peak resident
size includes Python, JAX and compilation. The model is DCC, so that every correlation moves.
"""

import json
import resource
import subprocess
import sys
import time
from itertools import combinations

SERIES, ROWS, DRAWS = 10, 5_000, 10_000
LIMIT_GB = 2.0


def measure() -> dict:
    """The peak resident size in GB, and the seconds that each path took with its band."""
    done = subprocess.run(
        [sys.executable, __file__, "--work"], stdout=subprocess.PIPE, text=True, check=True
    )
    sizes = {"series": SERIES, "rows": ROWS, "draws": DRAWS, "limit_gb": LIMIT_GB}
    return sizes | json.loads(done.stdout)


def _work() -> dict:
    import numpy as np

    import eccc_jax as ej
    from eccc_jax.results.result import Result

    names = [f"y{i}" for i in range(SERIES)]
    params = {"corr_a": 0.03, "corr_b": 0.92, "nu": 8.0}
    for y in names:
        params |= {f"const[{y}]": 0.02, f"omega[{y}]": 0.05, f"A[{y},{y}]": 0.06}
        params[f"B[{y},{y}]"] = 0.89
    params |= {f"rho[{y},{x}]": 0.3 for x, y in combinations(names, 2)}
    model = ej.Model(correlation=ej.DCC(), errors=ej.StudentT())
    target = model.bind(model.simulate(params, ROWS, seed=0))
    # Memory does not depend on where the draws came from, so they are scattered, not sampled.
    scatter = np.random.default_rng(0).uniform(0.97, 1.03, (DRAWS, len(params)))
    result, seconds = Result(target, target.theta(params) * scatter), {}
    for name in ("volatility", "correlation"):
        began = time.perf_counter()
        mean = getattr(result, name)(draws=DRAWS)
        lower, upper = result.interval(name, draws=DRAWS)
        seconds[name] = round(time.perf_counter() - began, 1)
        assert np.all((lower <= mean) & (mean <= upper))
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    return {"peak_gb": round(peak, 2), "seconds": seconds}


if __name__ == "__main__":
    print(json.dumps(_work() if "--work" in sys.argv else measure()))
