"""Sampling every equation of a panel.

Each equation has a pilot run, which finds its level of volatility and informs the others' priors.
Its main run then takes both as given.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
import pandas as pd

from eccc_jax.analysis.breaks import shared_shifts
from eccc_jax.data.panel_moments import panel_squares
from eccc_jax.runtime.threads import thread_pool
from eccc_jax.studies.batch.jobs import run_all
from eccc_jax.studies.network import levels, priors, sampling
from eccc_jax.studies.network.design import Blocks, Design
from eccc_jax.studies.network.equation import (
    ASYMMETRY,
    LOADING,
    PANEL_SHIFTS,
    SYMMETRIC,
    ChainState,
    Equation,
    GarchRows,
    LinkPrior,
)
from eccc_jax.studies.network.options import NetworkOptions
from eccc_jax.studies.network.periods import Periods, standardised
from eccc_jax.studies.network.sampling import Draws, Pilot, StoppingRule
from eccc_jax.studies.network.shocks import shocks


class EquationRun(NamedTuple):
    """The draws of one equation, its pilot run, and the equation with the level that this found."""

    draws: Draws
    pilot: Pilot
    equation: Equation


class Panel(NamedTuple):
    """The series in an order and with signs that the data decide.

    Everything random happens in this form, so neither the order of the columns nor their signs
    can change a seeded result.
    """

    order: np.ndarray
    """The column of each series."""
    signs: np.ndarray
    """What each series was multiplied by, to make its skewness negative."""
    design: Design
    breaks: list[list[int]] | None
    """The dates of each series' shifts, as positions in the table, or None if they are unknown."""
    shifts: ChainState | None
    """Where they are unknown, draws of the shifts in the variance that all series share."""
    scales: np.ndarray | None
    """(periods, the table's columns): what the returns were divided by, if there are periods."""
    common: bool
    """Whether there may be a common volatility, for which a pair's design has no source."""

    @classmethod
    def of(cls, table: pd.DataFrame, options: NetworkOptions, fitted: int) -> "Panel":
        """Prepare to estimate from the first `fitted` dates of the table."""
        scales = None
        if options.periods:
            table, scales = standardised(table, options.periods, fitted)
        early = table.iloc[:fitted]
        standard = (early - early.mean()) / early.std()
        order = np.argsort((standard**4).mean().to_numpy(), kind="stable")
        signs = np.where((standard**3).mean().to_numpy()[order] > 0, -1, 1)
        closes = np.array(options.closes)[order]
        returns = table.to_numpy()[:, order] * signs
        found = shocks(returns, options.lags, closes[:, None] > closes, fitted)
        periods = Periods.of(early.iloc[:, order], options.periods) if options.periods else None
        design = Design(found, options.common and len(order) > 2, options.signed, periods)
        if options.breaks is not None:
            breaks = [options.breaks[x] for x in table.columns[order]]
            return cls(order, signs, design, breaks, None, scales, options.common)
        # One series can hardly tell a shift from a persistent variance, and a shift that is missed
        # in all of them looks like spillovers. So the shifts of the whole panel are found first.
        return cls(order, signs, design, None, _panel_shifts(design), scales, options.common)

    def given(self, i: int) -> np.ndarray:
        """Give the blocks in which series i has known shifts."""
        dates = [] if self.breaks is None else self.breaks[i]
        early = [date for date in dates if date < self.design.shocks.fitted]
        return np.searchsorted(self.design.shocks.dates(i), early) - 1

    def blocks(self, i: int) -> Blocks:
        return self.design.blocks(i, exact_dates=bool(len(self.given(i))))

    def sample(
        self,
        prior: LinkPrior,
        seed: int,
        rule: StoppingRule,
        executor: Executor | None = None,
        advance: Callable[[], object] = lambda: None,
    ) -> list[EquationRun]:
        """Run every equation. `advance` is called after each pilot, and after each main run."""
        pool = executor or thread_pool()
        series, level = range(len(self.order)), None
        if self.shifts is not None:
            whole = Blocks.of(self.design.shocks.fitted)
            level = whole.by_observation(levels.mean_path(self.shifts, whole.number))
        equations = [self.design.equation(i, prior, level, self.blocks(i)) for i in series]
        trials = [(equations[i], self.given(i), i) for i in series]
        pilots = run_all(sampling.pilot, trials, pool, advance)
        jobs = []
        dependence = priors.dependence_of(self.design.shocks.values[: self.design.shocks.fitted])
        weights = [pilot.states.weights for pilot in pilots]
        for i, pooled in enumerate(priors.pooled(prior, weights, dependence)):
            profiles = equations[i].profile_prior
            if profiles is not None and self.common and len(series) == 2:
                profiles = priors.profile_prior_of_pair(profiles, pilots[1 - i].states)
            informed = equations[i]._replace(prior=pooled, profile_prior=profiles)
            equations[i], start = _with_fixed_level(informed, pilots[i])
            jobs.append((equations[i], start, (seed, i), rule))
        finished = zip(run_all(sampling.draw, jobs, pool, advance), pilots, equations, strict=True)
        return [EquationRun(*run) for run in finished]

    def as_given(self, i: int, run: EquationRun) -> Draws:
        """Restate series i's draws for the order and the signs of the data's own columns."""
        state, commons, shocks = run.draws.state, run.draws.commons, self.design.shocks
        if self.shifts is not None:
            shifts = levels.combined(run.pilot.states, self.shifts, shocks.dates(i), shocks.fitted)
            state = state._replace(dates=shifts.date, kinds=shifts.kind, sizes=shifts.size)
        if self.scales is not None:
            state = self._with_levels_of_periods(i, state, run, self.scales[:, self.order[i]])
        is_asymmetry = GarchRows.of(len(run.draws.periods)).field == ASYMMETRY
        signs = np.pad(np.delete(self.signs, i), (0, commons), constant_values=self.signs[i])
        asymmetries = np.where(signs > 0, state.asymmetries, 2 * SYMMETRIC - state.asymmetries)
        places = np.argsort(
            np.append(np.delete(self.order, i), len(self.order) + np.arange(commons))
        )
        state = state._replace(
            garch_params=state.garch_params * np.where(is_asymmetry, self.signs[i], 1),
            weights=state.weights[..., places],
            asymmetries=asymmetries[..., places],
            profiles=None if state.profiles is None else state.profiles[..., places],
        )
        return run.draws._replace(state=state)

    def _with_levels_of_periods(
        self, i: int, state: ChainState, run: EquationRun, scales: np.ndarray
    ) -> ChainState:
        """Add a shift at each period's start, for its scale and for its own constant w."""
        draws, dates, blocks = run.draws, self.design.shocks.dates(i), self.blocks(i)
        if self.shifts is not None:
            dates = np.arange(self.design.shocks.fitted)
            draws, blocks = draws._replace(state=run.pilot.states), Blocks.of(len(dates))
        own = np.stack([x.state.kept_garch_params.log_level for x in draws.periods], -1)
        sizes = np.diff(own + 2 * np.log(scales))
        later = np.searchsorted(self.design.period(dates[blocks.middles]), range(1, len(scales)))
        return state._replace(
            dates=np.dstack([state.dates, np.broadcast_to(later, sizes.shape)]).astype("i4"),
            kinds=np.dstack([state.kinds, np.zeros(sizes.shape)]).astype("i1"),
            sizes=np.dstack([state.sizes, sizes]).astype("f4"),
        )


