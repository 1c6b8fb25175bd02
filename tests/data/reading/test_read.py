"""Small files, each with the values that a person would read from it."""

import warnings

import numpy as np
import pandas as pd
import pytest

from eccc_jax import DataError, DataWarning, read_returns

ROWS = "2020-01-13,0.5,-1.25\n2020-01-14,-0.75,2\n2020-01-15,1.5,0.25\n"
CLEAN = "date,a,b\n" + ROWS
VALUES = {"a": [0.5, -0.75, 1.5], "b": [-1.25, 2, 0.25]}
DATES = list(pd.date_range("2020-01-13", periods=3))


@pytest.fixture
def read(tmp_path):
    """Save texts as first.csv and second.csv; give their table and all that was said of them."""

    def save_and_read(*texts, **options):
        paths = [tmp_path / name for name in ("first.csv", "second.csv")[: len(texts)]]
        for path, text in zip(paths, texts, strict=True):
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            table = read_returns(paths, **options)
        return table, "\n".join(str(warning.message) for warning in caught)

    return save_and_read


def dated(cells, separator=";"):
    days = pd.date_range("2020-01-13", periods=len(cells))
    return f"date{separator}a\n" + "".join(
        f"{day:%F}{separator}{cell}\n" for day, cell in zip(days, cells, strict=True)
    )


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Returns, daily\nRows,3\n\n" + CLEAN + "\nSource: us, 2020\n", ""),
        ("sep=;\n" + CLEAN.replace(",", ";"), ""),
        (CLEAN + "Total,1.25,1\n,,\n", ""),
        (CLEAN.replace("\n", ",\n"), ""),
        (CLEAN.replace("date,", "").replace(",", "  "), ""),
        (CLEAN.replace("2020-01-15", "date,a,b\n2020-01-15"), ""),
        (CLEAN.replace("2020-01-", "202001"), ""),
        (CLEAN.replace("2020-01-", "2020,1,").replace("date", "Year,Month,Day"), ""),
        (CLEAN.replace("2020-", "20-"), ""),
        ("t,date,a,b\n" + "".join(f"{i},{r}\n" for i, r in enumerate(ROWS.split())), ""),
        (",Europe,\n" + CLEAN, ""),
        ("date,a,b\n,(%),(%)\n" + ROWS, "Line 1 gave the column names"),
        (CLEAN + "\nAnnual\ndate,a,b\n2020-12-31,9,9\n", "Another table starts at line 6"),
        (CLEAN + ",1.25,1\n", "from line 5"),
        (CLEAN.replace("\n", ",x\n"), "no numbers: 'x'"),
        (
            CLEAN + "2020-01-16,-99.99,1\n2020-01-17,#N/A,1\n",
            "Dropped 2 of 5.*'a' ends on 2020-01-15",
        ),
        ("date,a,b\n" + "\n".join(np.roll(ROWS.split(), 1)), "not in order"),
        ("date,a,b\n43843,0.5,-1.25\n43844,-0.75,2\n43845,1.5,0.25", "43843 is 2020-01-13"),
        (("Börse\n" + CLEAN).encode("cp1252"), "encoding="),
    ],
)
def test_layouts(read, text, said):
    table, notes = read(text)
    assert table.to_dict("list") == VALUES
    assert list(table.index) == DATES
    assert pd.Series([notes]).str.contains(said).item() if said else not notes


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.5,-1\n-0.5,2\n", {"y1": [0.5, -0.5], "y2": [-1, 2]}),
        (",0,1\n0,0.5,-1\n1,-0.5,2\n2,1,1\n", {"0": [0.5, -0.5, 1], "1": [-1, 2, 1]}),
        ("a\n0,5\n-1,25\n", {"a": [0.5, -1.25]}),
        ("a b\n0,5 1,5\n-1,25 -2,5\n", {"a": [0.5, -1.25], "b": [1.5, -2.5]}),
        ("a,b\n5,1\n-3,0\n", {"a": [5, -3], "b": [1, 0]}),
        ('"a"\n"1",0.5\n"2",-1\n"3",2\n', {"a": [0.5, -1, 2]}),
        ("t,a\n3,0.5\n2,-1\n1,2\n", {"a": [2, -1, 0.5]}),
        ("date,7203\n2020-01-13,0.5\n2020-01-14,-1\n", {"7203": [0.5, -1]}),
        (dated(["1.5%", "(2.5%)", "\u22121%"]), {"a": [1.5, -2.5, -1]}),
        (dated(["$1,234.5", "-$2"]), {"a": [1234.5, -2]}),
        (dated([-99.99, 120, -85, 60]), {"a": [-99.99, 120, -85, 60]}),
    ],
)
def test_values(read, text, expected):
    assert read(text)[0].to_dict("list") == expected


