"""Each line of `--help` is a whole phrase."""

import re

import pytest

from eccc_jax.cli import parser
from eccc_jax.cli.commands import COMMANDS

PARSERS = parser()._subparsers._group_actions[0].choices


def is_a_whole_phrase(text):
    """It has four words or more, and a default is called one: "(10)" alone is a riddle."""
    return len(text.split()) >= 4 and not re.search(r"\([\d./]+\)$|^(on )?by default", text)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_command_and_each_option_are_explained(name):
    command = PARSERS[name]
    lines = {name: command.description} | {x.dest: x.help or "" for x in command._actions}
    assert not {key: text for key, text in lines.items() if not is_a_whole_phrase(text)}
    assert command.format_help().isascii()  # So that any terminal can print it.
