"""One equation's run: warm up, then draw until its link probabilities are precise."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy  # Its `ndimage` loads on first use.

from eccc_jax.runtime.devices import on_device
from eccc_jax.studies.network import equation as model
from eccc_jax.studies.network.equation import Equation, Shifts, State
from eccc_jax.studies.network.moves import NORMALS, UNIFORMS, Proposals, sweeps

CHAINS = 64
SWEEPS = 16
"""In one compiled call, which gives one draw of each chain."""

MOST_ERROR = 0.02
"""The Monte Carlo error that any probability may keep."""
R_HAT = 1.15
"""Over 128 half chains, this asks for 400 effective draws."""

_SHORT_WARM_UP = (4, 6, 8)
_ANYWHERE = 0.25
"""The share of new shifts that ignore what has been learnt, so that none is out of reach."""


class Goal(NamedTuple):
    """How long a run is."""

    error: float
    max_iterations: int
    draws: int = 64
    """Of each chain, evenly spread over the run."""
    warm_up: tuple[int, ...] = (4, 8, 12, 16)
    """The calls of each round."""

    @classmethod
    def of(cls, series: int, max_iterations: int) -> "Goal":
        """A pair has little to learn, and three or four series can afford more precision."""
        goal = cls(0.01 if series in (3, 4) else MOST_ERROR, max_iterations)
        return goal._replace(warm_up=_SHORT_WARM_UP) if series == 2 else goal


_PANEL_GOAL = Goal(1.0, 0, draws=16, warm_up=_SHORT_WARM_UP)


class Draws(NamedTuple):
    """A state with the axes (chains, draws, ...), and how it came about."""

    state: State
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
        """The largest over the core and the indicators."""
        return float(r_hat(np.concatenate([self.state.core, self.indicators], -1)).max())

    @property
    def converged(self) -> bool:
        return self.error <= MOST_ERROR and self.r_hat <= R_HAT


def standard_error(x: np.ndarray) -> np.ndarray:
    """Of the mean, from the spread between the chains, which are independent."""
    return x.mean(1).std(0, ddof=1) / np.sqrt(len(x))


def r_hat(x: np.ndarray) -> np.ndarray:
    """Over split chains. The floor keeps an event that few chains ever see from deciding."""
    halves = np.concatenate(np.split(x[:, x.shape[1] % 2 :], 2, axis=1))
    return np.sqrt(1 + halves.mean(1).var(0, ddof=1) / (halves.var(1).mean(0) + 0.01))


def sample(equation: Equation, given: np.ndarray, seed: tuple[int, ...], goal: Goal) -> Draws:
    """`given` has the periods of known shifts."""
    rng = np.random.default_rng(seed)
    state, proposals = _from_prior(equation, given, rng), _first_proposals(equation)
    for calls in goal.warm_up:
        states = list(islice(_states(equation, proposals, state, rng), calls))
        state, proposals = states[-1], _learnt(equation, states[len(states) // 3 :])

    coming, states = _states(equation, proposals, state, rng), []
    length, most = goal.draws, max(goal.max_iterations // SWEEPS, goal.draws)
    while True:
        states += islice(coming, length - len(states))
        # The longer a run must be, the longer its start is remembered: so a fifth is dropped.
        kept = np.linspace(min(length // 5, length - goal.draws), length - 1, goal.draws)
        draws = Draws(_by_chain([states[round(k)] for k in kept]), length * SWEEPS)
        if (draws.error <= goal.error and draws.r_hat <= R_HAT) or length == most:
            return draws
        length = min(length + length // 6, most)


def _states(
    equation: Equation, proposals: Proposals, state: State, rng: np.random.Generator
) -> Iterator[State]:
    context = on_device((equation, proposals))
    while True:
        noise = rng.random((SWEEPS, UNIFORMS, CHAINS)), rng.normal(size=(SWEEPS, NORMALS, CHAINS))
        state = sweeps(*context, state, *noise)
        yield _compact(state)


def _by_chain(states: list[State]) -> State:
    return State(
        *(
            np.ascontiguousarray(np.moveaxis(x, -1, 0))
            for x in map(np.array, zip(*states, strict=True))
        )
    )


def _compact(state: State) -> State:
    """As it is kept, and as every call takes it."""
    core, weights, dates, kinds, sizes = state
    return State(
        core, weights.astype("f4"), dates.astype("i4"), kinds.astype("i1"), sizes.astype("f4")
    )


def _from_prior(equation: Equation, given: np.ndarray, rng: np.random.Generator) -> State:
    """Scattered starts, with known shifts in the first slots."""
    shape, slots = (equation.sources.shape[1], CHAINS), (max(model.MOST_SHIFTS, len(given)), CHAINS)
    core = model.CORE_MEAN + 0.5 * model.CORE_SD * rng.normal(size=(CHAINS, len(model.CORE_SD)))
    weights = rng.exponential(size=shape) * (rng.logistic(size=shape) < equation.log_odds)
    dates = np.zeros(slots, int)
    dates[: len(given)] = given[:, None]
    sizes = 0.3 * rng.normal(size=slots) * (np.arange(len(dates)) < len(given))[:, None]
    return _compact(State(core.T, weights, dates, np.zeros(slots, int), sizes))


def _first_proposals(equation: Equation) -> Proposals:
    sources = equation.sources.shape[1]
    anywhere, counts, sizes = equation.shifts
    total = anywhere + counts.sum()
    shifts = Shifts(float(anywhere / total), counts / total, sizes)
    log_weights = np.outer([-1.5, 1.0], np.ones(sources))
    root = 0.2 * np.diag(model.CORE_SD)
    return Proposals(
        root, np.zeros((len(root), sources)), np.full(sources, 1 / sources), log_weights, shifts
    )


def _learnt(equation: Equation, states: list[State]) -> Proposals:
    """Proposals that resemble these states, but flatter, so that rare places are still tried."""
    pooled = State(*(np.hstack(x) for x in zip(*states, strict=True)))
    core, weights = pooled.core, pooled.weights
    first = _first_proposals(equation)
    shares = model.shares(weights) - model.shares(weights).mean(1, keepdims=True)
    ridge = 2e-4 * shares.shape[1] * np.eye(len(shares))
    drag = np.linalg.solve(shares @ shares.T + ridge, shares @ (core.T - core.mean(1))).T
    root = 0.8 * np.linalg.cholesky(np.cov(core - drag @ shares) + 1e-6 * np.eye(len(core)))

    linked = weights > 0
    share, count = linked.mean(1), linked.sum(1) + 4
    visits = np.sqrt(share * (1.1 - share)) + 0.05
    logs = np.log(weights, where=linked, out=np.zeros(weights.shape))
    mean = (logs.sum(1) + 4 * first.log_weights[0]) / count
    spread = np.sqrt(((linked * (logs - mean[:, None]) ** 2).sum(1) + 4) / count)

    counts, sizes = tabulated(equation.periods, pooled)
    even = model.KIND_PRIOR[:, None] / equation.periods
    counts = even * (counts / even + 1e-3) ** 0.75
    shifts = Shifts(_ANYWHERE, (1 - _ANYWHERE) * counts / counts.sum(), sizes)
    return Proposals(root, drag, visits / visits.sum(), np.array([mean, spread]), shifts)


def tabulated(periods: int, state: State) -> tuple[np.ndarray, np.ndarray]:
    """How many shifts these states have near each kind and date in all, and their mean size."""
    used, tables = state.sizes != 0, np.zeros((2, len(model.WIDTHS), periods))
    cells = state.kinds[used], state.dates[used]
    np.add.at(tables[0], cells, 1.0)
    np.add.at(tables[1], cells, state.sizes[used])
    for kind, width in enumerate(model.WIDTHS):
        tables[:, kind] = scipy.ndimage.gaussian_filter1d(
            tables[:, kind], 0.5 + width * periods / 8
        )
    return tables[0], tables[1] / (tables[0] + 1)


def common_shifts(panel: Equation) -> Shifts:
    """The prior of each series' shifts, given the equation of the panel's common variance.

    One series can hardly tell a shift from a persistent variance, and a shift that is missed in
    all of them looks like spillovers. The seed is fixed, so that the prior depends on data alone.
    """
    state = sample(panel, np.zeros(0, int), (0,), _PANEL_GOAL).state
    counts, sizes = tabulated(panel.periods, state)
    return Shifts(model.OWN_SHIFTS, counts / (CHAINS * _PANEL_GOAL.draws), sizes)
