"""Tables that are not one row for each date under one header, and dates that look like numbers."""

import numpy as np
import pandas as pd
import pytest
from readings import DAYS, assert_same, bars, prices, read, returns

from eccc_jax import DataError

LEVELS = prices("AAA", "BBB")
APART = {"AAA": LEVELS.AAA.drop(DAYS[[7, 20]])[:25], "BBB": LEVELS.BBB.drop(DAYS[[1, 30]])}
MONTHS = pd.date_range("1990-01", periods=len(DAYS), freq="MS")
QUARTERS = pd.date_range("1990-01", periods=len(DAYS), freq="QS")


def side_by_side(header, form="%F", step=1):
    blocks = [
        x.set_axis(x.index.strftime(form)).reset_index().iloc[:, ::step] for x in APART.values()
    ]
    return header + "\n" + pd.concat(blocks, axis=1).to_csv(header=False, index=False)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (side_by_side("Date,AAA,Date,BBB"), {}),
        (side_by_side("Date,AAA,Date,BBB"), {"date_column": "Date"}),
        (side_by_side("Day A,AAA,Day B,BBB", "%d/%m/%Y"), {"date_column": "Day A"}),
        (side_by_side("Date,AAA,Date,BBB", "%Y%m%d"), {}),
        (side_by_side(",AAA,,BBB"), {}),
        (side_by_side("AAA,Date,BBB,Date", step=-1), {}),
        (side_by_side("AAA,,BBB,\nDate,PX_LAST,Date,PX_LAST"), {}),
        (side_by_side(",AAA,,BBB\nDate,Close,Date,Close"), {"columns": ["AAA", "BBB"]}),
    ],
    ids=range(8),
)
def test_each_series_keeps_its_own_dates(save, text, options):
    assert_same(read(save(text), **options)[0], returns(APART))


def test_a_second_date_of_the_same_row_dates_no_series(save):
    table = LEVELS.copy()
    table.insert(1, "Settled", DAYS + pd.Timedelta(days=2))
    with pytest.raises(DataError, match="date_column='Date'"):
        read(save(table))
    assert_same(read(save(table), date_column="Date")[0], returns(LEVELS))


LONG = LEVELS.reset_index().melt("Date", var_name="id", value_name="value")


@pytest.mark.parametrize(
    "table",
    [
        LONG,
        LONG.sort_values("Date", kind="stable")[["value", "id", "Date"]],
        LONG.assign(Date=LONG.Date.dt.strftime("%Y%m%d")).rename(columns={"Date": "datadate"}),
        LONG.assign(Date=LONG.Date.dt.strftime("%F 00:00") + np.repeat(["-05:00", "+09:00"], 60)),
        LONG.assign(sector="banks", code=np.repeat([17, 4], 60)),
        LONG.rename(columns={"value": "Price Close"}).assign(Volume=np.arange(120) % 7),
    ],
)
def test_one_row_for_each_asset_and_date(save, table):
    path = save(table, index=False)
    found, said = read(path)
    assert_same(found, returns(LEVELS))
    assert "by column 'id'" in said
    assert_same(read(path, columns=["BBB"])[0], returns(LEVELS[["BBB"]]))


def test_assets_with_numbers_for_names_and_returns_of_their_own(save):
    given = LEVELS.pct_change()
    table = LONG.rename(columns={"value": "PRC", "id": "TICKER"})
    table.insert(0, "PERMNO", np.repeat([11111, 22222], 60))
    path = save(table.assign(RET=given.melt().value), index=False, na_rep="C")
    expected = given.dropna()
    assert_same(read(path)[0], expected.set_axis(["11111", "22222"], axis=1))
    assert_same(read(path, columns=[22222])[0], expected[["BBB"]].set_axis(["22222"], axis=1))
    assert_same(read(path, columns=["BBB", "AAA"])[0], expected[["BBB", "AAA"]])
    np.testing.assert_allclose(read(path, columns="PRC")[0], returns(LEVELS))
    with pytest.raises(DataError, match="Did you mean '22222'"):
        read(path, columns=["11111", "2222"])


def test_stacked_bars_without_known_names(save):
    assets = {name: bars(seed).set_axis(list("abcde"), axis=1) for seed, name in enumerate("XY")}
    found, _ = read(save(pd.concat(assets, names=["code"])))
    assert_same(found, returns({name: x.d for name, x in assets.items()}))


def test_the_exports_of_two_assets_pasted_together(save):
    text = "".join(rows.to_csv(index=False) for _, rows in LONG.groupby("id"))
    assert_same(read(save(text))[0], returns(LEVELS))


