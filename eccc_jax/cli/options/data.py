"""The options that say which data to read, and how."""

from argparse import ArgumentParser, BooleanOptionalAction

from eccc_jax.cli.options.section import section


def data_options(command: ArgumentParser) -> None:
    command.add_argument(
        "files", nargs="*", metavar="FILE", help="tables to join on their dates, or a saved result"
    )
    add = section(command, "data", "data_options")
    add("--ecb", "bundled euro exchange rates, such as GBP USD", nargs="+", metavar="CURRENCY")
    add("--start", "the first return, as 2008, 2008-08 or 2008-08-15", metavar="DATE")
    add("--end", "the last return", metavar="DATE")
    add = section(command, "reading files", "file_options")
    add("--columns", "the series and regressors to read", nargs="+", metavar="NAME")
    add(
        "--prices",
        "whether the values are prices; by default they decide",
        action=BooleanOptionalAction,
    )
    add("--price-columns", "only these columns are prices", nargs="+", metavar="NAME")
    add("--dayfirst", "whether 03/04/2020 is 3 April", action=BooleanOptionalAction)
    add("--decimal", "the decimal mark, '.' or ','", metavar="MARK")
    add("--encoding", "the code page of a file that is not Unicode", metavar="NAME")
    add("--sheet", "the sheet of a workbook", metavar="NAME")
    add("--date-column", "the column that dates the rows", metavar="NAME")
