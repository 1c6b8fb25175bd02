"""The parser of the command line."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter

from eccc_jax.cli import commands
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
        formatter_class=RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"eccc-jax {__version__}")
    subparsers = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (purpose, _) in commands.COMMANDS.items():
        command = subparsers.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        command.usage = "%(prog)s (FILE ... | --ecb CURRENCY ...) [options]"
        commands.module(name).add_options(command)
    return top
