"""The run of one equation, which warms up and draws until its link probabilities are precise."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy  # Its `ndimage` loads on first use.

from eccc_jax.runtime.devices import on_device
from eccc_jax.studies.network import equation as model
from eccc_jax.studies.network.equation import ChainState, Equation, ShiftProcess
from eccc_jax.studies.network.moves import NORMALS, UNIFORMS, Proposals, sweeps

CHAINS = 64
SWEEPS = 16
"""One compiled call takes this many sweeps, and gives one draw of each chain."""

MOST_ERROR = 0.02
"""The Monte Carlo error that any probability may keep."""
R_HAT = 1.15
"""Over 128 half chains, this asks for 400 effective draws."""

_SHORT_WARM_UP = (4, 6, 8)
_ANYWHERE = 0.25
"""This share of new shifts ignores the warm-up, so that no shift is out of reach."""


class StoppingRule(NamedTuple):
    """A run ends at this Monte Carlo error, or after this many iterations."""

    error: float
    max_iterations: int
    draws: int = 64
    """Each chain keeps this many draws, evenly spread over the run."""
    warm_up: tuple[int, ...] = (4, 8, 12, 16)
    """The number of compiled calls in each round of the warm-up."""

    @classmethod
    def of(cls, series: int, max_iterations: int) -> "StoppingRule":
        """A pair has little to learn, and three or four series can afford more precision."""
        rule = cls(0.01 if series in (3, 4) else MOST_ERROR, max_iterations)
        return rule._replace(warm_up=_SHORT_WARM_UP) if series == 2 else rule


_PANEL_RULE = StoppingRule(1.0, 0, draws=16, warm_up=_SHORT_WARM_UP)


class Draws(NamedTuple):
    """The kept states, with the axes (chains, draws, ...), and the length of their run."""

    state: ChainState
    iterations: int

    @property
    def shares(self) -> np.ndarray:
        """Each source's part, in percent, of what shocks add to the variance."""
        return 100 * model.shares(self.state.weights, -1)

    @property
    def indicators(self) -> np.ndarray:
        """Whether each link is there and, last, whether any is."""
        linked = self.state.weights > 0
        return np.concatenate([linked, linked.any(-1, keepdims=True)], -1)

    @property
    def error(self) -> float:
        return float(standard_error(self.indicators).max())

    @property
    def r_hat(self) -> float:
        """The largest R-hat of the GARCH parameters and the indicators."""
        return float(r_hat(np.concatenate([self.state.garch_params, self.indicators], -1)).max())

    @property
    def converged(self) -> bool:
        return self.error <= MOST_ERROR and self.r_hat <= R_HAT


def standard_error(x: np.ndarray) -> np.ndarray:
    """Estimate the error of the mean from the spread between the independent chains."""
    return x.mean(1).std(0, ddof=1) / np.sqrt(len(x))


def r_hat(x: np.ndarray) -> np.ndarray:
    """Compute split R-hat, with a floor that keeps an event that few chains see from deciding."""
    halves = np.concatenate(np.split(x[:, x.shape[1] % 2 :], 2, axis=1))
    return np.sqrt(1 + halves.mean(1).var(0, ddof=1) / (halves.var(1).mean(0) + 0.01))


