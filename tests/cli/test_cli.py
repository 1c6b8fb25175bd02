import csv
import io
import json
import os
import pickle
import shlex
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from small_study import CONSTRAINT, DIAGONAL, ECB, FIXTURES, FLAGS, LATER, Y

import eccc_jax as ej
from eccc_jax.cli import parser
from eccc_jax.cli.messages import ADVICE, in_flags
from eccc_jax.cli.models import build_model
from eccc_jax.cli.output import as_csv
from eccc_jax.messages import Advice, Message, Option

SMALL = shlex.join(FLAGS)
RESTRICTED = f"{SMALL} --zero A[GBP,USD] A[USD,GBP] B[GBP,USD] B[USD,GBP]"


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.mark.parametrize("words", ["--version", "--help", "fit --help"])
def test_help_answers_without_jax(words):
    line = [sys.executable, "-X", "importtime", "-m", "eccc_jax", *words.split()]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "eccc-jax" in done.stdout and "argparse" in imported
    assert not imported & {"jax", "pandas", "numpy"}


@pytest.mark.parametrize(
    ("words", "model"),
    [
        ("", ej.eccc()),
        ("--lags 2 --lambda2 0.5 --hold-back 3", ej.eccc(2, lambda2=0.5, hold_back=3)),
        (RESTRICTED, DIAGONAL),
        (
            "--model dcc --dcc-target sample --errors ged --skew --max-persistence 0.99",
            ej.Model(
                correlation=ej.DCC("sample"), errors=ej.GED(skew=True), prior=ej.Prior.diffuse(0.99)
            ),
        ),
        (
            "--model vcc --exog a=x a=z --het z --arch a=2, b=2 --garch 1,3 --asymmetric "
            "--startup backcast --errors t --nu 8 --fix corr_a=0.1 --equal omega[a] omega[b]",
            ej.Model(
                ej.VAR(exog={"a": ["x", "z"]}),
                ej.GARCH({"a": [2], "b": 2}, [1, 3], False, True, "backcast", ["z"]),
                ej.VCC(),
                ej.StudentT(8),
            ).restrict(fixed={"corr_a": 0.1}, equal=[["omega[a]", "omega[b]"]]),
        ),
    ],
)
def test_options_build_the_model(words, model):
    assert build_model(parser().parse_args(["fit", *shlex.split(words)])) == model


def test_an_interrupted_fit_continues_to_the_draws_of_the_library(command, unbroken, monkeypatch):
    line = f"fit {ECB} {RESTRICTED} --seed 3 --checkpoint run.nc --format json"
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: (patch.undo(), os.kill(os.getpid(), signal.SIGINT)))
        code, out, err = command(line)
    assert (code, strict(out)["finished"]) == (130, False)
    assert "warning: The run is unfinished" in err and "the same command continues it" in err

    code, out, err = command(line)
    answer = strict(out)
    assert (code, err, answer["converged"]) == (0, "", True)
    assert answer["log_evidence"] == unbroken.evidence().value
    assert [row["mean"] for row in answer["table"]] == list(unbroken.summary()["mean"])
    assert "omega[GBP]" in command("fit run.nc")[1]


@pytest.mark.filterwarnings("ignore::eccc_jax.ConvergenceWarning")
def test_maximum_likelihood_from_a_file_equals_the_library(command):
    pd.concat([Y, LATER]).to_csv("returns.csv", sep=";", decimal=",")
    options = "--method joint --cov robust --constraint A[GBP,GBP]=1 B[GBP,GBP]=1 0.97"
    code, out, _ = command(f"fit returns.csv --end 2009-09 {RESTRICTED} {options} --format json")
    table = pd.DataFrame(strict(out)["table"]).set_index("parameter")
    expected = DIAGONAL.fit(Y, cov="robust", constraints=[CONSTRAINT]).summary()
    assert code == 0
    for column in ("estimate", "std_error", "z"):
        np.testing.assert_allclose(table[column], expected[column], rtol=1e-3, atol=1e-8)
    assert "log likelihood" in command("fit estimate.nc")[1]


