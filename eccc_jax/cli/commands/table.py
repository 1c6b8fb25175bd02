"""`eccc-jax table`: saved fits side by side."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import eccc_jax as ej
from eccc_jax.cli import flags


def add_options(command: ArgumentParser) -> None:
    command.usage = "%(prog)s FILE.nc ... [options]"
    add = command.add_argument
    add("files", nargs="+", metavar="FILE.nc", help="the files of saved fits or causality studies")
    purpose = "the titles of the columns; by default they are the files' names"
    add("--titles", nargs="+", metavar="TITLE", help=purpose)
    add("--caption", metavar="TEXT", help="the caption of the table")
    purpose = "the number of decimals; by default, as many as are needed"
    add("--digits", type=int, metavar="N", help=purpose)
    add("--intervals", action="store_true", help="give intervals in place of standard errors")
    purpose = "the level of the parameters' intervals (default 0.95)"
    add("--level", type=float, default=0.95, help=purpose)
    flags.add_output(command, follows_suffix=True, data=False)


def run(options: Namespace) -> int:
    import pandas as pd

    from eccc_jax.cli import inputs, output

    names, fits = [], []
    for path in options.files:
        result = ej.load(path)
        # `one_fit` is reached only if the result holds no fit, and then it explains why not.
        for name, fit in (result.view.fits() or {"": inputs.one_fit(result)}).items():
            names.append(name or Path(path).stem)
            fits.append(fit)
    titles = inputs.titles(options, names, "columns")
    layout = {name: getattr(options, name) for name in ("caption", "digits", "intervals", "level")}
    sheet = ej.table(dict(zip(titles, fits, strict=True)), **layout).sheet()
    output.emit_sheet(options, sheet, pd.DataFrame(), {})
    return max(map(output.exit_code, fits))