def sample(
    equation: Equation, given: np.ndarray, seed: tuple[int, ...], rule: StoppingRule
) -> Draws:
    """Sample one equation, whose known shifts are in the periods `given`."""
    rng = np.random.default_rng(seed)
    state, proposals = _from_prior(equation, given, rng), _first_proposals(equation)
    for calls in rule.warm_up:
        states = list(islice(_states(equation, proposals, state, rng), calls))
        state, proposals = states[-1], _learnt(equation, states[len(states) // 3 :])

    coming, states = _states(equation, proposals, state, rng), []
    length, most = rule.draws, max(rule.max_iterations // SWEEPS, rule.draws)
    while True:
        states += islice(coming, length - len(states))
        # The longer a run must be, the longer its start is remembered: so a fifth is dropped.
        kept = np.linspace(min(length // 5, length - rule.draws), length - 1, rule.draws)
        draws = Draws(_by_chain([states[round(k)] for k in kept]), length * SWEEPS)
        if (draws.error <= rule.error and draws.r_hat <= R_HAT) or length == most:
            return draws
        length = min(length + length // 6, most)


def _states(
    equation: Equation, proposals: Proposals, state: ChainState, rng: np.random.Generator
) -> Iterator[ChainState]:
    context = on_device((equation, proposals))
    while True:
        noise = rng.random((SWEEPS, UNIFORMS, CHAINS)), rng.normal(size=(SWEEPS, NORMALS, CHAINS))
        state = sweeps(*context, state, *noise)
        yield _compact(state)


def _by_chain(states: list[ChainState]) -> ChainState:
    stacked = (np.moveaxis(np.array(x), -1, 0) for x in zip(*states, strict=True))
    return ChainState(*map(np.ascontiguousarray, stacked))


def _compact(state: ChainState) -> ChainState:
    """Convert a state to the small types in which it is kept, and which every call takes."""
    types = ChainState(garch_params="f8", weights="f4", dates="i4", kinds="i1", sizes="f4")
    return ChainState(*map(np.astype, state, types))


def _from_prior(equation: Equation, given: np.ndarray, rng: np.random.Generator) -> ChainState:
    """Draw scattered starts, with known shifts in the first slots."""
    shape, slots = (equation.sources.shape[1], CHAINS), (max(model.MOST_SHIFTS, len(given)), CHAINS)
    mean, sd = np.array([model.GARCH_MEAN, model.GARCH_SD])
    garch_params = mean + 0.5 * sd * rng.normal(size=(CHAINS, len(sd)))
    weights = rng.exponential(size=shape) * (rng.logistic(size=shape) < equation.log_odds)
    dates = np.zeros(slots, int)
    dates[: len(given)] = given[:, None]
    sizes = 0.3 * rng.normal(size=slots) * (np.arange(len(dates)) < len(given))[:, None]
    return _compact(ChainState(garch_params.T, weights, dates, np.zeros(slots, int), sizes))


def _first_proposals(equation: Equation) -> Proposals:
    sources = equation.sources.shape[1]
    anywhere, counts, sizes = equation.shifts
    total = anywhere + counts.sum()
    shifts = ShiftProcess(float(anywhere / total), counts / total, sizes)
    log_weights = np.outer([-1.5, 1.0], np.ones(sources))
    root = 0.2 * np.diag(model.GARCH_SD)
    return Proposals(
        root, np.zeros((len(root), sources)), np.full(sources, 1 / sources), log_weights, shifts
    )


def _learnt(equation: Equation, states: list[ChainState]) -> Proposals:
    """Fit proposals to these states, but keep them flatter, so that rare places are still tried."""
    pooled = ChainState(*(np.hstack(x) for x in zip(*states, strict=True)))
    garch, weights = pooled.garch_params, pooled.weights
    first = _first_proposals(equation)
    shares = model.shares(weights) - model.shares(weights).mean(1, keepdims=True)
    ridge = 2e-4 * shares.shape[1] * np.eye(len(shares))
    adjustment = np.linalg.solve(shares @ shares.T + ridge, shares @ (garch.T - garch.mean(1))).T
    root = 0.8 * np.linalg.cholesky(np.cov(garch - adjustment @ shares) + 1e-6 * np.eye(len(garch)))

    linked = weights > 0
    share, count = linked.mean(1), linked.sum(1) + 4
    selection_probs = np.sqrt(share * (1.1 - share)) + 0.05
    logs = np.log(weights, where=linked, out=np.zeros(weights.shape))
    mean = (logs.sum(1) + 4 * first.log_weights[0]) / count
    spread = np.sqrt(((linked * (logs - mean[:, None]) ** 2).sum(1) + 4) / count)

    counts, sizes = tabulated(equation.periods, pooled)
    even = model.KIND_PRIOR[:, None] / equation.periods
    counts = even * (counts / even + 1e-3) ** 0.75
    shifts = ShiftProcess(_ANYWHERE, (1 - _ANYWHERE) * counts / counts.sum(), sizes)
    return Proposals(
        root, adjustment, selection_probs / selection_probs.sum(), np.array([mean, spread]), shifts
    )


def tabulated(periods: int, state: ChainState) -> tuple[np.ndarray, np.ndarray]:
    """Count these states' shifts near each kind and date, and give their mean size there."""
    used, tables = state.sizes != 0, np.zeros((2, len(model.WIDTHS), periods))
    cells = state.kinds[used], state.dates[used]
    np.add.at(tables[0], cells, 1.0)
    np.add.at(tables[1], cells, state.sizes[used])
    for kind, width in enumerate(model.WIDTHS):
        tables[:, kind] = scipy.ndimage.gaussian_filter1d(
            tables[:, kind], 0.5 + width * periods / 8
        )
    return tables[0], tables[1] / (tables[0] + 1)


def common_shifts(panel: Equation) -> ShiftProcess:
    """Make the prior of each series' shifts from the equation of the panel's common variance.

    One series can hardly tell a shift from a persistent variance, and a shift that is missed in
    all of them looks like spillovers. The seed is fixed, so that the prior depends on data alone.
    """
    state = sample(panel, np.zeros(0, int), (0,), _PANEL_RULE).state
    counts, sizes = tabulated(panel.periods, state)
    return ShiftProcess(model.OWN_SHIFTS, counts / (CHAINS * _PANEL_RULE.draws), sizes)
