"""Reasons not to trust a posterior, in words."""

import numpy as np

from eccc_jax.inference.diagnostics import ESS, R_HAT, Diagnostics
from eccc_jax.inference.run import Run
from eccc_jax.model.prior import Law
from eccc_jax.model.target import Target

_MOST_DIVERGENCES = 0.01
_NEAR_UNIT_ROOT = 0.99


def convergence_doubt(target: Target, run: Run, diagnostics: Diagnostics) -> str | None:
    """Why the run has not converged and what to try, or None if it has."""
    settings, (chains, draws, _) = run.settings, run.draws.shape
    if not run.finished:
        return f"The run is unfinished, at {draws:,} draws a chain. `resume()` continues it."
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
        remedy = "Leave jumps=True: the plain random walk crosses this kind of posterior slowly."
    elif settings.draws is not None:
        remedy = "Leave `draws` unset to sample until convergence, or call `extend`."
    else:
        remedy = (
            f"Raise max_iterations above {settings.max_iterations:,}, or make the model smaller "
            "with fewer series or more restrictions."
        )
    return (
        f"The {chains} chains have not converged after {run.iterations:,} iterations each: R-hat "
        f"is {r_hat.max():.3f} for {target.names[r_hat.argmax()]} (wanted: at most {R_HAT}), and "
        f"the bulk ESS is {ess.min():,.0f} for {target.names[ess.argmin()]} (wanted: at least "
        f"{ESS:,}). {remedy}"
    )


def units_doubt(target: Target) -> str | None:
    """Whether the data's units make a built-in prior narrow for some parameters."""
    pinched = []
    for parameter in target.parameters.free:
        law = target.model.prior.law(parameter)
        # A thirtieth of its scale is an ordinary size for a parameter that has units.
        if isinstance(law, Law) and parameter.scale > max(30 * np.sqrt(law.variance), 10):
            pinched.append(parameter.name)
    if not pinched:
        return None
    spread = ", ".join(f"{name} {sd:.3g}" for name, sd in target.columns.spread.items())
    return (
        f"Priors are in the data's units, and in these units they hold {', '.join(pinched[:6])} "
        f"near zero (standard deviations: {spread}). Rescale the columns to a standard deviation "
        "near 1, as daily returns in percent have, or widen the prior."
    )


def unit_root_doubt(target: Target, thetas: np.ndarray) -> str | None:
    """Whether the posterior of the VAR reaches toward a unit root."""
    n, lagged = len(target.series), [p for p in target.parameters.all if p.group == "ar"]
    if not lagged:
        return None
    values = target.parameters.expand(thetas[:: max(len(thetas) // 200, 1)])
    companion = np.tile(np.eye(len(lagged) // n, k=-n), (len(values), 1, 1))
    for parameter in lagged:
        i, j = np.subtract(parameter.entry, lagged[0].entry)
        companion[:, i, j] = values[:, target.parameters.position[parameter.name]]
    share = np.mean(np.abs(np.linalg.eigvals(companion)).max(1) > _NEAR_UNIT_ROOT)
    if share < 0.025:
        return None
    return (
        f"The mean equations are near a unit root: {share:.0%} of the draws have a root above "
        f"{_NEAR_UNIT_ROOT}. If the data are levels, difference them."
    )
