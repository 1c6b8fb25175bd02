"""The default fit of the paper's model: compiled, from a cold start, and through the command."""

import os
import subprocess
import sys
import tempfile

import numpy as np

import eccc_jax as ej
from benchmarks.common import (
    EVALUATIONS_PER_DRAW,
    in_new_process,
    paper_data,
    peak_gigabytes,
    plain_evaluation,
    timed,
)

SEEDS = 10


def measure() -> dict:
    plain = plain_evaluation()
    runs = [in_new_process(__name__, "import_to_evidence", seed) for seed in range(3)]
    cold = float(np.median([seconds for seconds, _ in runs]))
    warm = compiled_fits()
    return {
        "compiled fit": warm,
        "cold process": {
            "seconds": cold,
            "plain C evaluations": cold / min(plain, plain_evaluation()),
            "peak GB": max(peak for _, peak in runs),
        },
        "command, seconds": _command(),
    }


def import_to_evidence(seed: int) -> float:
    ej.eccc().sample(paper_data(), seed=seed).evidence()
    return peak_gigabytes()


def compiled_fits() -> dict:
    y, model = paper_data(), ej.eccc()
    model.sample(y, seed=SEEDS).evidence()
    rows = []
    for seed in range(SEEDS):
        plain = plain_evaluation()
        seconds, posterior = timed(lambda seed=seed: model.sample(y, seed=seed))
        ess, evidence = posterior.summary()["ess_bulk"].min(), posterior.evidence()
        ratio = ess / seconds * plain * EVALUATIONS_PER_DRAW
        rows.append((seconds, ess, ess / seconds, ratio, evidence.value, evidence.se))
    seconds, ess, rate, ratio, values, errors = np.transpose(rows)
    return {
        "seconds": np.median(seconds),
        "smallest ESS": np.median(ess),
        "smallest ESS per second": np.median(rate),
        "times the plain C random walk": np.median(ratio),
        "the same for the worst seed": ratio.min(),
        "log evidence": values.mean(),
        "its spread over seeds": values.std(ddof=1),
        "its reported error": errors.mean(),
    }


def _command() -> dict:
    study = "causality --ecb GBP USD --start 2008-08-15 --end 2013-12-31 --seed 0"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"ECCC_JAX_CACHE": cache}
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)

        def run(arguments: str) -> float:
            command = [sys.executable, "-m", "eccc_jax", *arguments.split()]
            return timed(lambda: subprocess.check_output(command, env=environment))[0]

        return {
            "--help": run("--help"),
            "causality, first": run(study),
            "causality, cached": run(study),
        }
