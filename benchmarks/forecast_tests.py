"""How often the tests of forecasts reject what is true, on simulated data.

python -m benchmarks.forecast_tests
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import signal, stats

from eccc_jax.analysis.predictor import Predictions
from eccc_jax.analysis.risk.measures import Mixture
from eccc_jax.studies.backtest import accuracy
from eccc_jax.studies.backtest.summary import summarise

NU, BURN_IN = 7.0, 200
REPLICATIONS = 500
"""Fewer bootstrap samples than `compare_forecasts` takes add noise, and hardly change a rate."""


def garch(rng: np.random.Generator, dates: int, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Simulate returns and their variances, with A = 0.07, B = 0.90 and Student-t errors."""
    z = rng.standard_t(NU, (BURN_IN + dates, samples)) * np.sqrt(1 - 2 / NU)
    h = np.ones_like(z)
    for t in range(1, len(z)):
        h[t] = 0.03 + (0.07 * z[t - 1] ** 2 + 0.9) * h[t - 1]
    return np.sqrt(h) * z, h


def equal_models(rho: float, rng: np.random.Generator, dates: int, samples: int) -> np.ndarray:
    """Five models with the same expected loss, each an AR(1). This is the hardest case."""
    noise = rng.standard_normal((samples, BURN_IN + dates, 5))
    return signal.lfilter([1], [1, -rho], noise, axis=1)[:, BURN_IN:]


def true_garch(rng: np.random.Generator, dates: int, samples: int) -> np.ndarray:
    """QLIKE of the true GARCH, and of four with other parameters, two of them very near."""
    squares = garch(rng, dates, samples)[0].T ** 2
    losses = []
    for a, b in ((0.07, 0.9), (0.06, 0.91), (0.08, 0.89), (0.03, 0.96), (0.15, 0.75)):
        h = 1 + signal.lfilter([0, a], [1, -b], squares - 1, axis=1)
        losses.append(np.log(h) + squares / h)
    return np.stack(losses, axis=-1)[:, BURN_IN:]


DESIGNS: dict[str, Callable] = {
    "true GARCH": true_garch,
    **{f"equal, AR({rho})": partial(equal_models, rho) for rho in (0.0, 0.5, 0.9)},
}


def comparisons(design: Callable, dates: int, samples: int) -> pd.Series:
    """Give the percent of 90% sets that keep the first model, or all, and of DM p below 0.05."""
    rng, rows = np.random.default_rng(0), []
    for losses in design(rng, dates, samples):
        block = accuracy.block_length(losses)
        kept = accuracy.confidence_set_p_values(losses, block, rng, REPLICATIONS) >= 0.1
        rejects = accuracy.diebold_mariano(losses[:, 1] - losses[:, 0], block) < 0.05
        warned = accuracy.too_few_dates(dates, block)
        rows.append((100 * kept[0], 100 * kept.all(), 100 * rejects, 100 * warned, block))
    columns = ["first kept", "all kept", "DM rejects", "warned", "block"]
    return pd.DataFrame(rows, columns=columns).mean()


def risk_tests(tail: float, dates: int, samples: int) -> pd.Series:
    """Give the percent of all samples in which each test rejects the true model at 5%."""
    returns, h = (x[BURN_IN:] for x in garch(np.random.default_rng(0), dates, samples))
    sd = np.sqrt(h)
    limit, shortfall = Mixture(np.zeros((1, 1)), np.ones((1, 1)), NU).risk(tail)
    below = stats.t.cdf(returns / sd / np.sqrt(1 - 2 / NU), NU)
    predictions = Predictions(limit * sd, shortfall * sd, np.zeros(dates), 0 * sd, sd, sd, below)
    p_values = summarise(pd.DataFrame(returns), predictions, tail, 0).table.filter(regex="_p$")
    withheld = p_values["mcneil_frey_p"].isna()
    return 100 * (p_values < 0.05).assign(withheld=withheld).mean()


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.forecast_tests", description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    samples = parser.parse_args().samples
    rates = {
        (name, dates): comparisons(design, dates, samples)
        for name, design in DESIGNS.items()
        for dates in (250, 1000)
    }
    print(pd.DataFrame(rates).T.round(1).to_string())
    sizes = {
        (tail, dates): risk_tests(tail, dates, samples)
        for tail in (0.01, 0.05)
        for dates in (250, 1000, 2500)
    }
    print(pd.DataFrame(sizes).T.round(1).to_string())


if __name__ == "__main__":
    main()
