"""What a report says in words: the model, the verdict, and the reasons for doubt."""

from eccc_jax.data.labels import label_text
from eccc_jax.exceptions import ConvergenceWarning, DataWarning, ModelError, warn
from eccc_jax.inference.mcmc.convergence import tail_warning
from eccc_jax.inference.ml.directions import warn_of_rivals
from eccc_jax.model import fit_warnings
from eccc_jax.model.target import Target, bind
from eccc_jax.results.estimate import Estimate
from eccc_jax.results.posterior import Posterior
from eccc_jax.studies.causality.study import Causality
from eccc_jax.studies.network.result import Network

Fit = Posterior | Estimate
Subject = Fit | Causality | Network


def fits_of(subject: Subject) -> dict[str, Fit]:
    """Each fit, under the words that lead a sentence about it. The most probable comes first."""
    if isinstance(subject, Causality):
        return {f"Model “{name}”: ": subject.posteriors[name] for name in subject.table.index}
    return {} if isinstance(subject, Network) else {"": subject}


def sample_words(target: Target) -> str:
    start, end = map(label_text, target.observations.index[[0, -1]])
    words = f"Estimation sample: {len(target.observations):,} rows, {start} to {end}."
    if later := len(target.table) - target.fitted_rows:
        last = label_text(target.table.index[-1])
        words += f" Carried forward over {later:,} more, to {last}, without refitting."
    return words


def model_words(fit: Fit) -> list[str]:
    model, prior = fit.model, fit.model.prior
    words = [model.describe(len(fit.target.series))]
    if isinstance(fit, Posterior):
        clauses = [
            prior.describe(),
            f"persistence below {prior.max_persistence:g}",
            *(f"{type(law).__name__} for {group}" for group, law in prior.replaced),
        ]
        words.append(f"Prior: {'; '.join(clauses)}.")
    return words


def distrust(subject: Subject) -> list[str]:
    """Why the numbers cannot be relied on. It is empty if they can."""
    if isinstance(subject, Network):
        return [subject.doubt] if subject.doubt else []
    return [lead + why for lead, fit in fits_of(subject).items() if (why := _failure(fit))]


def warn_again(subject: Subject) -> None:
    """A result does not keep the warnings of its making, so they are worked out anew."""
    target = subject.target
    bind(target.model, target.table.iloc[: target.fitted_rows])
    for fit in fits_of(subject).values():
        if isinstance(fit, Estimate):
            if fit.boundary:
                warn(
                    f"The estimate is on the boundary ({', '.join(fit.boundary)}), where the usual "
                    "standard errors and tests do not hold.",
                    ConvergenceWarning,
                )
            warn_of_rivals(fit.point)
            continue
        if fit.converged and (doubt := tail_warning(fit.target, fit.run, fit.diagnostics)):
            warn(doubt, ConvergenceWarning)
        for doubt in (fit_warnings.of_units(target), fit_warnings.of_draws(fit.target, fit.thetas)):
            if doubt:
                warn(doubt, DataWarning)


def verdict(fit: Fit) -> list[str]:
    """How one fit ended, and what it says of spillovers."""
    if isinstance(fit, Posterior):
        chains, draws, _ = fit.run.draws.shape
        state = "converged" if fit.converged else "have NOT converged"
        sentences = [f"The {chains} chains of {draws:,} draws {state} (seed {fit.seed})."]
    else:
        sentences = [f"{line[0].upper()}{line[1:]}." for line in repr(fit).splitlines()[:2]]
    if has_spillovers(fit):
        spillovers = fit.spillovers()
        lower, upper = spillovers.interval("total", 0.9)
        band = f" (90% interval {lower:.1f}% to {upper:.1f}%)" if lower < upper else ""
        sentences.append(
            f"On average, {spillovers.total:.1f}% of the shocks' part in a variance comes from "
            f"other series{band}. Shares are never negative, so this alone does not show that "
            "spillovers exist: a causality study weighs that."
        )
    return sentences


def has_spillovers(fit: Fit) -> bool:
    """Whether some share of a variance is known to come from another series."""
    if all(parameter.link != "variance" for parameter in fit.target.parameters.all):
        return False
    try:
        return fit.spillovers().total > 0
    except ModelError:
        return False


def _failure(fit: Fit) -> str | None:
    if isinstance(fit, Posterior):
        evidence = fit.evidences.get("chib-jeliazkov")
        return fit.doubt or (evidence.doubt if evidence else None)
    if fit.converged:
        return None
    return "The optimiser stopped short of a maximum. Try other starting values or a smaller model."
