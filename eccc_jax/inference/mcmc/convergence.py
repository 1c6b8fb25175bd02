"""Warnings that explain why a run of the sampler cannot be trusted."""

import numpy as np

from eccc_jax.inference.mcmc.diagnostics import ESS, R_HAT, WARNING_SD_ERROR, Diagnostics
from eccc_jax.inference.mcmc.run import Run
from eccc_jax.messages import Advice, Message
from eccc_jax.model.target import Target

_MOST_DIVERGENCES = 0.01


def convergence_warning(target: Target, run: Run, diagnostics: Diagnostics) -> str | None:
    """Explain why the run has not converged and what to try, or return None if it has."""
    settings, (chains, draws, _) = run.settings, run.draws.shape
    if not run.finished:
        return Message(f"The run is unfinished, at {draws:,} draws a chain. ", Advice.RESUME)
    diverging = np.mean(run.statistics.get("divergence_rate", 0.0))
    if diverging > _MOST_DIVERGENCES:
        return (
            f"{diverging:.1%} of the NUTS trajectories diverged, so part of the posterior may be "
            "missing. Use the default sampler."
        )
    if diagnostics.passed:
        return None
    r_hat, ess = np.nan_to_num(diagnostics.r_hat, nan=np.inf), np.nan_to_num(diagnostics.ess_bulk)
    if not settings.jumps:
        remedy = Message(
            Advice.KEEP_JUMPS, ": the plain random walk crosses this kind of posterior slowly."
        )
    elif settings.draws is not None:
        remedy = Message(Advice.DRAW_UNTIL_CONVERGED)
    else:
        remedy = Message(
            Advice.RAISE_ITERATIONS,
            f" above {settings.max_iterations:,}, or make the model smaller "
            "with fewer series or more restrictions.",
        )
    return Message(
        f"The {chains} chains have not converged after {run.iterations:,} iterations each: R-hat "
        f"is {r_hat.max():.3f} for {target.names[r_hat.argmax()]} (wanted: at most {R_HAT}), and "
        f"the bulk ESS is {ess.min():,.0f} for {target.names[ess.argmin()]} (wanted: at least "
        f"{ESS:,}). ",
        remedy,
    )


def tail_warning(target: Target, run: Run, diagnostics: Diagnostics) -> str | None:
    """Return a warning if a converged run stopped with an imprecise standard deviation."""
    errors = diagnostics.sd_error
    if not (run.settings.checks_tails and errors.max() > WARNING_SD_ERROR):
        return None
    return Message(
        f"The posterior sd of {target.names[errors.argmax()]} has a Monte Carlo error of "
        f"{errors.max():.0%}, because a few far draws make most of it. Prefer its interval. ",
        Advice.EXTEND,
    )
