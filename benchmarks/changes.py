"""How often `network` says that a link changed halfway, or that it rests on one episode.

    python -m benchmarks.changes --directory results

Each sample's answer is kept in the directory, so a rerun goes on where it stopped.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import eccc_jax as ej
from benchmarks.designs import DESIGNS, STOCKS, Design

FIRST_SEED = 2_000
"""The prior of a change was chosen on samples with lower seeds."""


class Split(NamedTuple):
    """A market whose volatility doubles halfway, where it may also turn into another."""

    before: Design
    after: Design | None = None
    factor: float = 2.0

    def sample(self, seed: int) -> pd.DataFrame:
        y = self.before.sample(seed)
        if self.after is not None:
            y.iloc[len(y) // 2 :] = self.after.sample(10**6 + seed).iloc[len(y) // 2 :]
        y.iloc[len(y) // 2 :] *= self.factor
        return y

    @property
    def changed(self) -> np.ndarray:
        return self.before.links != (self.after or self.before).links


def _pair(name: str, rows: int = 4_000) -> Design:
    """Keep the first two series of a design."""
    design = DESIGNS[name]
    return design._replace(a=design.a[:2, :2], b=design.b[:2, :2], g=design.g[:2, :2], rows=rows)


def _shuffled_years(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Take real Dow stocks of the same dates instead, in blocks of 250 in a random order."""
    stocks = pd.read_csv(STOCKS, index_col=0).sample(y.shape[1], axis=1, random_state=rng)
    years = stocks.to_numpy()[len(stocks) % 250 :].reshape(-1, 250, y.shape[1])
    return rng.choice(years, len(y) // 250, replace=False).reshape(y.shape)


_LATENT, _STOCKS = "a latent common volatility", "real stocks of other years"
_BENEATH = DESIGNS["a link beneath common volatility"]
_LINKED = _BENEATH._replace(change=Design().change)
SPLITS = {
    "pair, no link": Split(_pair("plain")),
    "pair, a link": Split(_pair("one way")),
    "pair, a weak link": Split(_pair("one way, weak")),
    "pair, a link, omega quadruples": Split(
        _pair("one way")._replace(intercept=DESIGNS["a break in omega"].intercept), factor=1.0
    ),
    "pair, own ARCH triples": Split(
        _pair("plain")._replace(a=0.04 * np.eye(2), b=0.93 * np.eye(2)),
        _pair("plain")._replace(a=0.12 * np.eye(2), b=0.85 * np.eye(2)),
    ),
    "pair, common volatility": Split(_pair(_LATENT)),
    "pair, a market factor": Split(_pair("a market factor")),
    "pair, a link appears": Split(_pair("plain"), _pair("one way")),
    "pair, a link appears beside the reverse one": Split(
        _pair("one way"), _pair("one way")._replace(a=np.full((2, 2), 0.04))
    ),
    "pair, a link appears beneath common volatility": Split(
        *(_pair(name)._replace(change=_BENEATH.change) for name in ("plain", "one way"))
    ),
    "six, a link": Split(_LINKED),
    "six, common volatility": Split(DESIGNS[_LATENT]),
    "six, a factor on ragged calendars": Split(DESIGNS["ragged calendars"]),
    "six, a link appears": Split(_LINKED._replace(a=0.07 * np.eye(6)), _LINKED),
}
if _STOCKS in DESIGNS:
    SPLITS["pair, real stocks"] = Split(_pair(_STOCKS, 2_500), factor=1.0)
    SPLITS["pair, shuffled years"] = Split(
        _pair("plain")._replace(change=_shuffled_years), factor=1.0
    )
    SPLITS["six, real stocks"] = Split(DESIGNS[_STOCKS], factor=1.0)


def changes(name: str, seed: int) -> dict:
    y, changed = SPLITS[name].sample(seed), SPLITS[name].changed
    net = ej.network(y, periods=[y.index[len(y) // 2]], seed=seed, progress=False)
    found = net.changes.to_numpy()
    unchanged = found[~changed & ~np.isnan(found)]
    return {
        "unchanged": len(unchanged),
        "false": int((unchanged >= 0.9).sum()),
        "false at 0.5": int((unchanged >= 0.5).sum()),
        "changed": int(changed.sum()),
        "found": int((found[changed] >= 0.9).sum()),
        "unconverged": int(not net.converged),
    }


def _episode(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Crash the first series on one date, and the second on the next."""
    start = rng.integers(100, len(y) - 100)
    y[start, 0], y[start + 1, 1] = -15, -10
    y[start + 2 : start + 11, 1] *= 4
    return y


CONSTANT = {
    "episodes, a link": DESIGNS["one way"],
    "episodes, a weak link": DESIGNS["one way, weak"],
    "episodes, a link among six": _BENEATH,
    "episodes, no link but one episode": DESIGNS["plain"]._replace(change=_episode),
}


def episodes(name: str, seed: int) -> dict:
    """Count for the link from the first series to the second."""
    net = ej.network(CONSTANT[name].sample(seed), seed=seed, progress=False)
    return {
        "called": int(net.probabilities.loc["y1", "y0"] >= 0.9),
        "rests on one episode": int(("y0", "y1") in net.episodes.index),
    }


STUDIES = dict.fromkeys(SPLITS, changes) | dict.fromkeys(CONSTANT, episodes)


def one_sample(name: str, seed: int, directory: Path) -> dict:
    path = directory / f"{name}, {seed}.json"
    if not path.exists():
        with warnings.catch_warnings(action="ignore"):
            path.write_text(json.dumps(STUDIES[name](name, seed)))
    return json.loads(path.read_text())


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.changes", description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(STUDIES), metavar="DESIGN")
    parser.add_argument("--directory", type=Path, required=True)
    parser.add_argument("--samples", type=int, default=20)
    options = parser.parse_args()
    options.directory.mkdir(exist_ok=True)
    seeds = range(FIRST_SEED, FIRST_SEED + options.samples)
    for name in options.designs:
        answers = [one_sample(name, seed, options.directory) for seed in seeds]
        counts = ", ".join(f"{key} {x}" for key, x in pd.DataFrame(answers).sum().items())
        print(f"{name}: {counts}", flush=True)


if __name__ == "__main__":
    main()
