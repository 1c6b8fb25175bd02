"""Data, timers and the C baselines that the benchmarks share."""

import ctypes
import functools
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import eccc_jax as ej

HERE = Path(__file__).parent
PUBLIC = HERE.parents[1] / "shared" / "data"
"""Other people's data files. Benchmarks that need them are left out where they are absent."""
FLAGS = {
    "plain": ["-O2", "-fpeel-loops"],
    "vectorised": ["-O3", "-march=native", "-ffast-math", "-mprefer-vector-width=512"],
    "dcc_gradient": ["-O3", "-march=native", "-fno-math-errno"],
}
EVALUATIONS_PER_DRAW = 1_150
"""What a random walk with the true covariance spends on one effective draw of this posterior."""

ECCC_THETA = np.array(
    [0.003, 0.015, 0.05, 0.02, -0.035, -0.045, 0.003, 0.004, 0.07, 0.03, 0.01, 0.035]  # noqa: RUF005
    + [0.6, 0.2, 0.2, 0.8, 0.48, 9]
)


def paper_data(*columns: str) -> pd.DataFrame:
    return ej.datasets.ecb_returns(list(columns or ("GBP", "USD")), "2008-08-15", "2013-12-31")


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    value = function()
    return time.perf_counter() - began, value


def peak_gigabytes() -> float:
    """Return this process's peak memory. Linux's getrusage would count the parent's peak too."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def in_new_process(
    module: str, function: str, *args: Any, one_core: bool = False
) -> tuple[float, Any]:
    """Time a call in a fresh interpreter with no compilation cache, and also return its result."""
    pin = "os.sched_setaffinity(0, {min(os.sched_getaffinity(0))}); " * one_core
    code = f"import json, os; {pin}import {module} as m; print(json.dumps(m.{function}(*{args!r})))"
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    command = [sys.executable, "-c", code]
    seconds, out = timed(lambda: subprocess.check_output(command, cwd=HERE.parent, env=environment))
    return seconds, json.loads(out.splitlines()[-1])


@functools.cache
def c_library(name: str, *flags: str) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        compiler, built = os.environ.get("CC", "cc"), Path(folder) / name
        # Linking apart from -ffast-math keeps it from changing this process's rounding.
        for step in (
            [*FLAGS[name], *flags, "-fPIC", "-c", HERE / f"{name}.c", "-o", f"{built}.o"],
            ["-shared", f"{built}.o", "-o", f"{built}.so", "-lm"],
        ):
            subprocess.run([compiler, *step], check=True)
        return ctypes.CDLL(f"{built}.so")


def c_likelihood(library: str, model: str, y: pd.DataFrame, thetas: np.ndarray) -> np.ndarray:
    returns, thetas, out = (
        np.ascontiguousarray(y),
        np.ascontiguousarray(thetas),
        np.empty(len(thetas)),
    )
    getattr(c_library(library), model)(
        y.shape[1], len(y), returns.ctypes, *thetas.shape, thetas.ctypes, out.ctypes
    )
    return out


_plain_runs: list[float] = []


def plain_evaluation() -> float:
    """Seconds for one plain C likelihood of the paper's model: its best run in this process."""
    y, thetas = paper_data(), np.tile(ECCC_THETA, (128, 1))
    for _ in range(200):
        _plain_runs.append(timed(lambda: c_likelihood("plain", "eccc", y, thetas))[0] / 128)
    return min(_plain_runs)


def cost(seconds: float) -> dict:
    return {"seconds": seconds, "plain evaluations": seconds / plain_evaluation()}
