"""The options that say which data to read, and how."""

from argparse import Action, ArgumentParser, BooleanOptionalAction, Namespace
from typing import Any

from eccc_jax.cli.options.section import section


class _Sheets(Action):
    """Several sheets may follow the files. Ahead of them, as in --sheet A book.xlsx, one can."""

    def __call__(self, parser: Any, options: Namespace, words: Any, flag: Any = None) -> None:
        if options.files:
            options.sheet = words
        else:
            options.sheet, options.files = words[:1], words[1:]


def data_options(command: ArgumentParser) -> None:
    command.add_argument(
        "files",
        nargs="*",
        action="extend",
        default=[],
        metavar="FILE",
        help="tables to join on their dates, or a saved result",
    )
    add = section(command, "data", "data_options")
    add("--ecb", "bundled euro exchange rates, such as GBP USD", nargs="+", metavar="CURRENCY")
    add("--start", "the first return, as 2008, 2008-08 or 2008-08-15", metavar="DATE")
    add("--end", "the last return", metavar="DATE")
    add = section(command, "reading files", "file_options")
    add("--columns", "the series and regressors to read", nargs="+", metavar="NAME")
    add("--names", "new names for them, in order", nargs="+", metavar="[OLD=]NEW")
    add(
        "--prices",
        "whether the values are prices; by default they decide",
        action=BooleanOptionalAction,
    )
    add("--price-columns", "only these columns are prices", nargs="+", metavar="NAME")
    add("--to-percent", "multiply these returns by 100", nargs="+", metavar="NAME")
    add("--dayfirst", "whether 03/04/2020 is 3 April", action=BooleanOptionalAction)
    add("--decimal", "the decimal mark, '.' or ','", metavar="MARK")
    add("--encoding", "the code page of a file that is not Unicode", metavar="NAME")
    add("--sheet", "the sheets of a workbook to join", nargs="+", action=_Sheets, metavar="NAME")
    add("--date-column", "the column that dates the rows", metavar="NAME")
