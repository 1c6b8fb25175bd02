"""Test MATLAB files, and R files that are written here byte by byte as R lays them out."""

import gzip
import struct

import numpy as np
import pandas as pd
import pytest
import scipy.io
from readings import DAYS, assert_same, prices, read, returns

from eccc_jax import DataError

LEVELS = prices("A", "B")
Y = returns(LEVELS)
SINCE_1970 = (DAYS - pd.Timestamp("1970")).days.to_numpy()
NULL = struct.pack(">i", 254)


def word(text):
    return struct.pack(">ii", 9 | 8 << 12, len(text.encode())) + text.encode()


def pairs(items):
    tagged = (struct.pack(">ii", 2 | 1 << 10, 1) + word(key) + x for key, x in items.items())
    return b"".join(tagged) + NULL


def vector(values, classes=None, **attributes):
    """Encode a vector of numbers or text, or a list of other vectors."""
    values = list(values)
    if isinstance(values[0], bytes | str):
        kind, cells = (19, values) if isinstance(values[0], bytes) else (16, map(word, values))
    else:
        kind, form = (13, ">i") if isinstance(values[0], int) else (14, ">d")
        cells = (struct.pack(form, value) for value in values)
    about = {key.replace("_", "."): x for key, x in attributes.items()}
    if classes:
        about["class"] = vector(classes.split())
    head = struct.pack(">ii", kind | bool(classes) << 8 | bool(about) << 9, len(values))
    return head + b"".join(cells) + (pairs(about) if about else b"")


def frame(columns, classes="data.frame", rows=None):
    rows = vector([-(2**31), -60] if rows is None else rows)
    return vector(columns.values(), classes, names=vector(columns), row_names=rows)


def matrix(classes=None, rows=NULL, **attributes):
    shape, names = vector(LEVELS.shape), vector([rows, vector(LEVELS)])
    return vector(LEVELS.to_numpy().ravel("F"), classes, dim=shape, dimnames=names, **attributes)


def save_r(path, content):
    """Save one object as .rds, or several as a workspace."""
    start = b"X\n" + struct.pack(">iii", 2, 0x40300, 0x20300)
    whole = b"RDX2\n" + start + pairs(content) if isinstance(content, dict) else start + content
    path.write_bytes(gzip.compress(whole))
    return path


DATES = vector(SINCE_1970.astype(float), "Date")
TOKYO = 86400.0 * SINCE_1970 - 9 * 3600
ZONE = vector(["Asia/Tokyo"])
COLUMNS = {name: vector(LEVELS[name]) for name in LEVELS}


def posixlt(days):
    clock = {"sec": [0.0] * len(days), "min": days.minute, "hour": days.hour}
    fields = clock | {"mday": days.day, "mon": days.month - 1, "year": days.year - 1900}
    return vector(map(vector, fields.values()), "POSIXlt POSIXt", names=vector(fields))


BACKWARDS = {name: vector(LEVELS[name][::-1]) for name in LEVELS}
OBJECTS = {
    "POSIXlt, newest first": frame({"when": posixlt(DAYS[::-1])} | BACKWARDS),
    "POSIXlt beside vectors": {"when": posixlt(DAYS[::-1])} | BACKWARDS,
    "POSIXlt as an index": matrix("zoo", index=posixlt(DAYS)),
    "hidden objects": {".Random.seed": vector(range(626)), "date": DATES} | COLUMNS,
    "matrix as a column": frame({"day": DATES, "x": matrix(rows=vector(DAYS.strftime("%F")))}),
    "frame as a column": frame({"day": DATES, "x": frame(COLUMNS)}),
    "data frame": frame({"day": DATES} | COLUMNS),
    "tibble": frame(
        COLUMNS | {"at": vector(TOKYO, "POSIXct POSIXt", tzone=ZONE)}, "tbl_df tbl data.frame"
    ),
    "row names": frame(COLUMNS, rows=DAYS.strftime("%F")),
    "long": frame(
        {
            "id": vector([1] * 60 + [2] * 60, "factor", levels=vector("AB")),
            "date": vector(SINCE_1970.tolist() * 2, "IDate Date"),
            "value": vector(LEVELS.melt().value),
        }
    ),
    "matrix": matrix(rows=vector(DAYS.strftime("%F"))),
    "zoo": matrix("zoo", index=DATES),
    "xts": matrix("xts zoo", index=vector(TOKYO, tzone=ZONE, tclass=vector(["POSIXct"]))),
    "workspace": {"note": vector(["closes"]), "x": frame({"day": DATES} | COLUMNS)},
    "vectors": {"date": DATES} | COLUMNS,
    "list": vector([DATES, *COLUMNS.values()], names=vector(["date", "A", "B"])),
}