def test_causality_on_prices_prints_the_table_and_the_verdict(command):
    levels = ej.datasets.ecb_returns(["JPY", "GBP", "USD"], "2008-12-31", "2009-09-30").cumsum()
    np.exp(levels / 100).set_axis(["C", "A", "B"], axis=1).to_csv("prices.csv")
    line = f"causality prices.csv --columns A B {SMALL} --chains 4 --draws 32 --seed 0"
    code, out, err = command(f"{line} --directory fits --save study.nc")
    assert code == 4 and "A -> B only" in out and "The data favour" in " ".join(out.split())
    assert all(line.startswith("warning: ") for line in err.splitlines())
    assert "--no-prices" in err and "--draws" in err
    assert command("causality study.nc")[:2] == (4, out)
    verdict = strict(command(f"{line} --directory fits --format json")[1])["verdict"]
    assert verdict in " ".join(out.split())


def test_forecast_from_a_saved_result_carried_forward(command, unbroken):
    unbroken.save("run.nc")
    LATER.to_csv("later.csv")
    options = "--horizon 1 --level 0.95 --weights GBP=0.25 USD=0.75 --seed 0 --format csv"
    code, out, _ = command(f"forecast run.nc later.csv {options}")
    table = pd.read_csv(io.StringIO(out), index_col="series")
    forecast, weights = unbroken.filter(LATER).forecast(1, seed=0), np.array([0.25, 0.75])
    assert code == 0
    assert table["value_at_risk"]["USD"] == pytest.approx(forecast.value_at_risk(0.95)["USD"][1])
    assert list(table.loc["portfolio", ["volatility", "expected_shortfall"]]) == pytest.approx(
        [
            np.sqrt(weights @ forecast.covariance[0].to_numpy() @ weights),
            forecast.expected_shortfall(0.95, weights)[1],
        ]
    )
    code, out, err = command("forecast causality.nc --horizon 1")
    assert code == 4 and "value at risk" in out and "most probable model" in err


@pytest.mark.parametrize(
    ("options", "kind"), [("", "study"), ("--method joint", "fit"), ("--lags 0", "sample")]
)
def test_report_chooses_its_result(command, monkeypatch, options, kind):
    results, written = (
        {name: ej.load(FIXTURES / "estimate.nc") for name in ("study", "fit", "sample")},
        [],
    )
    monkeypatch.setattr(ej, "causality", lambda *_, **__: results["study"])
    for name in ("fit", "sample"):
        monkeypatch.setattr(ej.Model, name, lambda *_, name=name, **__: results[name])
    monkeypatch.setattr(ej, "write_report", lambda *args: written.append(args))
    assert command(f"report {ECB} {options} --output page.html")[0] == 0
    assert written == [(results[kind], "page.html")]


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("fit", 2, "Name the data"),
        ("fit absent.csv", 3, "absent.csv"),
        ("fit --ecb GPB", 3, "Did you mean 'GBP'"),
        ("fit dates.csv", 3, "Give --dayfirst or --no-dayfirst"),
        ("fit dates.csv --dayfirst --start 2021", 3, "No rows lie between"),
        ("fit dates.csv --dayfirst --encoding x", 3, "--encoding x is not known"),
        ("fit dates.csv --output dates.csv", 2, "would overwrite an input"),
        (f"fit {ECB} --save a.nc --checkpoint a.nc", 2, "would overwrite --save"),
        (f"fit {ECB} --save absent/run.nc", 3, "Cannot write"),
        (f"fit {ECB} --zero A[USD,GPB]", 2, "Did you mean 'A[USD,GBP]'"),
        (f"fit {ECB} --fix nu=many", 2, "needs a number"),
        (f"fit {ECB} --lags 99", 2, "--lags 99 is past the limit"),
        (f"fit {ECB} --level 95", 2, "--level must be between"),
        (f"fit {ECB} --cov robust", 2, "Leave out --cov"),
        (f"fit {ECB} --method joint --draws 9", 2, "Leave out --draws"),
        (f"fit {ECB} --model dcc --nu 5", 2, "--errors t"),
        ("fit posterior.nc --lags 2", 2, "already fitted"),
        ("causality posterior.nc", 2, "not a study"),
        (f"causality {ECB} --model ccc", 2, "Give it --spillovers"),
        (f"forecast {ECB} --weights EUR=1", 2, "not a series"),
        ("forecast --ecb GBP JPY --end 2001 --exog JPY", 2, "--regressors"),
        (f"study {ECB} --directory dates.csv", 3, "Cannot make the directory"),
        (f"study {ECB} --directory fits --scheduler nonsense://x", 2, "Check --scheduler"),
        (f"report {ECB} --output absent/page.html", 3, "Cannot write"),
    ],
)
def test_a_mistake_gets_one_line_before_any_work(command, monkeypatch, line, code, message):
    monkeypatch.delattr("eccc_jax.results.posterior.begin")
    Y[:9].set_axis([f"0{day}/01/2020" for day in range(1, 10)]).to_csv("dates.csv")
    given, out, err = command(line)
    assert (given, out) == (code, "")
    assert err.splitlines()[-1].startswith("error: ") and message in err.splitlines()[-1]


