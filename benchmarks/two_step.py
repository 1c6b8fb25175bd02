"""Two-step DCC against the packages multigarch and frds, on simulated returns.

Each program runs in a process of its own, and they take turns, so that all meet the same load.
MULTIGARCH_PYTHON (by default this interpreter) and FRDS_PYTHON name interpreters that have those
packages; frds needs NumPy below 2. A competitor that is not installed is reported as None.
"""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import eccc_jax as ej

OBSERVATIONS = 2_500
SERIES = (5, 10, 30)

_WORKER = """
import sys, time, warnings
import numpy as np
warnings.simplefilter("ignore")
y = np.load(sys.argv[1])
{imports}
print("ready", flush=True)
for _ in sys.stdin:
    begin = time.perf_counter()
    weights = {fit}
    print(time.perf_counter() - begin, *weights, flush=True)
"""
_OURS = "import eccc_jax as ej, eccc_jax.results.estimate; model = ej.Model({})"
_OUR_FIT = "model.fit(y, method='two-step').params.iloc[-2:]"
_MULTIGARCH = "(m := DCC(mean='constant', method='full', n_jobs={}).fit(y)).a, m.b"
_PROGRAMS = {
    "ours": (_OURS.format("correlation=ej.DCC()"), _OUR_FIT),
    "ours_gjr": (
        _OURS.format("ej.VAR(), ej.GARCH(asymmetric=True, start='backcast'), ej.DCC()"),
        _OUR_FIT,
    ),
    "multigarch": ("from multigarch import DCC", _MULTIGARCH.format(-1)),
    "multigarch_one_thread": ("from multigarch import DCC", _MULTIGARCH.format(1)),
    "frds": (
        "from frds.algorithms import GJRGARCHModel_DCC",
        "(p := GJRGARCHModel_DCC(y[:, 0].copy(), y[:, 1].copy()).fit()).a, p.b",
    ),
}


def measure() -> dict:
    """Return cold and warm seconds and our speed-up, by competitor and number of series."""
    returns = simulated(max(SERIES))
    return {
        "multigarch": {n: against_multigarch(returns[:, :n]) for n in SERIES},
        "frds": {2: against_frds(returns[:, :2])},
    }


def against_multigarch(returns: np.ndarray) -> dict:
    """Time GARCH-DCC with a constant mean against the faster of multigarch's thread settings."""
    python = os.environ.get("MULTIGARCH_PYTHON", sys.executable)
    competitors = {"multigarch": python, "multigarch_one_thread": python}
    return _race(returns, "ours", competitors, repeats=3 if returns.shape[1] > 10 else 9)


def against_frds(returns: np.ndarray) -> dict:
    """Time GJR-GARCH-DCC for two series against frds."""
    competitors = {"frds": os.environ.get("FRDS_PYTHON", sys.executable)}
    return _race(returns, "ours_gjr", competitors, repeats=2)


def simulated(n: int) -> np.ndarray:
    """Simulate returns like those of stocks, in percent."""
    random, names = np.random.default_rng(0), [f"y{i}" for i in range(n)]
    params = {"corr_a": 0.01, "corr_b": 0.97}
    for i, y in enumerate(names):
        arch, gap = random.uniform(0.04, 0.10), random.uniform(0.005, 0.03)
        params |= {f"const[{y}]": 0.04, f"omega[{y}]": 2 * gap}
        params |= {f"A[{y},{y}]": arch, f"B[{y},{y}]": 1 - arch - gap}
        params |= {f"rho[{y},{x}]": 0.35 for x in names[:i]}
    model = ej.Model(correlation=ej.DCC(), errors=ej.StudentT(8))
    return model.simulate(params, OBSERVATIONS, seed=0).to_numpy()


def _race(returns: np.ndarray, ours: str, competitors: dict[str, str], repeats: int) -> dict:
    """The first fit of a process is the cold one, and the best of the later ones the warm one."""
    with ExitStack() as stack:
        file = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "returns.npy"
        np.save(file, returns)
        workers = {}
        for name, python in {ours: sys.executable, **competitors}.items():
            imports, fit = _PROGRAMS[name]
            command = [python, "-c", _WORKER.format(imports=imports, fit=fit), str(file)]
            errors = None if name == ours else subprocess.DEVNULL
            worker = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors, text=True
            )
            if stack.enter_context(worker).stdout.readline():
                workers[name] = worker
        turns = [{name: _fit(w) for name, w in workers.items()} for _ in range(repeats + 1)]

    result: dict = dict.fromkeys(["ours", *competitors])
    for name in workers:
        cold, corr_a, corr_b = turns[0][name]
        warm = min(turn[name][0] for turn in turns[1:])
        times = {"cold": cold, "warm": warm, "corr_a": corr_a, "corr_b": corr_b}
        result["ours" if name == ours else name] = times
    best = min((result[name]["warm"] for name in competitors if result[name]), default=None)
    return result | {"speedup": best and best / result["ours"]["warm"]}


def _fit(worker: subprocess.Popen) -> list[float]:
    print(file=worker.stdin, flush=True)
    return [float(word) for word in worker.stdout.readline().split()]