@pytest.mark.parametrize("kind", OBJECTS)
def test_objects_of_r(tmp_path, kind):
    assert_same(read(save_r(tmp_path / "y.rda", OBJECTS[kind]))[0], Y)


def test_a_monthly_series_of_r(tmp_path):
    series = matrix("mts ts matrix", tsp=vector([1990.0, 1990 + 59 / 12, 12.0]))
    found, _ = read(save_r(tmp_path / "y.rds", series))
    assert_same(found, Y.set_axis(pd.date_range("1990-02", periods=59, freq="MS")))


def test_an_object_saved_as_text_is_no_table_of_text(tmp_path):
    (tmp_path / "y.rds").write_text("A\n2\n262912\n131840\n14\n3\n0.5\n-1\n2\n")
    assert read(tmp_path / "y.rds")[0].to_dict("list") == {"y1": [0.5, -1, 2]}


def test_several_tables_in_a_workspace(tmp_path):
    tables = {name: frame({"date": DATES, "Close": x}) for name, x in COLUMNS.items()}
    path = save_r(tmp_path / "y.rda", tables)
    with pytest.raises(DataError, match=r"sheet=\['A', 'B'\]"):
        read(path)
    assert_same(read(path, sheet=["A", "B"])[0], Y)


def test_code_in_a_workspace_is_passed_over(tmp_path):
    name = struct.pack(">i", 1) + word("file.create")
    call = struct.pack(">i", 6) + name + struct.pack(">i", 2) + vector(["made"]) + NULL
    assert_same(read(save_r(tmp_path / "y.rda", {"f": call, "x": OBJECTS["zoo"]}))[0], Y)
    with pytest.raises(DataError, match="no data frame"):
        read(save_r(tmp_path / "y.rda", {"f": call}))


SERIALS = SINCE_1970 + 719529.0
VARIABLES = {"dates": SERIALS, "names": np.array(["A", "B"], object), "data": LEVELS.to_numpy()}


@pytest.mark.parametrize(
    "variables",
    [
        VARIABLES,
        {"market": VARIABLES},
        VARIABLES | {"dates": DAYS.strftime("%d-%b-%Y").to_numpy(object), "n": 2},
        {"A": LEVELS[["A"]].to_numpy(), "B": LEVELS.B.to_numpy(), "t": SERIALS},
    ],
)
def test_variables_of_matlab(tmp_path, variables):
    scipy.io.savemat(tmp_path / "y.mat", variables, do_compression=True)
    assert_same(read(tmp_path / "y.mat")[0], Y)


def test_matrices_of_different_lengths(tmp_path):
    path = tmp_path / "y.mat"
    scipy.io.savemat(path, {"p": np.column_stack([SERIALS, LEVELS]), "r": Y.to_numpy()})
    found, said = read(path)
    assert_same(found, Y.set_axis(["y1", "y2"], axis=1))
    assert "sheet='r'" in said
    np.testing.assert_allclose(read(path, sheet="r")[0], Y)


