"""Models with too many parameters are refused before they are bound."""

import numpy as np
import pandas as pd
import pytest

import eccc_jax as ej
from eccc_jax import limits
from eccc_jax.model import size
from eccc_jax.model.target import Target

WIDE = np.random.default_rng(0).standard_normal((200, 100))


@pytest.mark.parametrize(
    "call",
    [
        lambda: ej.Model(ej.VECM(lags=30)).fit(WIDE),
        lambda: ej.Model(ej.VECM(lags=30)).bind(WIDE),
        lambda: ej.Model(ej.VECM(lags=5)).sample(WIDE),
        lambda: ej.Model(ej.VAR(30)).fit(WIDE, method="two-step"),
        lambda: ej.Model(variance=ej.GARCH(30, 30, spillovers=True)).fit(WIDE, method="two-step"),
        lambda: ej.Model(ej.VAR(10)).fit(WIDE[:, 1:], method="joint"),
        lambda: ej.Model(variance=ej.BEKK()).fit(WIDE),
        lambda: ej.causality(WIDE),
    ],
)
def test_a_large_model_is_refused_before_it_is_bound(call, monkeypatch):
    monkeypatch.delattr(Target, "__init__")
    with pytest.raises(ej.ModelError, match=r"parameters.*limit"):
        call()


@pytest.mark.parametrize(
    "model",
    [
        ej.eccc(2).restrict(["A[a,b]"], equal=[["B[a,a]", "B[b,b]"]]),
        ej.Model(ej.VECM(lags=1, exog={"a": ["c"]}), ej.BEKK(), errors=ej.StudentT(skew=True)),
        ej.Model(ej.VECM({"a": 1, "b": -1}), ej.EGARCH(spillovers=True), ej.DCC("sample")),
        ej.Model(variance=ej.GARCH({"a": [1, 3], "b": 1}, asymmetric=True, het=["c"])),
    ],
)
def test_the_counts_are_those_of_the_bound_model(model, monkeypatch):
    y = pd.DataFrame(WIDE[:, :3], columns=list("abc"))
    parameters = Target(model, y).parameters
    monkeypatch.setattr(limits, "FITTED_PARAMETERS", 10)
    monkeypatch.setattr(limits, "SAMPLED_PARAMETERS", 0)
    for method in ("joint", "sample"):
        with pytest.raises(ej.ModelError, match=f" {len(parameters.free)} (free )?parameters"):
            size.check_size(model, Target(model, y).series, method)
