import io
import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from small_study import Y

import eccc_jax as ej

LEVELS = Y.abs() ** 0.5


@pytest.fixture
def run(command):
    LEVELS.to_csv("levels.csv")
    return lambda line: command(f"connectedness levels.csv --lags 1 {line}")


def test_bands(run):
    found = ej.connectedness(LEVELS, 1, 100, bands=[5, 20])
    answer = json.loads(run("--horizon 100 --bands 5 20 --format json")[1])
    assert_allclose(pd.DataFrame(answer["by_band"]).set_index("band"), found.by_band)
    assert answer["noise_total"] == pytest.approx(found.noise_total)
    assert sum(answer["noise_by_band"].values()) == pytest.approx(found.noise_total)
    rows = pd.DataFrame(answer["table"]).set_index("band")
    assert_allclose(rows.loc["5-20", ["share GBP", "share USD"]], found.band("5-20").table)
    assert "in the band over 20" in run("--horizon 100 --bands 5 20")[1]


def test_a_tvp_var_with_its_network_and_report(run):
    found = ej.connectedness(
        LEVELS, 1, 20, bands=[5], forgetting=(0.99, 0.96), training=50, look_ahead=True
    )
    _, out, _ = run(
        "--horizon 20 --bands 5 --forgetting 0.99 0.96 --training 50 --look-ahead --format csv "
        "--plot net.svg --plot-kind network --report page.html"
    )
    rows = pd.read_csv(io.StringIO(out), index_col="band", parse_dates=["date"])
    assert list(rows.loc["all", "date"]) == list(LEVELS.index[50:])
    assert_allclose(rows.loc["all", "total"], found.total)
    assert_allclose(rows.loc["over 5", "within"], found.by_band["within", "over 5"])
    assert "Net pairwise" in Path("net.svg").read_text("utf-8")
    assert "TVP-VAR(1)" in Path("page.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--bands 5 20", "Use --horizon 100"),
        ("--look-ahead", "give --forgetting 0.99 0.96"),
        ("--plot-kind net", "it applies with --plot"),
        ("--report levels.csv", "would overwrite an input"),
    ],
)
def test_mistakes_are_named_as_flags(run, line, message):
    code, _, errors = run(line)
    assert code == 2 and message in errors
