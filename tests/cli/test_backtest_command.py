import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import returns
from numpy.testing import assert_allclose

import eccc_jax as ej
from eccc_jax.cli import parser
from eccc_jax.cli.commands import backtest
from eccc_jax.exceptions import warn
from eccc_jax.studies.backtest import study

RUN = "backtest y.csv --window 990 --refit-every 20 --level 0.8 --seed 0"


@pytest.fixture(autouse=True)
def data(command):
    returns("plain", 1100).rename_axis("date").to_csv("y.csv")


def table(text):
    return pd.DataFrame(json.loads(text)["table"]).iloc[:, 1:].astype(float)


def test_one_model_is_tested_saved_and_shown_again(command):
    code, text, _ = command(f"{RUN} --model ccc --weights a=1 b=-1 --save one.nc --format json")
    options = {"window": 990, "refit_every": 20, "level": 0.8, "weights": [1, -1], "seed": 0}
    test = ej.backtest(ej.Model(), returns("plain", 1100), **options)
    assert code == 0
    assert_allclose(table(text), test.summary(), rtol=1e-4)
    assert command("backtest one.nc --format json")[1] == text
    assert command("report one.nc --output one.html")[0] == 0
    assert "Backtest of the 80% value at risk" in Path("one.html").read_text()
    assert "holds a backtest" in command("forecast one.nc")[2]


@pytest.mark.slow
def test_several_models_are_compared_and_can_be_scored_anew(command):
    line = f"{RUN} --models ccc 'ccc --errors t' --titles normal t --directory fits --block 2"
    code, text, _ = command(f"{line} --report page.html --plot losses.png")
    assert code == 0 and "By the negative log score" in text and Path("losses.png").exists()
    assert "Model t: " in Path("page.html").read_text()
    tests = {name: ej.load(f"fits/{name}.nc") for name in ("normal", "t")}
    assert "nu" in tests["t"].fits and "nu" not in tests["normal"].fits
    text = command(
        "backtest fits/normal.nc fits/t.nc --loss qlike --block 2 --seed 1 --format json"
    )[1]
    expected = ej.compare_forecasts(tests, loss="qlike", block=2, seed=1).table
    assert_allclose(table(text)[list(expected)], expected)


@pytest.mark.parametrize("dated", [True, False])
def test_own_losses_are_read_as_they_stand(command, dated):
    """These losses are positive and persistent, and must not be taken for prices."""
    noise = np.random.default_rng(0).standard_normal((400, 3))
    dates = pd.bdate_range("2020-01-01", periods=400, name="date")
    losses = pd.DataFrame(100 + noise[:, :1].cumsum(0) + noise / 100, dates, ["x", "y", "z"])
    losses.to_csv("losses.csv", index=dated)
    code, text, errors = command("backtest losses.csv --losses --block 5 --seed 0 --format json")
    expected = ej.compare_forecasts(losses, block=5, seed=0).table
    assert code == 0 and not errors
    assert_allclose(table(text)[list(expected)], expected)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("--loss qlike", "apply to several models"),
        ("--models ccc dcc --save x.nc", "give --directory"),
        ("--models ccc ccc", "its own title"),
        ("--models ccc garch", "invalid choice"),
        ("--models ccc 'dcc --seed 1'", "only the options of a model"),
        ("--models ccc dcc --confidence 90", "such as 0.9"),
        ("--models ccc dcc --columns a --loss minimum_variance", "two series or more"),
        ("--models ccc 'ccc --zero omga[a]' --titles x y", "Model y: The model has no parameter"),
        ("--models ccc bekk --method two-step", "Model bekk: BEKK models variances and"),
        ("--models ccc 'dcc --dcc-target shrunk'", "no joint estimate"),
        ("--models ccc dcc --block 60", "at most 55"),
        ("--losses", "nothing is fitted"),
        ("--report y.csv", "would overwrite an input"),
    ],
)
def test_options_that_cannot_apply_are_refused_before_any_fit(
    command, options, reason, monkeypatch
):
    monkeypatch.setattr(study, "run_windows", lambda *_: pytest.fail("A window was fitted."))
    code, text, errors = command(f"{RUN} {options}")
    assert code == 2 and not text and reason in errors


def test_a_models_restrictions_and_regressors_join_the_shared_ones():
    shared = "backtest y.csv --zero p --fix q=1 r=2 --equal s t --exog u --het v --lags 1"
    own = "ccc --zero P --fix r=3 --equal S T --exog u U --het V --lags 2"
    found = backtest._own_options(parser().parse_args(shared.split()), own)
    assert (found.zero, found.exog, found.het) == (["p", "P"], ["u", "U"], ["v", "V"])
    assert found.fix == ["q=1.0", "r=3.0"] and found.equal == [["s", "t"], ["S", "T"]]
    assert found.lags == 2


def test_a_failure_does_not_lose_the_earlier_warnings(command, monkeypatch):
    def fail(*_):
        warn("This came first.", ej.DataWarning)
        raise ej.ModelError("The fit failed.")

    monkeypatch.setattr(study, "run_windows", fail)
    code, _, errors = command(f"{RUN} --models ccc dcc")
    assert code == 2 and "[ccc] This came first." in errors
