import numpy as np
import pandas as pd
import pytest
from cases import CASES, PLAIN, assert_mean
from plain import Loop, correlation

import eccc_jax as ej


def test_a_plain_loop_recovers_independent_errors_from_simulated_returns():
    model, params = CASES["rich"]
    y = model.simulate(params, 20_000, seed=0)
    e, h, q = Loop(params).filter(y)
    u, r = e / np.sqrt(h[:-1]), correlation(q[:-1])
    a, b = u[:, 0], (u[:, 1] - r * u[:, 0]) / np.sqrt(1 - r**2)
    moments = [
        a,
        b,
        a**2 - 1,
        b**2 - 1,
        a * b,
        a * b * r,
        (b**2 - 1) / h[:-1, 1],
        b * np.roll(a, 2),
    ]
    assert_mean(np.column_stack(moments), 0)
    assert y.equals(model.simulate(params, 20_000, seed=0))
    assert not y.equals(model.simulate(params, 20_000, seed=1))


def test_regressors_act_on_their_own_date_and_are_returned():
    model = ej.Model(ej.VAR(constant=False, exog="x"), ej.GARCH(0, 0, het="z"))
    dates = pd.date_range("2000-01-01", periods=5000)
    given = pd.DataFrame(np.random.default_rng(0).normal(size=(5000, 2)), dates, ["z", "x"])
    params = {"omega[y]": 0.5, "beta[y,x]": 2.0, "het[y,z]": 1.0}
    table = model.simulate(params, 5000, seed=0, regressors=given)
    assert model.bind(table).series == ("y",)
    assert table[["z", "x"]].equals(given)
    assert_mean(((table.y - 2 * table.x) ** 2 / np.exp(table.z)).to_numpy(), 0.5)


@pytest.mark.parametrize(
    ("model", "params", "message"),
    [
        (CASES["plain"][0], [0.1, 0.2], "by name"),
        (CASES["plain"][0], PLAIN | {"B[a,a]": 0.95}, "persistence"),
        (ej.Model(), {"omega[a]": 1.0}, "No value was given"),
        (ej.Model(correlation=ej.DCC("sample")), {"omega[a]": 1, "omega[b]": 1}, r"rho\[b,a\]"),
        (
            ej.Model(ej.VAR(1, False), ej.GARCH(0, 0)),
            {"omega[a]": 1, "ar1[a,a]": 1.02},
            "explosive",
        ),
    ],
)
def test_bad_parameters_are_refused(model, params, message):
    with pytest.raises(ej.ModelError, match=message):
        model.simulate(params, 100, seed=0)