def _panel_shifts(design: Design) -> ChainState:
    """Draw the shifts in the variance that all series share.

    A crisis needs a shift at each end, and one alone fits worse than none. Chains that hold few
    shifts seldom make both moves, so they start again from the breaks that a search finds.
    """
    equation, values = design.panel(), design.shocks.values[: design.shocks.fitted]
    place = values.shape[1]
    states = sampling.pilot(equation, np.zeros(0, int), place).states
    if np.count_nonzero(states.sizes, axis=-1).mean() >= PANEL_SHIFTS / 2:
        return states
    positions, sizes = shared_shifts(panel_squares(values), round(equation.dimension))
    if not len(positions):
        return states
    blocks = Blocks.of(len(values))
    dates = (positions - blocks.first) // blocks.stride
    # The search's last digits depend on the data's units, and the draws must not.
    return sampling.pilot(equation, dates, place, sizes.round(1)).states


def _with_fixed_level(equation: Equation, pilot: Pilot) -> tuple[Equation, Pilot]:
    """Replace a level that was sought by its mean over the pilot run.

    Real series have many sets of shifts that fit about equally well, and chains pass between them
    too slowly for a long sample. The sets differ little in the level that they add up to.
    """
    if not equation.searching:
        return equation, pilot
    states = pilot.states
    garch = states.garch_params.copy()
    own = levels.mean_path(states, equation.blocks)
    level = np.pad(own, (0, len(equation.own) - len(own)), "edge")
    level += garch[..., LOADING].mean() * equation.panel_level
    garch[..., LOADING] = 1
    states = states._replace(garch_params=garch, sizes=np.zeros_like(states.sizes))
    equation = equation._replace(panel_level=level.astype("f4"), searching=False)
    return equation, pilot._replace(states=states)
