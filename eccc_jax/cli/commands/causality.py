"""`eccc-jax causality`: Bayes factors between joint models of spillovers."""

from argparse import ArgumentParser, Namespace

import eccc_jax as ej
from eccc_jax.cli import flags


def add_options(command: ArgumentParser) -> None:
    flags.add_model(command)
    add = flags.section(command, "question", "question")
    add("--cause", "the series that may be the cause", nargs="+", metavar="NAME")
    add("--effect", "the series that may be affected", nargs="+", metavar="NAME")
    flags.add_many_fits(add, required=False)
    add_robustness(command)
    flags.add_output(command)
    flags.add_save(command)


def run(options: Namespace) -> int:
    from eccc_jax.cli import inputs, models, output

    if inputs.is_saved(options):
        study = inputs.saved_for_command(options, "a study")
        if options.robustness:
            study.robustness()
    else:
        model, data = models.model_and_data(options)
        chosen = flags.given(options, "question", "sampling")
        chosen |= {"model": model, "seed": options.seed, "progress": options.progress}
        with inputs.cluster(chosen.pop("scheduler", None)) as executor:
            study = ej.causality(data, executor=executor, **chosen)
            if options.robustness:
                study.robustness(executor=executor)
    output.save(options, study)
    output.emit(options, study.view.output())
    return output.exit_code(study)


def add_robustness(command: ArgumentParser) -> None:
    purpose = "repeat the causality study under four other specifications"
    command.add_argument("--robustness", action="store_true", help=purpose)
