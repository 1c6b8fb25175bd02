"""Terminal tables fit the terminal's width, and keep every number."""

import re
from collections import Counter

import pandas as pd
import pytest
from small_study import FIXTURES, Y

import eccc_jax as ej


@pytest.fixture
def printed(monkeypatch):
    def at_width(result, width):
        monkeypatch.setenv("COLUMNS", str(width))
        return repr(result)

    return at_width


def numbers(text):
    return Counter(re.findall(r"-?\d+\.\d+(?:e-?\d+)?", text))


@pytest.mark.parametrize("width", [72, 80, 100])
def test_results_fit_the_terminal_and_lose_no_number(study, printed, width):
    estimate, network = (ej.load(FIXTURES / f"{name}.nc") for name in ("estimate", "network"))
    for result in (study, estimate, network, ej.describe(Y), ej.table(Y.head(30).T)):
        narrow, wide = printed(result, width), printed(result, 10_000)
        assert max(map(len, narrow.splitlines())) <= width
        assert numbers(narrow) == numbers(wide) != Counter()


def test_headings_wrap_first_and_then_columns_continue_under_their_labels(printed):
    index = pd.MultiIndex.from_tuples([("a", "b")], names=["from", "to"])
    table = ej.table(pd.DataFrame({"one long name": 1.0, "other name": 2.0}, index))
    assert printed(table, 35).splitlines() == [
        "from  to  one long name  other name",
        "a     b           1.000       2.000",
    ]
    assert printed(table, 34).splitlines() == [
        "            one",
        "           long  other",
        "from  to   name   name",
        "a     b   1.000  2.000",
    ]
    assert printed(table, 1).endswith("1.000\n\n          other\nfrom  to   name\na     b   2.000")
