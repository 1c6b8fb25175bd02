"""`eccc-jax connectedness`: Diebold and Yilmaz's table, for the whole sample or rolling."""

from argparse import ArgumentParser, Namespace

import eccc_jax as ej
from eccc_jax.cli import flags
from eccc_jax.cli.messages import Exit


def add_options(command: ArgumentParser) -> None:
    flags.add_data(command)
    add = flags.section(command, "connectedness", "connectedness")
    add("--lags", "the lags of the VAR (4)", type=int, metavar="P")
    add("--horizon", "the horizon of the forecast errors (10)", type=int, metavar="H")
    add("--window", "roll a window of so many observations", type=int, metavar="N")
    add("--cholesky", "order the shocks as the columns are; else generalised", action="store_true")
    add("--log", "take logarithms of the volatilities", action="store_true")
    flags.add_plot(command, "the table or, with --window, the total")
    flags.add_output(command, follows_suffix=True)


def run(options: Namespace) -> int:
    import pandas as pd

    from eccc_jax.cli import inputs, output

    asked = flags.given(options, "connectedness")
    method = "cholesky" if asked.pop("cholesky", False) else "generalised"
    fit = inputs.one_fit(inputs.saved_result(options)) if inputs.is_saved(options) else None
    found = ej.connectedness(fit or inputs.levels(options), method=method, **asked)
    output.draw(options.plot, found.plot)
    sums = {"to": found.to_others, "from": found.from_others, "net": found.net}
    if options.window:
        by_date = pd.concat(sums, axis=1)
        frame = by_date.set_axis(by_date.columns.map(" ".join), axis=1)
        frame.insert(0, "total", found.total)
        frame, facts = frame.rename_axis("date"), {}
    else:
        frame = pd.concat([found.table.add_prefix("share "), pd.DataFrame(sums)], axis=1)
        frame = frame.rename_axis("series")
        facts = {"total": found.total, "corrected_total": found.corrected_total}
    output.emit_sheet(options, found.sheet(), frame, facts)
    return output.exit_code(fit) if fit else Exit.DONE
