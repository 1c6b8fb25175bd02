"""How far Metropolis-Hastings reaches: unrestricted models of two to four series."""

import warnings

import numpy as np

import eccc_jax as ej
from benchmarks.common import paper_data, timed

PANELS = {
    ("GBP", "USD"): 5,
    ("GBP", "USD", "JPY"): 5,
    ("SEK", "NOK", "PLN"): 5,
    ("GBP", "USD", "JPY", "CAD"): 2,
}
"""The series, and the number of seeds."""


def measure() -> dict:
    figures = {" ".join(columns): _panel(columns, seeds) for columns, seeds in PANELS.items()}
    pair = figures["GBP USD"]["seconds"]
    return {name: x | {"times the pair's": x["seconds"] / pair} for name, x in figures.items()}


def _panel(columns: tuple[str, ...], seeds: int) -> dict:
    y, model = paper_data(*columns), ej.eccc()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ej.ConvergenceWarning)
        if len(columns) <= 3:  # For more, compiling is a small part of the first seed's time.
            model.sample(y, seed=seeds, draws=4)
        runs = [timed(lambda seed=seed: model.sample(y, seed=seed)) for seed in range(seeds)]
        evidences = [posterior.evidence() for _, posterior in runs]
    summaries = [posterior.summary() for _, posterior in runs]
    means, sd = np.array([s["mean"] for s in summaries]), np.mean([s["sd"] for s in summaries], 0)
    return {
        "parameters": len(sd),
        "seconds": np.median([seconds for seconds, _ in runs]),
        "converged": f"{sum(posterior.converged for _, posterior in runs)} of {seeds}",
        "largest R-hat": max(s["r_hat"].max() for s in summaries),
        "largest error of an sd": max((s["mcse_sd"] / s["sd"]).max() for s in summaries),
        "log evidence": np.mean([e.value for e in evidences]),
        "its range over seeds": np.ptp([e.value for e in evidences]),
        "its reported error": np.mean([e.se for e in evidences]),
        "largest range of a mean, in sd": (np.ptp(means, axis=0) / sd).max(),
    }
