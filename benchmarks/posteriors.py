"""Posteriors of many series: the time to convergence, the evidence, and the reference's answers.

python -m benchmarks posteriors

Each case runs in a new process with no cache. To run some alone, name them:

python -m benchmarks.posteriors "10 stocks" "8 currencies" --seeds 1
"""

import argparse
import dataclasses
import json
import time
import warnings

import numpy as np
import pandas as pd

import eccc_jax as ej
from benchmarks.common import PUBLIC, cost, in_new_process, paper_data, peak_gigabytes, timed

GJR_DCC = ej.Model(
    variance=ej.GARCH(asymmetric=True, start="backcast"),
    correlation=ej.DCC("sample"),
    errors=ej.StudentT(),
)
SPARSE = dataclasses.replace(ej.eccc(), prior=ej.Prior.sparse())
CURRENCIES = ["USD", "GBP", "JPY", "CAD", "AUD", "SEK", "NOK", "PLN", "NZD", "HUF"]
REFERRED = "10 stocks", "30 stocks", "8 currencies"
REFERENCE = PUBLIC.with_name("reference") / "wide_posteriors.json"


def stocks(count: int) -> pd.DataFrame:
    return pd.read_csv(PUBLIC / "dji30.csv", index_col=0, parse_dates=True).iloc[-2000:, :count]


def from_a_network() -> tuple[ej.Model, pd.DataFrame]:
    return ej.network(y := paper_data(*CURRENCIES), seed=0).to_model(), y


CASES = {
    "10 stocks": lambda: (GJR_DCC, stocks(10)),
    "30 stocks": lambda: (GJR_DCC, stocks(30)),
    "8 currencies": lambda: (ej.eccc(), paper_data(*CURRENCIES[:8])),
    "5 currencies": lambda: (ej.eccc(), paper_data("GBP", "USD", "JPY", "CAD", "AUD")),
    "10 currencies, sparse": lambda: (SPARSE, paper_data(*CURRENCIES)),
    "10 stocks, estimated target": lambda: (ej.Model(correlation=ej.DCC()), stocks(10)),
    "10 currencies, a network's model": from_a_network,
}


def against_the_reference(name: str, posterior: ej.Posterior) -> dict:
    """Compare the means in Monte Carlo errors of both runs, and the sds as ratios."""
    if not REFERENCE.exists():
        return {}
    saved = json.loads(REFERENCE.read_text())
    known = dict(zip(REFERRED, [*saved["dcc"], saved["eccc"]], strict=True))
    if name not in known:
        return {}
    ours = posterior.summary()
    mean, sd = np.transpose([known[name]["mean_and_sd"][x] for x in ours.index])
    z = (ours["mean"] - mean) / np.hypot(ours["mcse"], sd / known[name]["smallest_ess"] ** 0.5)
    ratios = ours["sd"] / sd
    return {"largest z of a mean": z.abs().max(), "ratios of sds": [ratios.min(), ratios.max()]}


def one_run(name: str, seed: int) -> dict:
    warnings.simplefilter("ignore")
    model, y = CASES[name]()
    posterior = model.sample(y, seed=seed)
    finished = time.time()
    seconds, evidence = timed(posterior.evidence)
    run, diagnostics = posterior.run, posterior.diagnostics
    return {
        "finished": finished,
        "parameters": run.draws.shape[2],
        "converged": posterior.converged,
        "iterations of a chain": run.iterations,
        "steps of an iteration": run.statistics["n_steps"].mean(),
        "divergences": run.statistics["divergence_rate"].mean(),
        "smallest ESS": diagnostics.ess_bulk.min(),
        "log evidence": [evidence.value, evidence.se],
        "seconds for the evidence": seconds,
        "peak gigabytes": peak_gigabytes(),
    } | against_the_reference(name, posterior)


def in_a_process(name: str, seed: int) -> dict:
    began = time.time()
    _, figures = in_new_process("benchmarks.posteriors", "one_run", name, seed)
    return cost(figures.pop("finished") - began) | figures


def measure() -> dict:
    names = [name for name in CASES if PUBLIC.exists() or "stocks" not in name]
    return {name: {seed: in_a_process(name, seed) for seed in (0, 1)} for name in names}


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.posteriors", description=__doc__)
    parser.add_argument("cases", nargs="+", choices=CASES)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1])
    options = parser.parse_args()
    for case in options.cases:
        for seed in options.seeds:
            print(case, seed, json.dumps(in_a_process(case, seed)), flush=True)
