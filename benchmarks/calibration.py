"""How often `network`, `causality` and the LM tests call a link that is absent, or present.

    python -m benchmarks.calibration --directory results

Each sample's answer is kept in the directory, so a rerun goes on where it stopped.
"""

import argparse
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import eccc_jax as ej
from benchmarks.designs import DESIGNS


def network(y: pd.DataFrame, seed: int) -> dict:
    net = ej.network(y, seed=seed, progress=False)
    if y.isna().any(axis=None):
        return {"network": net.probabilities, "converged": net.converged}
    tests = ej.spillover_tests(y).filter(like="_p")
    others = {name: 1 - p.unstack("from").loc[y.columns, y.columns] for name, p in tests.items()}
    return {"network": net.probabilities, "converged": net.converged} | others


def causality(y: pd.DataFrame, seed: int) -> dict:
    p = ej.causality(y, seed=seed, progress=False).table["probability"]
    forth, back = (p["both ways"] + p[f"{way} only"] for way in ("y0 -> y1", "y1 -> y0"))
    return {"causality": [[np.nan, back], [forth, np.nan]]}


def breaks(y: pd.DataFrame, seed: int) -> dict:
    found = ej.variance_breaks(y)
    return {"breaks": [len(found[name]) for name in y]}


METHODS = {"network": network, "causality": causality, "breaks": breaks}
THRESHOLDS = {
    "network": 0.9,
    "causality": 0.9,
    "hafner_herwartz_p": 0.95,
    "nakatani_terasvirta_p": 0.95,
}
"""A link is called at a probability of 0.9, or at a p-value of 0.05."""


def one_sample(method: str, design: str, seed: int, directory: Path) -> dict:
    path = directory / f"{method}, {design}, {seed}.npz"
    if not path.exists():
        with warnings.catch_warnings(action="ignore"):
            np.savez(path, **METHODS[method](DESIGNS[design].sample(seed), seed))
    return dict(np.load(path))


def rates(design: str, answers: list[dict]) -> dict:
    present = DESIGNS[design].links
    absent = ~present & ~np.eye(len(present), dtype=bool)
    row = {}
    for name, threshold in THRESHOLDS.items():
        if len(values := np.array([answer[name] for answer in answers if name in answer])):
            row[name, "samples"] = len(values)
            row[name, "false"] = 100 * np.mean(values[:, absent] >= threshold)
            row[name, "found"] = (
                100 * np.mean(values[:, present] >= threshold) if present.any() else np.nan
            )
            if name == "network":
                row[name, "false at 0.5"] = 100 * np.mean(values[:, absent] >= 0.5)
    if counts := [answer["breaks"] for answer in answers if "breaks" in answer]:
        row["variance_breaks", "series with any"] = 100 * np.mean(np.array(counts) > 0)
    return row | {("network", "unconverged"): sum(not x.get("converged", True) for x in answers)}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS), metavar="DESIGN")
    parser.add_argument("--directory", type=Path, required=True)
    parser.add_argument("--network", type=int, default=100, help="samples, also of the LM tests")
    parser.add_argument("--causality", type=int, default=0, help="samples of each pair")
    parser.add_argument("--breaks", type=int, default=100, help="samples for variance_breaks")
    options = parser.parse_args()
    options.directory.mkdir(exist_ok=True)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        jobs = {
            design: [
                pool.submit(one_sample, method, design, seed, options.directory)
                for method in METHODS
                if method != "causality" or len(DESIGNS[design].a) == 2
                for seed in range(getattr(options, method))
            ]
            for design in options.designs
        }
        rows = {
            design: rates(design, [job.result() for job in own]) for design, own in jobs.items()
        }
    print(pd.DataFrame.from_dict(rows, orient="index").round(1).to_string())


if __name__ == "__main__":
    main()