def test_files_that_cannot_be_read(tmp_path):
    path = tmp_path / "y.mat"
    scipy.io.savemat(path, VARIABLES)
    whole = path.read_bytes()
    for content, message in (
        (whole[:500], "cut short"),
        (whole.replace(b"MATLAB 5.0", b"MATLAB 7.3"), "-v7"),
        (gzip.decompress(save_r(path, OBJECTS["zoo"]).read_bytes())[:500], "cut short"),
    ):
        path.write_bytes(content)
        with pytest.raises(DataError, match=message):
            read(path)


def test_a_list_among_the_columns_is_named(tmp_path):
    content = frame({"day": DATES, "notes": vector([vector([1.5])] * 60)} | COLUMNS)
    found, said = read(save_r(tmp_path / "y.rds", content))
    assert_same(found, Y)
    assert "Left out column 'notes'" in said


def test_the_missing_value_of_r_is_quiet(tmp_path):
    na = bytes.fromhex("7ff00000000007a2")
    column = COLUMNS["A"].replace(struct.pack(">d", LEVELS.A.iloc[0]), na, 1)
    path = save_r(tmp_path / "y.rds", frame({"day": DATES} | COLUMNS | {"A": column}))
    with np.errstate(invalid="raise"):
        assert_same(read(path)[0], Y[1:])


def test_a_matrix_beside_an_object_of_matlab(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def array(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    handle = array(13, element(5, struct.pack("<ii", 1, 1)), element(1, b""), element(6, bytes(4)))
    labels = (element(1, text) for text in (b"dates", b"MCOS", b"datetime"))
    scipy.io.savemat(path := tmp_path / "y.mat", {"x": LEVELS.to_numpy()})
    path.write_bytes(path.read_bytes() + array(17, *labels, handle))
    found, said = read(path)
    np.testing.assert_allclose(found, Y)
    assert "save its datenum" in said


def test_version_4_of_matlab(tmp_path):
    variables = {"dates": SERIALS, "A": LEVELS.A.to_numpy(), "B": LEVELS.B.to_numpy()}
    scipy.io.savemat(tmp_path / "y.mat", variables, format="4")
    assert_same(read(tmp_path / "y.mat")[0], Y)
    big_endian = struct.pack(">5i2s60d", 1000, 60, 1, 0, 2, b"A", *LEVELS.A)
    (tmp_path / "y.mat").write_bytes(big_endian)
    np.testing.assert_allclose(read(tmp_path / "y.mat")[0], Y[["A"]])


@pytest.mark.parametrize("kind", ["POSIXct", "POSIXlt", "xts", "zoo"])
def test_intraday_times_of_r_go_to_utc(tmp_path, kind):
    """New York's clock shows 01:00 twice in this period."""
    times = pd.date_range("2021-11-06", periods=60, freq="h", tz="America/New_York")
    zone, seconds = vector(["America/New_York"]), times.as_unit("s").asi8.astype(float)
    instants = vector(seconds, "POSIXct POSIXt", tzone=zone)
    fields = {"sec": times.second, "min": times.minute, "hour": times.hour, "mday": times.day}
    fields |= {"mon": times.month - 1, "year": times.year - 1900, "wday": [0], "yday": [0]}
    fields["isdst"] = [int(bool(time.dst())) for time in times]
    clocks = vector(map(vector, fields.values()), "POSIXlt", names=vector(fields), tzone=zone)
    content = {
        "POSIXct": frame({"time": instants} | COLUMNS),
        "POSIXlt": frame({"time": clocks} | COLUMNS),
        "xts": matrix("xts zoo", index=vector(seconds, tzone=zone)),
        "zoo": matrix("zoo", index=instants),
    }
    table, _ = read(save_r(tmp_path / "y.rds", content[kind]))
    assert_same(table, Y.set_axis(times.tz_convert(None)[1:]))


@pytest.mark.parametrize("zone", ["UTC", "", "JST-9"])
def test_daily_times_of_r_outside_their_zone(tmp_path, zone):
    series = matrix("xts zoo", index=vector(TOKYO, tzone=vector([zone])))
    assert_same(read(save_r(tmp_path / "y.rds", series))[0], Y)