def test_a_study_says_which_pairs_failed(command):
    Y.assign(USD=0.0).to_csv("flat.csv")
    code, out, err = command("study flat.csv --no-prices --directory fits --format json")
    assert code == 5 and "warning: [GBP, USD] Failed" in err
    assert "'USD'" in strict(out)["failures"][0]["error"]


def test_messages_name_flags():
    prices, column = Option("prices", ["a b", "c"]), Option("date_column", "it's")
    choices = prices, ", ", Option("decimal", ","), " or ", column
    message = Message("Give ", *choices, "; ", Option("prices", False), ".")
    assert message == "Give prices=['a b', 'c'], decimal=',' or date_column=\"it's\"; prices=False."
    expected = (
        "Give --price-columns 'a b' c, --decimal ',' or --date-column 'it'\"'\"'s'; --no-prices."
    )
    assert in_flags(message) == expected
    error = pickle.loads(pickle.dumps(ej.DataError("a.csv: ", ej.DataError(message))))
    assert in_flags(error) == f"a.csv: {expected}"
    assert in_flags(Message.from_plain(json.loads(json.dumps(message.plain())))) == expected
    assert set(ADVICE) == set(Advice)


def test_a_name_that_looks_like_an_option_stays_as_it_is(command):
    Y.assign(**{"lags=2": 0.0}).to_csv("flat.csv")
    assert "Column 'lags=2' is constant" in command("fit flat.csv --no-prices")[2]


def test_names_in_a_csv_cannot_become_formulas():
    names = ["=1+1", "+a", "-a", "@a", " =a", "\t=a", 'a",=b', "a\r=b"]
    table = pd.DataFrame({"=name": names, "value": -1.5})
    header, *rows = csv.reader(io.StringIO(as_csv(table)))
    assert header == ["'=name", "value"]
    assert [row[0][0] for row in rows] == [*"''''''", "a", "a"]
    assert [row[1:] for row in rows] == [["-1.5"]] * len(names)


@pytest.mark.slow
def test_a_second_run_traces_nothing_and_imports_no_sampler(tmp_path):
    """JAX lowers one call of each kept program, and any further lowering is of traced code."""
    counting = """
import glob, os, sys, jax.monitoring
from eccc_jax.cli import main
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
code = main(sys.argv[1:])
heavy = {"blackjax", "numpyro", "scipy.stats", "matplotlib", "arviz"} & set(sys.modules)
kept = glob.glob(os.path.join(os.environ["ECCC_JAX_CACHE"], "*-program-*"))
print(code, sum("jaxpr_to_mlir" in event for event in events) - len(kept), len(heavy))
"""
    env = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    env |= {"ECCC_JAX_CACHE": str(tmp_path / "cache")}
    line = [sys.executable, "-c", counting, "forecast", FIXTURES / "estimate.nc", "--seed", "0"]
    runs = [subprocess.run(line, env=env, capture_output=True, text=True) for _ in range(2)]
    (*first, made), (*second, reused) = (run.stdout.splitlines() for run in runs)
    assert made.split()[0] == "0" and int(made.split()[1]) > 0
    assert (second, reused, runs[1].stderr) == (first, "0 0 0", "")


def test_a_command_preloads_what_it_needs_and_no_more():
    code = "import sys, eccc_jax.cli.commands as c; c.preload('fit'); print(*sys.modules)"
    imported = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert {"jax", "pandas", "eccc_jax.api"} <= imported
    assert not {"xarray", "scipy.stats", "blackjax", "eccc_jax.studies"} & imported


def test_the_device_is_checked_before_any_work(command):
    code, _, error = command("forecast estimate.nc --device gpu:99")
    assert code == 2
    assert "--device gpu:99 names no device" in error
    assert command("forecast estimate.nc --horizon 1 --device cpu")[::2] == (0, "")


def test_an_unwritable_cache_is_no_error(command, monkeypatch):
    monkeypatch.setenv("ECCC_JAX_CACHE", "estimate.nc/cache")
    assert command("forecast estimate.nc --horizon 1")[::2] == (0, "")
