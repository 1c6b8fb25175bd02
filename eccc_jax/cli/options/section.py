"""A titled group of options."""

from argparse import ArgumentParser
from collections.abc import Callable


def section(command: ArgumentParser, title: str, options: str | None = None) -> Callable:
    """A function that adds an option. `options` lists, under that name, the section's options."""
    group = command.add_argument_group(title)
    names: list[str] = []
    if options:
        command.set_defaults(**{options: names})

    def add(flag: str, purpose: str, **details: object) -> None:
        names.append(group.add_argument(flag, help=purpose, default=None, **details).dest)  # type: ignore[arg-type]

    return add
