"""Any way of saving a table gives it back, and no damage gives anything but a DataError."""

import csv
import io
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eccc_jax import DataError, read_returns

pytestmark = pytest.mark.filterwarnings("ignore::eccc_jax.DataWarning")

STYLES = st.fixed_dictionaries(
    {
        "separator": st.sampled_from(",;\t|"),
        "marks": st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0")]),
        "date": st.sampled_from(
            ["%F", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%d-%b-%y", "%b %d, %Y", "%F %T"]
        ),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "end": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "title": st.sampled_from([[], [["Report 2024, daily"]], [["Source", "bank"], []]]),
        "footer": st.sampled_from([[], [[], ["© 2024; all rights reserved"]]]),
        "step": st.sampled_from([1, -1]),
    }
)


def saved(table, style):
    marks = str.maketrans(dict(zip(".,", style["marks"], strict=True)))
    rows = [
        [day.strftime(style["date"]), *(f"{value:,.4f}".translate(marks) for value in row)]
        for day, row in table.iterrows()
    ]
    text = io.StringIO()
    csv.writer(
        text, delimiter=style["separator"], lineterminator=style["end"], quoting=style["quoting"]
    ).writerows([*style["title"], ["date", *table], *rows[:: style["step"]], *style["footer"]])
    return text.getvalue().encode(style["encoding"])


def made_up(seed, width):
    rng = np.random.default_rng(seed)
    days = pd.bdate_range(pd.Timestamp("1985") + pd.Timedelta(days=rng.integers(14000)), periods=30)
    return pd.DataFrame(rng.normal(size=(30, width)), days, ["Zürich", "S&P 500", "c"][:width])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table.csv"


@settings(max_examples=50)
@given(st.integers(0, 2**32), st.integers(1, 3), STYLES, st.booleans())
def test_every_style_gives_the_clean_result(path, seed, width, style, as_prices):
    table = expected = made_up(seed, width).round(4)
    if as_prices:
        table = (1000 * np.exp(table.cumsum() / 100)).round(4)
        expected = 100 * np.log(table / table.shift()).dropna()
    path.write_bytes(saved(table, style))
    result = read_returns(path)
    assert list(result) == list(expected)
    assert list(result.index) == list(expected.index)
    np.testing.assert_allclose(result, expected, atol=1e-10)


@settings(max_examples=40)
@given(STYLES, st.integers(0, 900), st.integers(0, 60), st.binary(max_size=6))
def test_damage_gives_a_table_or_a_data_error(path, style, start, length, junk):
    content = saved(made_up(0, 2), style)
    path.write_bytes(content[:start] + junk + content[start + length :])
    with suppress(DataError):
        result = read_returns(path)
        assert np.isfinite(result.to_numpy()).all()
        assert result.index.is_monotonic_increasing


@settings(max_examples=60)
@given(
    st.lists(
        st.sampled_from(
            [*',,;\t \n\n\n"', "1", "-0.5", "2,5", "NA", "date", "Close", "2020-01-13", "1e999"]
        ),
        max_size=25,
    )
)
def test_a_jumble_gives_a_table_or_a_data_error(path, pieces):
    path.write_text("".join(pieces))
    with suppress(DataError):
        result = read_returns(path)
        assert result.size
        assert np.isfinite(result.to_numpy()).all()
