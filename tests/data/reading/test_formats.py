"""Workbooks, Parquet, Stata and archives, whole, damaged and oversized."""

import gzip
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from eccc_jax import DataError, limits, read_returns
from eccc_jax.datasets import ecb_returns

Y = ecb_returns(["GBP", "USD"], "2013-01", "2013-02")
WRITERS = {
    "y.csv": Y.to_csv,
    "y.zip": Y.to_csv,
    "y.csv.gz": Y.to_csv,
    "y.csv.bz2": Y.to_csv,
    "y.csv.xz": Y.to_csv,
    "y.xlsx": Y.to_excel,
    "y.parquet": Y.to_parquet,
    "text-dates.parquet": Y.set_axis(Y.index.strftime("%F")).to_parquet,
    "zoned.parquet": Y.tz_localize("Asia/Tokyo").to_parquet,
    "y.dta": Y.to_stata,
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats(tmp_path, name):
    WRITERS[name](tmp_path / name)
    pd.testing.assert_frame_equal(read_returns(tmp_path / name), Y, rtol=1e-14)


@pytest.mark.parametrize("name", list(WRITERS)[1:])
def test_a_file_cut_short(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(DataError, match="cut short"):
        read_returns(path)


def test_paths_that_are_not_files(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(DataError, match="cannot be opened"):
            read_returns(path)
    with pytest.raises(DataError, match="takes a path"):
        read_returns(Y)


def test_sheets(tmp_path):
    path = tmp_path / "y.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"notes": ["version", 2]}).to_excel(book, sheet_name="about")
        Y.to_excel(book, sheet_name="up", startrow=2, startcol=1)
        (-Y).to_excel(book, sheet_name="down")
    with pytest.raises(DataError, match=r"numbers: 'up', 'down'\..*sheet="):
        read_returns(path)
    with pytest.raises(DataError, match="Did you mean 'down'"):
        read_returns(path, sheet="Down")
    pd.testing.assert_frame_equal(read_returns(path, sheet="up", decimal=","), Y)


def test_an_old_workbook_is_read_without_a_word(tmp_path):
    book, day = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    sheet = book.add_sheet("rates")
    for column, name in enumerate(["date", *Y]):
        sheet.write(0, column, name)
    for row, (date, *values) in enumerate(Y.itertuples(), 1):
        sheet.write(row, 0, date, day)
        for column, value in enumerate(values, 1):
            sheet.write(row, column, value)
    path = tmp_path / "y.xls"
    book.save(path)
    path.write_bytes(path.read_bytes() + b"odd")  # as some programs leave it, and xlrd remarks
    pd.testing.assert_frame_equal(read_returns(path), Y)
    # xlrd holds on to the stream that it found when it was imported, so pytest cannot see it.
    script = "from eccc_jax import read_returns; import sys; read_returns(sys.argv[1])"
    done = subprocess.run([sys.executable, "-W", "error", "-c", script, path], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


def test_an_archive_of_several_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "y.zip", "w") as archive:
        for name in ("a.csv", "b.csv", "__MACOSX/._a.csv"):
            archive.writestr(name, Y.to_csv())
    with pytest.raises(DataError, match=r"2 files \(a.csv, b.csv\)"):
        read_returns(tmp_path / "y.zip")


def test_size_counts_once_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    zeros = b"0\n" * 60_000
    (tmp_path / "plain.csv").write_bytes(zeros)
    (tmp_path / "packed.gz").write_bytes(gzip.compress(zeros))
    with zipfile.ZipFile(tmp_path / "packed.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("zeros.csv", zeros)
    pd.DataFrame({"a": np.zeros(20_000)}).to_parquet(tmp_path / "zeros.parquet")
    words = pd.DataFrame({"a": ["x" * 10_000] * 20})
    words.to_parquet(tmp_path / "words.parquet")
    prefixes = {"a": "DELTA_BYTE_ARRAY"}
    words.to_parquet(tmp_path / "prefixes.parquet", use_dictionary=False, column_encoding=prefixes)
    words.to_excel(tmp_path / "words.xlsx")
    for path in tmp_path.iterdir():
        with pytest.raises(DataError, match="MiB of data, and the limit is"):
            read_returns(path)


def test_too_many_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "LENGTH", 100)
    long = ecb_returns("USD", "2013", "2013")
    for name, write in {
        "a.csv": long.to_csv,
        "a.pq": long.to_parquet,
        "a.dta": long.to_stata,
    }.items():
        write(tmp_path / name)
        with pytest.raises(DataError, match="more than 100 rows"):
            read_returns(tmp_path / name)


def test_a_stray_cell_far_down_a_sheet_is_a_footer(tmp_path):
    Y.to_excel(tmp_path / "y.xlsx")
    book = openpyxl.load_workbook(tmp_path / "y.xlsx")
    book.active["AZ50000"] = "end"
    book.save(tmp_path / "y.xlsx")
    pd.testing.assert_frame_equal(read_returns(tmp_path / "y.xlsx"), Y)
