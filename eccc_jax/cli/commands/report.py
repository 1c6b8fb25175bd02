"""`eccc-jax report`: one HTML page on a saved or a new result."""

from argparse import ArgumentParser, Namespace
from typing import Any

import eccc_jax as ej
from eccc_jax.cli import flags
from eccc_jax.cli.commands import causality, fit, network
from eccc_jax.cli.messages import say
from eccc_jax.exceptions import ModelError


def add_options(command: ArgumentParser) -> None:
    flags.add_fit(command)
    network.add_links(command)
    purpose = "write the report to this file"
    command.add_argument("--output", metavar="PAGE.html", required=True, help=purpose)
    purpose = "report on the spillover network of the series"
    command.add_argument("--network", action="store_true", help=purpose)
    causality.add_robustness(command)
    fit.add_bootstrap(command)
    flags.add_save(command)


def run(options: Namespace) -> int:
    from eccc_jax.cli import inputs, output

    fit.check_bootstrap(options)
    result = inputs.saved_result(options) if inputs.is_saved(options) else _estimate(options)
    if options.network and result.view.command != "network":
        raise ModelError(f"Leave out --network: {options.files[0]} is already fitted.")
    if result.view.command != "causality":
        _refuse_robustness(options)
    if options.robustness:
        result.robustness()
    fit.bootstrap(options, result)
    output.save(options, result)
    ej.write_report(result, options.output)
    if not result.view.is_fit or result.view.summarised:
        say("verdict", result.view.headline()[0])
    return output.exit_code(result)


def _estimate(options: Namespace) -> Any:
    """Estimate a network if asked, the default causality study if it applies, or else one model."""
    from eccc_jax.cli import models

    if options.network:
        unused = flags.given(options, "model", "sampling", *flags.FITTING)
        unwanted = [name for name in unused if name not in ("lags", "max_iterations")]
        flags.refuse(unwanted, "a network has its own model")
        _refuse_robustness(options)
        return network.estimate(options)
    flags.refuse(flags.given(options, "network"), "they apply with --network")
    model, data = models.model_and_data(options)
    if data.shape[1] == 2 and not flags.given(options, "model", *flags.FITTING):
        sampling = flags.given(options, "sampling")
        return ej.causality(data, seed=options.seed, progress=options.progress, **sampling)
    _refuse_robustness(options)
    return models.fit(options, model, data)


def _refuse_robustness(options: Namespace) -> None:
    flags.refuse(flags.switched_on(options, "robustness"), "it applies to a causality study")
