"""`eccc-jax fit`: the parameters of one model."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

import eccc_jax as ej
from eccc_jax import limits
from eccc_jax.cli import flags
from eccc_jax.exceptions import check_count

if TYPE_CHECKING:
    import pandas as pd

_NEEDS_AN_ESTIMATE = "only maximum likelihood has such a table; give --method joint"


def add_options(command: ArgumentParser) -> None:
    flags.add_fit(command)
    purpose = "the level of the parameters' intervals (default 0.95)"
    command.add_argument("--level", type=float, default=0.95, help=purpose)
    add = command.add_mutually_exclusive_group().add_argument
    lead = "in place of the estimates, give"
    add("--spillover-tests", action="store_true", help=f"{lead} the Wald test of each direction")
    maxima = "each maximum of the likelihood that was found"
    add("--maxima", action="store_true", help=f"{lead} {maxima}")
    add_bootstrap(command)
    flags.add_output(command)
    flags.add_save(command)


def add_bootstrap(command: ArgumentParser) -> None:
    purpose = "give the Wald tests bootstrap p-values, from up to N fits each, such as 199"
    command.add_argument("--bootstrap", type=int, metavar="N", help=purpose)


def check_bootstrap(options: Namespace) -> None:
    """Refuse --bootstrap before a fit that it could not follow."""
    from eccc_jax.analysis.spillovers.bootstrap import FEWEST
    from eccc_jax.cli import inputs

    if options.bootstrap is not None:
        check_count("--bootstrap", options.bootstrap, FEWEST, limits.BOOTSTRAP_SAMPLES)
        if not inputs.is_saved(options) and options.method in (None, "sample"):
            flags.refuse(["bootstrap"], _NEEDS_AN_ESTIMATE)


def bootstrap(options: Namespace, result: Any) -> "pd.DataFrame | None":
    """Return the bootstrapped tests, if they are asked for. The estimate keeps them too."""
    if options.bootstrap is None:
        return None
    if not hasattr(result, "spillover_tests"):
        flags.refuse(["bootstrap"], _NEEDS_AN_ESTIMATE)
    return result.spillover_tests(
        bootstrap=options.bootstrap, seed=options.seed, progress=options.progress
    )


def run(options: Namespace) -> int:
    from eccc_jax.cli import inputs, models, output
    from eccc_jax.tables import sheet, text

    asked = flags.switched_on(options, "spillover_tests", "maxima")
    if options.bootstrap is not None and options.maxima:
        flags.refuse(["bootstrap"], "it applies to the Wald tests, not to --maxima")
    check_bootstrap(options)
    if inputs.is_saved(options):
        fit = inputs.one_fit(inputs.saved_result(options))
    else:
        flags.refuse(asked if options.method in (None, "sample") else (), _NEEDS_AN_ESTIMATE)
        fit = models.fit(options, *models.model_and_data(options))
    try:
        table = bootstrap(options, fit)
    finally:  # An interrupted bootstrap does not cost the fit.
        output.save(options, fit)
    flags.refuse([name for name in asked if not hasattr(type(fit), name)], _NEEDS_AN_ESTIMATE)
    if asked or options.bootstrap:
        if table is None:
            table = fit.maxima if options.maxima else fit.spillover_tests()
        shown = sheet.sheet_of(table.T) if options.maxima else sheet.headed(table)
        lead, facts = [fit.view.sample_line()], fit.view.facts()
        if not options.maxima and fit.bootstrap_seed is not None:
            lead.append(fit.view.tests_caption())
            facts["seed"] = fit.bootstrap_seed
        printed = text.as_text(shown.formatted(".4f"), lead)
        output.emit(options, output.Output(printed, table, facts))
    else:
        whole = fit.view.output(options.level)
        output.emit(options, whole._replace(sheet=lambda: ej.table(fit).sheet()))
    return output.exit_code(fit)