@pytest.mark.parametrize(
    ("cell", "day"),
    [
        ("13. März 2020", "2020-03-13"),
        ("13 juil. 2020", "2020-07-13"),
        ("13 de marzo de 2020", "2020-03-13"),
        ("Friday, March 13th, 2020", "2020-03-13"),
        ("13mar2020", "2020-03-13"),
        ("2020年3月13日", "2020-03-13"),
        ("2020-03-13 23:00:00-04:00", "2020-03-13"),
        ("3/13/2020 4:00 PM", "2020-03-13"),
        ("1584057600", "2020-03-13"),
        ("2020M03", "2020-03-01"),
        ("Mar 2020", "2020-03-01"),
        ("2020Q3", "2020-07-01"),
    ],
)
def test_date_spellings(read, cell, day):
    assert read(f"date;a\n{cell};-0.5\n")[0].index[0] == pd.Timestamp(day)


def test_intraday_times_are_kept(read):
    table, _ = read("Date,Time,a\n2020-01-13,1:30 PM,-1\n2020-01-13,9:30 AM,2\n")
    assert table.a.to_dict() == {
        pd.Timestamp("2020-01-13 09:30"): 2,
        pd.Timestamp("2020-01-13 13:30"): -1,
    }


@pytest.mark.parametrize(
    ("text", "option", "date", "value"),
    [
        ("d,a\n03/04/2020,-1\n04/04/2020,1\n", {"dayfirst": True}, "2020-04-03", -1),
        ("d,a\n03/04/2020,-1\n04/04/2020,1\n", {"dayfirst": False}, "2020-03-04", -1),
        ("d,a\n01/12/20,-1\n01/01/21,1\n", {"dayfirst": True}, "2020-12-01", -1),
        (dated(["-1,250", "2,500"]), {"decimal": ","}, "2020-01-13", -1.25),
        (dated(["-1.250", "987"]), {"decimal": ","}, "2020-01-13", -1250),
        (dated([1.01, 0.99, 1.02]), {"prices": False}, "2020-01-13", 1.01),
        (dated([1.01, 0.99, 1.02]), {"prices": True}, "2020-01-14", 100 * np.log(0.99 / 1.01)),
        ("x,y,a\n2020-01-13,2020-01-15,-1\n", {"date_column": "y"}, "2020-01-15", -1),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(read, text, option, date, value):
    with pytest.raises(DataError, match=f"{next(iter(option))}="):
        read(text)
    table, _ = read(text, **option)
    assert (table.index[0], table.a.iloc[0]) == (pd.Timestamp(date), pytest.approx(value))


def test_a_named_code_page(read):
    table, notes = read(CLEAN.replace(",a", ",日経").encode("shift_jis"), encoding="shift_jis")
    assert (list(table), notes) == (["日経", "b"], "")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "first.csv: It is empty"),
        ("name,2020-01-13,2020-01-14\na,1,-2\nb,-1,2", {}, "transposed"),
        ("date,a\n", {}, "no rows of numbers"),
        ("<!DOCTYPE html>\n<p>404", {}, "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not a text table"),
        (CLEAN.replace("-0.75", "shut"), {}, "'a' has 'shut' in line 3"),
        (CLEAN.replace("-0.75", "inf"), {}, "'a' is infinite in line 3"),
        (CLEAN.replace("-0.75", "-0,75"), {}, "Line 3 has 4 cells"),
        (CLEAN.replace("-0.75", "-0.75%"), {}, "percent sign"),
        (CLEAN.replace("-0.75", '"1,750"'), {}, "'1,750' in line 3"),
        (CLEAN.replace("-0.75", "").replace(",", " "), {}, "Line 3 has 2 cells"),
        (CLEAN.replace("-0.75", '"-0.75') + ROWS * 3, {}, "Line 3 opens a quote"),
        (CLEAN.replace("01-14", "02-30"), {}, "'2020-02-30' in line 3 is not a date"),
        (CLEAN.replace("2020-01-14", "oops") + ROWS, {}, "Line 3"),
        (CLEAN.replace("2020-01-13", "oops") + ROWS, {}, "Line 2"),
        (CLEAN.replace("01-14", "01-13"), {}, "2020-01-13 occurs more than once, in lines 2 and 3"),
        (CLEAN.replace(",b", ",a"), {}, "Several columns are named 'a'"),
        (dated(["1,234.5", "1,240.5"], ","), {}, "quotes around"),
        ("d,a\n2020-02-01,1\n2020-12-01,-1\n01/13/2020,1\n01/14/2020,1", {}, "mix the spellings"),
        ("a\n1e999\n1e999\n", {}, "infinite in line 2"),
        ("a\n1\n-2\nshut\n3\n-4\n", {}, "Line 4"),
        (CLEAN, {"columns": ["aa"]}, "Did you mean 'a'"),
        (CLEAN, {"prices": True}, "'b' is -1.25 on 2020-01-13"),
        (CLEAN, {"prices": ["c"]}, "prices names 'c'"),
        (CLEAN, {"decimal": ";"}, "decimal="),
        (CLEAN, {"encoding": "nonsense"}, "encoding='nonsense'"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(DataError, match=message):
        read(text, **options)


def test_the_adjusted_close_is_taken_and_named(read):
    text = "Date,Open,Close,Adj Close,Volume\n2020-01-13,1,2,4,9\n2020-01-14,3,6,5,9\n"
    table, notes = read(text)
    assert table.to_dict("list") == {"first": [pytest.approx(100 * np.log(5 / 4))]}
    assert "Took the prices in 'Adj Close'" in notes
    table, _ = read(text, columns="Close", prices=True)
    assert table.Close.item() == pytest.approx(100 * np.log(3))


@pytest.mark.parametrize(
    "header",
    [
        "Price,Close,Close,Open,Open\nTicker,A,B,A,B\nDate,,,,",
        ",Close,,Open,\nDate,A,B,A,B",
        "Date,A.Adjusted,B.Adjusted,A.Close,B.Close",
    ],
)
def test_prices_of_several_tickers(read, header):
    table, _ = read(header + "\n2020-01-13,1,2,7,7\n2020-01-14,2,6,7,7\n", columns=["B", "A"])
    assert list(table) == ["B", "A"]
    np.testing.assert_allclose(table, 100 * np.log([[3, 2]]))


def test_prices_are_aligned_before_differencing(read):
    table, notes = read(dated([200, 210, 220, 230]), dated([50, ".", 52, 53, 54]))
    assert list(table) == ["first", "second"]
    np.testing.assert_allclose(table, 100 * np.log([[220 / 200, 52 / 50], [230 / 220, 53 / 52]]))
    assert "Dropped 2 of 5 dates" in notes


def test_files_that_cannot_be_joined(read):
    with pytest.raises(DataError, match=r"second\.csv: It has no dates"):
        read(CLEAN, "c\n-1\n2\n")
    with pytest.raises(DataError, match="overlap"):
        read(CLEAN, CLEAN.replace("2020", "2021"))


def test_regressors_survive_beside_prices(read):
    text = "p,monday,news,t\n200,0,-3,1\n210,1,4,2\n205,0,-5,3\n"
    assert read(text, columns=["p", "monday"])[0].monday.tolist() == [1, 0]
    assert "prices=['p']" in read(text)[1]
    table, _ = read(text, columns=["p", "news", "t"], prices=["p"])
    np.testing.assert_allclose(table.p, 100 * np.log([210 / 200, 205 / 210]))
    assert table[["news", "t"]].to_dict("list") == {"news": [4, -5], "t": [2, 3]}
