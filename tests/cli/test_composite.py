import io

import pandas as pd
import pytest

import eccc_jax as ej

DATA = "--ecb USD GBP JPY --start 2003 --end 2007"
MODEL = "--model dcc --dcc-target shrunk --method composite"


@pytest.mark.slow
def test_a_composite_fit_serves_the_commands(command):
    code, out, _ = command(f"fit {DATA} {MODEL} --save wide.nc")
    assert code == 0 and "Composite likelihood" in out
    fit = ej.load("wide.nc")

    def table(line):
        code, out, _ = command(f"{line} --format csv")
        assert code == 0
        return pd.read_csv(io.StringIO(out))

    assert list(table("fit wide.nc")["estimate"]) == pytest.approx(list(fit.params))
    risks = table("forecast wide.nc --horizon 3 --weights USD=1 GBP=-1 --seed 0")["value_at_risk"]
    expected = fit.forecast(3, seed=0).value_at_risk(0.99, {"USD": 1, "GBP": -1})
    assert list(risks[-3:]) == pytest.approx(list(expected))
    weights = table("hedging wide.nc --portfolio any")["value"]
    assert list(weights) == pytest.approx(list(fit.minimum_variance_weights().unstack()))
    assert len(table(f"backtest {DATA} {MODEL} --window 1240")) == 3

    covar = table("systemic wide.nc")["covar"]
    assert list(covar) == pytest.approx(list(fit.systemic_risk().table["covar"]))


def test_the_default_model_is_refused_with_the_flags_that_fit(command):
    code, _, err = command(f"fit {DATA} --method composite")
    assert code == 2 and "--model dcc --dcc-target shrunk" in err
