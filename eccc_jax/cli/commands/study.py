"""`eccc-jax study`: the causality study of every pair of series."""

from argparse import ArgumentParser, Namespace
from functools import partial

from eccc_jax.cli import flags
from eccc_jax.cli.messages import Exit
from eccc_jax.exceptions import ModelError


def add_options(command: ArgumentParser) -> None:
    flags.add_model(command)
    flags.add_many_fits(flags.section(command, "study"), required=True)
    flags.add_output(command)


def run(options: Namespace) -> int:
    from eccc_jax.cli import inputs, models, output
    from eccc_jax.inference.mcmc.settings import Settings
    from eccc_jax.model.prior import in_words
    from eccc_jax.studies.batch.fit_many import Runner
    from eccc_jax.studies.causality import study, view
    from eccc_jax.tables import sheet, text

    if inputs.is_saved(options):
        raise ModelError(f"A study starts from data, and {options.files[0]} is a saved result.")
    model, data = models.model_and_data(options)
    settings = Settings(options.seed, **flags.given(options, "sampling"))
    runner = Runner(settings, options.directory, options.progress)
    with inputs.cluster(options.scheduler) as executor:
        pairs = study.causality_of_pairs(data, model, options.kind or "variance", runner, executor)
    table = view.pairs_table(pairs)
    failures = [{"a": a, "b": b, "error": str(e)} for (a, b), e in pairs.failures.items()]
    code = Exit.FITS_FAILED if failures else max(map(output.exit_code, pairs.values()))
    facts = {"converged": code == Exit.DONE, "failures": failures, "prior": in_words(model.prior)}
    laid_out = partial(sheet.headed, table, notes=[f"Prior: {facts['prior']}."])
    printed = text.as_text(laid_out(spec=".3f")) if pairs else "No pair could be fitted."
    output.emit(options, output.Output(printed, table, facts, laid_out))
    return code
