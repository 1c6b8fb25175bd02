"""This checkout beside an earlier commit, taking turns: `python -m benchmarks.against REVISION`."""

import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.__main__ import show
from benchmarks.common import HERE, timed
from benchmarks.waiting import PAIR

TURNS, CACHED_RUNS, SEEDS = 5, 3, 4
FITS = f"""
import json, sys, time
import eccc_jax as ej
ej.use_compilation_cache()
y = ej.datasets.ecb_returns(["GBP", "USD"], "2008-08-15", "2013-12-31")
ej.eccc().sample(y, seed=0)
rates = []
for seed in range(int(sys.argv[1]), int(sys.argv[1]) + {SEEDS}):
    began = time.perf_counter()
    posterior = ej.eccc().sample(y, seed=seed)
    seconds = time.perf_counter() - began
    rates.append(posterior.summary()["ess_bulk"].min() / seconds)
print(json.dumps(rates))
"""


def measure(revision: str) -> dict:
    """Give medians for both. Each run has another seed, because the seed decides its length."""
    figures: dict = defaultdict(lambda: defaultdict(list))
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", revision], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        checkouts = {revision: Path(folder), "this checkout": HERE.parent}
        for checkout in checkouts.values():
            _python(checkout, "off", "-m", "compileall", "-q", "eccc_jax")
        for turn in range(TURNS):
            caches = {name: tempfile.mkdtemp(dir=folder) for name in checkouts}
            for run in range(1 + CACHED_RUNS):
                seed = str(turn * (1 + CACHED_RUNS) + run)
                study = "-m", "eccc_jax", "causality", *PAIR.split(), "--seed", seed
                for name, checkout in checkouts.items():
                    seconds, _ = _python(checkout, caches[name], *study)
                    figures[f"study, {'cached' if run else 'cold'}, seconds"][name].append(seconds)
            for name, checkout in checkouts.items():
                _, rates = _python(checkout, caches[name], "-c", FITS, str(turn * SEEDS))
                figures["smallest ESS per second"][name] += json.loads(rates)
    medians = {what: {k: np.median(x) for k, x in both.items()} for what, both in figures.items()}
    return {what: x | {"ratio": x["this checkout"] / x[revision]} for what, x in medians.items()}


def _python(checkout: Path, cache: str, *arguments: str) -> tuple[float, bytes]:
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    options = {"cwd": checkout, "env": environment | {"ECCC_JAX_CACHE": cache}}
    return timed(lambda: subprocess.check_output([sys.executable, *arguments], **options))


if __name__ == "__main__":
    show("medians", measure(sys.argv[1]))
