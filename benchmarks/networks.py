"""`network` on a pair, on 30 stocks and on up to 100 simulated series, in plain C likelihoods."""

import warnings

import numpy as np
import pandas as pd

import eccc_jax as ej
from benchmarks.common import (
    cost,
    in_new_process,
    paper_data,
    peak_gigabytes,
    plain_evaluation,
    timed,
)
from benchmarks.designs import DESIGNS, STOCKS, ring

LONG_PAIRS = 20
RAGGED = "world_indices.csv", "hang_seng_stocks.csv"


def measure() -> dict:
    figures = {"plain evaluation, microseconds": 1e6 * plain_evaluation()}
    figures["GBP and USD"] = _pair(paper_data())
    figures["a simulated pair, 2,000 observations"] = _pair(DESIGNS["one way, weak"].sample(0))
    figures[f"{LONG_PAIRS} bundled pairs of 10 to 27 years"] = _long_pairs()
    if STOCKS.exists():
        figures["30 stocks"] = _apart("stocks")
        figures |= {name: _apart("own_calendars", name) for name in RAGGED}
    return figures | {f"{n} series": _apart("simulated", n) for n in (10, 30, 100)}


def stocks() -> dict:
    y = pd.read_csv(STOCKS, index_col=0, parse_dates=True).iloc[-2_500:]
    (first, a), (seconds, b) = (timed(lambda k=k: ej.network(y, seed=k)) for k in range(2))
    gap = np.nanmax(np.abs(a.probabilities - b.probabilities))
    return {
        "seconds": seconds,
        "first run, seconds": first,
        "largest gap between seeds": gap,
        "converged": a.converged and b.converged,
        "GB": peak_gigabytes(),
    }


def own_calendars(name: str) -> dict:
    """The time includes compiling."""
    y = ej.read_returns(STOCKS.with_name(name), prices=True, missing="keep")
    seconds, net = timed(lambda: ej.network(y, seed=0))
    return {
        "seconds": seconds,
        "dates": len(y),
        "fewest observations": int(net.observations.min()),
        "links at 0.9": int((net.links()["probability"] >= 0.9).sum()),
        "main sender": net.summary()["links_out"].idxmax(),
        "converged": net.converged,
        "GB": peak_gigabytes(),
    }


def simulated(n: int) -> dict:
    """The time includes compiling, which is the same at every size."""
    design = ring(n)
    seconds, net = timed(lambda: ej.network(design.sample(0), seed=0))
    called = net.probabilities.to_numpy() >= 0.9
    return {
        "seconds": seconds,
        "milliseconds for each link": 1e3 * seconds / (n * (n - 1)),
        "true links found": f"{called[design.links].sum()} of {design.links.sum()}",
        "false links": int(called[~design.links].sum()),
        "converged": net.converged,
        "GB": peak_gigabytes(),
    }


def _apart(*call: str | int) -> dict:
    """Counted here, as a new process has seen too few plain evaluations to know their best."""
    figures = in_new_process(__name__, *call)[1]
    return cost(figures["seconds"]) | figures


def _long_pairs() -> dict:
    """Draw currencies and years at random, and time each pair once it is compiled."""
    rng, returns, runs = np.random.default_rng(0), ej.datasets.ecb_returns(), []
    for _ in range(LONG_PAIRS):
        years = rng.integers(10, 28)
        first = rng.integers(1999, 2027 - years)
        y = returns.loc[str(first) : str(first + years - 1), rng.choice(returns.columns, 2, False)]
        with warnings.catch_warnings(action="ignore"):
            other = ej.network(y, seed=1)
            seconds, net = timed(lambda y=y: ej.network(y, seed=0))
        gap = np.nanmax(np.abs(net.probabilities - other.probabilities))
        runs.append((seconds, net.converged and other.converged, gap))
    seconds, converged, gaps = np.transpose(runs)
    return cost(float(np.median(seconds))) | {
        "slowest, seconds": seconds.max(),
        "converged with both seeds": int(converged.sum()),
        "largest gap between seeds": gaps.max(),
    }


def _pair(y: pd.DataFrame) -> dict:
    first, *rest = (timed(lambda k=k: ej.network(y, seed=k))[0] for k in range(6))
    return cost(float(np.median(rest))) | {"first run, seconds": first}
