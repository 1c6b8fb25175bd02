import json

import numpy as np
import pandas as pd
import pytest
from pages import Page
from panels import A_INTO_B, CALM, panel, shifted
from small_study import MODEL, Y

import eccc_jax as ej
from eccc_jax.cli import main
from eccc_jax.results.fit_views import PosteriorView
from eccc_jax.studies.causality.robustness import Robustness, caveats, variations


def test_each_specification_makes_one_change():
    y = shifted(CALM, 700, 2.5)
    base = ej.eccc().bind(y)
    others = variations(base)
    changes = {name: sorted(set(x.names) ^ set(base.names)) for name, x in others.items()}
    dummy = others["with breaks"].table.columns[-1]
    assert changes == {
        "unit-free prior": [],
        "no cross entries of B": ["B[a,b]", "B[b,a]"],
        "with breaks": [f"het[a,{dummy}]", f"het[b,{dummy}]"],
        "asymmetry and DCC": ["G[a,a]", "G[a,b]", "G[b,a]", "G[b,b]", "corr_a", "corr_b"],
    }
    assert others["unit-free prior"].model.prior == ej.Prior.unit_free()
    assert "has a break (a at 2012-" in caveats(base)[0] and not caveats(others["with breaks"])


def test_the_verdict_says_when_the_units_bite():
    y = CALM.copy()
    assert not caveats(ej.eccc().bind(y))
    (sentence,) = caveats(ej.eccc().bind(y * [1, 5]))
    assert "units" in sentence and "`network`" in sentence
    assert not caveats(variations(ej.eccc().bind(y * [1, 5]))["unit-free prior"])


def test_one_sentence_says_what_survives():
    columns = {"a": [0.99, 0.8], "b": [0.1, 0.3], "c": [0.9, 0.2], "converged": [True, True]}
    assert Robustness(pd.DataFrame(columns, ["as fitted", "with breaks"])).verdict == (
        "a survives every specification (probability 0.80 or more); b is unlikely in every "
        "specification (0.30 at most); c depends on the specification (from 0.20, with breaks, to "
        "0.90, as fitted)."
    )


def test_a_long_study_says_so_before_it_starts():
    y = ej.datasets.ecb_returns(start="2010", end="2012").iloc[:, :8].drop(columns="CHF")
    with pytest.raises(
        UserWarning, match=r"43 fits of up to 183 parameters: .* minutes.*`network`"
    ):
        ej.causality(y)


@pytest.mark.long
def test_under_the_unit_free_prior_bayes_factors_do_not_depend_on_units():
    model = ej.Model(MODEL.mean, MODEL.variance, prior=ej.Prior.unit_free())
    first, second = (
        ej.causality(y, model=model, seed=k).table for k, y in enumerate([Y, Y * [5, 0.01]])
    )
    gap = second["log_evidence"] - first["log_evidence"] + len(Y) * np.log(0.05)
    assert (gap.abs() < 4 * np.hypot(first["se"], second["se"])).all()


@pytest.mark.long
def test_a_true_link_survives_and_the_report_and_the_file_keep_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(PosteriorView, "sections", lambda _: {})
    shifted(panel(A_INTO_B, 600, "ab"), 300, 2.5).to_csv("y.csv")
    line = "causality y.csv --lags 0 --no-constant --robustness --seed 0 --save s.nc --format json"
    assert main(line.split()) == 0
    answer, study = json.loads(capsys.readouterr().out), ej.load("s.nc")
    monkeypatch.delattr("eccc_jax.results.methods.sample")
    checked, p = study.robustness(), study.table["probability"]
    assert len(checked.table) == 5 and answer["robustness"]["verdict"] == checked.verdict
    assert checked.table["a -> b"]["as fitted"] == p["both ways"] + p["a -> b only"]
    assert "a -> b survives" in checked.verdict and "b -> a survives" not in checked.verdict
    assert "has a break" in study.verdict
    assert {checked.verdict, *checked.table.index} <= set(Page(study, tmp_path).texts)
