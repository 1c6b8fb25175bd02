"""The commands and their options. An option that was not given is None."""

import argparse
from argparse import ArgumentParser, BooleanOptionalAction
from collections.abc import Callable
from functools import partial

from eccc_jax.cli.options import paper
from eccc_jax.cli.options.data import data_options
from eccc_jax.cli.options.model import model_options
from eccc_jax.cli.options.section import section
from eccc_jax.version import __version__

_EPILOG = """\
examples:
  eccc-jax network prices.csv --plot network.png
  eccc-jax causality --ecb GBP USD --start 2008-08-15 --end 2013-12-31 --seed 0
  eccc-jax causality prices.csv --columns A B
  eccc-jax fit returns.csv --model dcc --errors t --method joint --save fit.nc
  eccc-jax forecast fit.nc --horizon 10
  eccc-jax hedging fit.nc --output hedging.tex

exit codes:
  0 done, 2 wrong options or model, 3 unusable data or file, 4 not converged,
  5 some fits of a study failed, 130 interrupted

Compiled code is kept in your cache directory; set ECCC_JAX_CACHE to another, or to "off"."""


def parser() -> ArgumentParser:
    top = ArgumentParser(
        "eccc-jax",
        description="Bayesian multivariate GARCH: volatility spillovers and risk forecasts.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"eccc-jax {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    read, run = (data_options,), (data_options, _running)
    modelled, kept = (*run, model_options, _sampling), (_printing, _saving)
    fitted, published = (*modelled, _fitting), partial(_printing, follows_suffix=True)
    for name, purpose, sections in (
        ("network", "weigh every spillover among 2 to 100 series", (*run, _network, _panel, *kept)),
        ("fit", "estimate one model", (*fitted, _summary, *kept)),
        ("causality", "compare joint models of spillovers", (*modelled, _question, *kept)),
        ("forecast", "forecast returns and risk", (*fitted, _forecast, *kept)),
        ("study", "ask the causality question of every pair", (*modelled, _study, _printing)),
        ("report", "write one HTML page", (*fitted, _network, _page, _saving)),
        ("describe", "moments, tests and correlations", (*read, paper.describe_options, published)),
        (
            "connectedness",
            "Diebold and Yilmaz's table of volatilities",
            (*read, paper.connectedness_options, published),
        ),
        (
            "hedging",
            "hedge ratios and weights",
            (*fitted, paper.hedging_options, published, _saving),
        ),
        (
            "systemic",
            "CoVaR and marginal expected shortfall",
            (*fitted, paper.systemic_options, published, _saving),
        ),
        ("table", "saved fits side by side", (paper.table_options, partial(published, data=False))),
    ):
        source = "FILE.nc ..." if name == "table" else "(FILE ... | --ecb CURRENCY ...)"
        command = commands.add_parser(
            name,
            help=purpose,
            description=purpose,
            usage=f"%(prog)s {source} [options]",
            allow_abbrev=False,
            prog=f"eccc-jax {name}",
        )
        for add_to in sections:
            add_to(command)
    return top


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _running(command: ArgumentParser) -> None:
    command.add_argument("--seed", type=int, metavar="N", help="makes the run repeatable")
    command.add_argument(
        "--progress", action=BooleanOptionalAction, help="on by default in a terminal"
    )
    command.add_argument("--device", metavar="NAME", help="cpu, gpu or gpu:1; else JAX chooses")


def _sampling(command: ArgumentParser) -> None:
    add = partial(section(command, "sampling", "sampling_options"), type=int, metavar="N")
    add("--chains", "the number of chains")
    add("--draws", "draws to keep in each chain; by default, enough to converge")
    add("--max-iterations", "give up on convergence after this many in each chain")


def _fitting(command: ArgumentParser) -> None:
    add = section(command, "method", "method_options")
    methods = ("sample", "joint", "two-step")
    add("--method", "sample the posterior (default), or maximum likelihood", choices=methods)
    add = section(command, "sampler", "sampler_options")
    add("--sampler", "metropolis by default", choices=("metropolis", "nuts"))
    add("--jumps", "--no-jumps leaves the plain random walk", action=BooleanOptionalAction)
    add("--warmup", "iterations to discard", type=int, metavar="N")
    add("--thin", "iterations between kept draws", type=int, metavar="N")
    add("--checkpoint", "save the run here as it goes; continue it if it is there", metavar="FILE")
    add = section(command, "maximum likelihood", "likelihood_options")
    add("--cov", "the kind of standard errors (oim)", choices=("oim", "opg", "robust"))
    add(
        "--constraint",
        "a weighted sum and its value, as NAME=WEIGHT ... VALUE; repeatable",
        nargs="+",
        action="append",
        metavar="TERM",
    )


def _summary(command: ArgumentParser) -> None:
    command.add_argument("--level", type=float, default=0.95, help="of the intervals (0.95)")
    instead = command.add_mutually_exclusive_group()
    for name, purpose in (
        ("--spillover-tests", "the Wald test of each direction"),
        ("--maxima", "each maximum of the likelihood that was found"),
    ):
        instead.add_argument(
            name, action="store_true", help=f"in place of the estimates: {purpose}"
        )


def _question(command: ArgumentParser) -> None:
    add = section(command, "question", "question_options")
    add("--cause", "the series that may be the cause", nargs="+", metavar="NAME")
    add("--effect", "the series that may be affected", nargs="+", metavar="NAME")
    _many_fits(add, required=False)
    _robustness(command)


def _robustness(command: ArgumentParser) -> None:
    purpose = "repeat the causality study under four other specifications"
    command.add_argument("--robustness", action="store_true", help=purpose)


def _network(command: ArgumentParser) -> None:
    add = section(command, "network", "network_options")
    add("--link-prior", "each link's probability beforehand (1/N)", type=float, metavar="P")
    add(
        "--breaks",
        "the dates at which volatility shifts; by default they are unknown",
        nargs="+",
        action="extend",
        metavar="[SERIES=]DATE",
    )
    add("--no-breaks", "allow for no shifts in volatility", action="store_true")
    add(
        "--closing-order",
        "all markets as they close, with commas between those that close together",
        nargs="+",
        metavar="NAME",
    )


def _panel(command: ArgumentParser) -> None:
    add = section(command, "equations", "panel_options")
    add("--lags", "the longest lag that a mean may take (5)", type=int, metavar="P")
    add("--max-iterations", "give up on convergence after this many", type=int, metavar="N")
    add("--scheduler", "run them on this Dask cluster", metavar="ADDRESS")
    paper.add_plot(command, "the network")


def _study(command: ArgumentParser) -> None:
    _many_fits(section(command, "study"), required=True)


def _many_fits(add: Callable, required: bool) -> None:
    add("--kind", "causality in variance (default) or in the mean", choices=("variance", "mean"))
    add("--directory", "keep each fit here; a rerun skips it", metavar="DIR", required=required)
    add("--scheduler", "run the fits on this Dask cluster", metavar="ADDRESS")


def _forecast(command: ArgumentParser) -> None:
    add = section(command, "forecast")
    add("--horizon", "rows ahead (10)", type=int, metavar="H")
    add("--level", "of value at risk and expected shortfall (0.99)", type=float)
    add("--weights", "a portfolio to add", nargs="+", action="extend", metavar="SERIES=WEIGHT")
    add("--regressors", "a table of the regressors' coming values", metavar="FILE")
    add("--paths", "simulated paths", type=int, metavar="N")
    command.set_defaults(horizon=10, level=0.99)


def _printing(command: ArgumentParser, follows_suffix: bool = False, data: bool = True) -> None:
    forms = ("table", *("json", "csv") * data, "latex", "markdown", "excel")
    default = (
        "table, or what an --output of .tex, .md or .xlsx implies" if follows_suffix else "table"
    )
    command.add_argument("--format", choices=forms, help=f"by default {default}")
    command.set_defaults(follows_suffix=follows_suffix)
    command.add_argument("--output", metavar="FILE", help="write here, not to the screen")


def _page(command: ArgumentParser) -> None:
    command.add_argument("--output", metavar="PAGE.html", required=True, help="the page to write")
    command.add_argument("--network", action="store_true", help="report on the network")
    _robustness(command)


def _saving(command: ArgumentParser) -> None:
    command.add_argument("--save", metavar="FILE.nc", help="save the result, to use it again")