def test_a_repeated_row_is_no_second_asset(save):
    table = pd.concat([LEVELS.assign(dummy=0), LEVELS[:1].assign(dummy=1)])
    with pytest.raises(DataError, match="2021-01-04 occurs more than once"):
        read(save(table))
    with pytest.raises(DataError, match="in lines 2 and 122"):
        read(save(pd.concat([LONG, LONG[:1]]), index=False))


@pytest.mark.parametrize("field", ["Close", "Value", None])
def test_one_sheet_for_each_series(tmp_path, field):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, column in APART.items():
            column.rename(field or name).to_excel(book, sheet_name=name)
    found, _ = read(tmp_path / "book.xlsx", sheet=["AAA", "BBB"], columns=["BBB", "AAA"])
    assert_same(found, returns(APART)[["BBB", "AAA"]])


@pytest.mark.parametrize(
    "between", ["\n\n  Second table -- Monthly\n", "\n", "\nAnnual\n,AAA,BBB\n1990,1,2\n\nSize\n"]
)
@pytest.mark.parametrize("names", [["AAA", "BBB"], ["AAA"]])
def test_of_stacked_tables_the_first_is_read(save, between, names):
    first = returns(LEVELS)[names].set_axis(MONTHS[1:])
    text, second = (x.to_csv(date_format="%Y%m") for x in (first, -first))
    found, said = read(save("Portfolios.\n\n  First table\n" + text + between + second))
    assert_same(found, first)
    assert "Another table starts" in said


@pytest.mark.parametrize(
    ("dates", "spell"),
    [
        (MONTHS, lambda d: f"{d:%Y:%m}"),
        (MONTHS, lambda d: f"{d.year}:{d.month}"),
        (MONTHS, lambda d: f"{d:%Y.%m}"),
        (MONTHS, lambda d: f"{d.year}.{d.month}"),
        (MONTHS, lambda d: float(f"{d:%Y.%m}")),
        (MONTHS, lambda d: round(d.year + (d.month - 1) / 12, 3)),
        (QUARTERS, lambda d: f"{d.year}:0{d.quarter}"),
        (QUARTERS, lambda d: f"{d.year}.{d.quarter}"),
        (QUARTERS, lambda d: f"Q{d.quarter} {d.year}"),
        (DAYS, lambda d: f"{d:%Y:%m:%d}"),
        (DAYS, lambda d: d.toordinal() + 366),
        (DAYS, lambda d: f"{d.timestamp():,.0f}"),
    ],
)
def test_dates_that_look_like_numbers(save, dates, spell):
    found, _ = read(save(LEVELS.set_axis(map(spell, dates)), index_label="ENTRY"))
    assert_same(found, returns(LEVELS.set_axis(dates)))


@pytest.mark.parametrize(
    "labels",
    [DAYS.strftime("%Y-W%W-%w"), 1991.496 + np.arange(60) / 260, np.arange(1950, 2010)],
)
def test_dates_that_are_not_understood_are_reported(save, labels):
    found, said = read(save(LEVELS.set_axis(labels), index_label="when"))
    assert_same(found, returns(LEVELS).reset_index(drop=True))
    assert "Column 'when' may hold dates" in said


def test_an_empty_row_does_not_hide_such_dates(save):
    text = "ENTRY,AAA,BBB\n,-,-\n" + LEVELS.set_axis(MONTHS.strftime("%Y:%m")).to_csv(header=False)
    assert_same(read(save(text))[0], returns(LEVELS.set_axis(MONTHS)))


def test_prices_near_2000_are_no_dates(save):
    found, said = read(save(20 * LEVELS, index=False))
    assert list(found) == ["AAA", "BBB"]
    assert "dates" not in said


@pytest.mark.parametrize("code", ["…", ":", ".a"])
def test_more_codes_for_missing(save, code):
    table = LEVELS.assign(BBB=LEVELS.BBB[12:]).set_axis(MONTHS)
    assert_same(read(save(table, na_rep=code, date_format="%YM%m"))[0], returns(table))


def test_any_header_row_picks_a_column(save):
    wide = "\uff34\uff2f\uff30\uff29\uff38\u3000\uff08円\uff09"
    path = save(f"Name,ALPHA - PRICE INDEX,{wide}\n" + LEVELS.to_csv(index_label="Code"))
    for names in (["AAA", "BBB"], ["ALPHA - PRICE INDEX", wide], ["aaa", "TOPIX (円)"]):
        found, _ = read(path, columns=names, prices=names)
        assert_same(found, returns(LEVELS).set_axis(names, axis=1))
