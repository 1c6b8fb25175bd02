"""Likelihood-ratio tests of the violations of a value at risk."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, xlogy


def coverage_tests(violations: pd.DataFrame, tail: float) -> pd.DataFrame:
    """Run Kupiec's test of the rate, and Christoffersen's of independence and of both."""
    rows = [_tests(column.to_numpy(dtype=int), tail) for _, column in violations.items()]
    return pd.DataFrame(rows, violations.columns)


def _tests(hits: np.ndarray, tail: float) -> dict[str, float]:
    counts = np.bincount(hits, minlength=2)
    after = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    kupiec = max(2 * (_maximum(counts) - xlogy(counts, [1 - tail, tail]).sum()), 0.0)
    independence = max(2 * (_maximum(after[0]) + _maximum(after[1]) - _maximum(after.sum(0))), 0.0)
    return {
        "violations": counts[1],
        "expected": tail * len(hits),
        "kupiec": kupiec,
        "kupiec_p": chdtrc(1, kupiec),
        "independence": independence,
        "independence_p": chdtrc(1, independence),
        "christoffersen": kupiec + independence,
        "christoffersen_p": chdtrc(2, kupiec + independence),
    }


def _maximum(counts: np.ndarray) -> float:
    """Return the largest Bernoulli log likelihood of these counts of misses and hits."""
    return xlogy(counts, counts / max(counts.sum(), 1)).sum()
