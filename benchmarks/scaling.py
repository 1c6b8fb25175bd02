"""Time and memory at ten times the observations, the draws or the chains."""

import warnings

import eccc_jax as ej
from benchmarks.common import ECCC_THETA, in_new_process, paper_data, peak_gigabytes, timed

DEFAULTS = {"rows": 1_379, "draws": 1_000, "chains": 64}


def measure() -> dict:
    _, usual = in_new_process(__name__, "fit", *DEFAULTS.values())
    figures = {"usual": usual}
    for name, size in DEFAULTS.items():
        _, large = in_new_process(__name__, "fit", *(DEFAULTS | {name: 10 * size}).values())
        ratios = {f"{key}, ratio": large[key] / usual[key] for key in usual}
        figures[f"10 x {name}"] = large | ratios
    return figures


def fit(rows: int, draws: int, chains: int) -> dict:
    model = ej.eccc()
    y = model.simulate(
        dict(zip(model.bind(paper_data()).names, ECCC_THETA, strict=True)), rows, seed=0
    )
    warnings.simplefilter("ignore", ej.ConvergenceWarning)
    model.sample(y, seed=0, draws=4)
    seconds, _ = timed(lambda: model.sample(y, seed=1, draws=draws, chains=chains))
    return {"seconds": seconds, "peak GB": peak_gigabytes()}
