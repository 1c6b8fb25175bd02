"""Rolling connectedness on the data of Diebold and Yilmaz (2012), or on a panel of their size."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import eccc_jax as ej
from benchmarks.common import PUBLIC, timed

PUBLISHED = PUBLIC / "dy2012.csv"


def measure() -> dict:
    if PUBLISHED.exists():
        levels = pd.read_csv(PUBLISHED, index_col=0, parse_dates=True)
    else:
        levels = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(2_771, 4)), axis=0)
    runs = [timed(lambda: ej.connectedness(levels, window=200)) for _ in range(6)]
    first, *rest = (seconds for seconds, _ in runs)
    return {
        "windows": len(runs[0][1].total),
        "first run, seconds": first,
        "seconds": float(np.median(rest)),
    }
