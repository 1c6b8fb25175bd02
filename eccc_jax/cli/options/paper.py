"""The options of the commands that give a paper's tables."""

from argparse import ArgumentParser

from eccc_jax.cli.options.section import section


def describe_options(command: ArgumentParser) -> None:
    command.add_argument("--lags", type=int, default=10, metavar="P", help="of the tests (10)")


def connectedness_options(command: ArgumentParser) -> None:
    add = section(command, "connectedness", "connectedness_options")
    add("--lags", "of the VAR (4)", type=int, metavar="P")
    add("--horizon", "of the forecast errors (10)", type=int, metavar="H")
    add("--window", "roll a window of so many rows", type=int, metavar="ROWS")
    add("--cholesky", "order the shocks as the columns are; else generalised", action="store_true")
    add("--log", "take logarithms of the volatilities", action="store_true")
    add_plot(command, "the table or, with --window, the total")


def hedging_options(command: ArgumentParser) -> None:
    add = section(command, "hedging (by default, the table of all pairs)")
    add("--ratios", "give the ratios of a hedge with this series, by date", metavar="NAME")
    add("--portfolio", "give the weights of least variance, by date", choices=("any", "long-only"))
    add("--only", "the series of the pairs or the portfolio", nargs="+", metavar="NAME")
    add("--level", "of a posterior's intervals (0.9)", type=float)
    add = section(command, "out of sample", "backtest_options")
    add("--window", "fit so many rows, and hedge the rows after them", type=int, metavar="ROWS")
    add("--refit-every", "the rows between fits (50)", type=int, metavar="ROWS")
    add("--expanding", "start every window at the first row", action="store_true")
    add_plot(command, "the hedge ratios or, with --portfolio long-only, the weights")
    command.set_defaults(level=0.9)


def systemic_options(command: ArgumentParser) -> None:
    add = section(command, "systemic risk")
    add("--system", "the series that is the system; else equal weights", metavar="NAME")
    add("--weights", "the system's portfolio", nargs="+", action="extend", metavar="SERIES=WEIGHT")
    add("--level", "of the values at risk (0.95)", type=float)
    add("--event", "distress is at (default) or beyond the value at risk", choices=("at", "beyond"))
    add("--by-date", "give every date, not the means", action="store_true")
    add("--horizon", "forecast so many rows instead", type=int, metavar="H")
    add("--regressors", "a table of the regressors' coming values", metavar="FILE")
    add("--paths", "simulated paths", type=int, metavar="N")
    add_plot(command, "delta CoVaR")
    command.set_defaults(level=0.95)


def table_options(command: ArgumentParser) -> None:
    add = command.add_argument
    add("files", nargs="+", metavar="FILE.nc", help="saved fits, or causality studies")
    add("--titles", nargs="+", metavar="TITLE", help="of the columns; else the files' names")
    add("--caption", metavar="TEXT", help="of the table")
    add("--digits", type=int, metavar="N", help="decimals; by default, as many as are needed")
    add("--intervals", action="store_true", help="in place of standard errors")
    add("--level", type=float, default=0.95, help="of the intervals (0.95)")


def add_plot(command: ArgumentParser, what: str) -> None:
    command.add_argument("--plot", metavar="FILE", help=f"draw {what}, as PNG, PDF or SVG")
