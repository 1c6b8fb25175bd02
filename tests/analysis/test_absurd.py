"""Absurd paths, forecasts and backtests are warned of, with the date, and sound ones are not."""

import re

import numpy as np
import pandas as pd
import pytest
from cases import PLAIN, result, returns

import eccc_jax as ej
from eccc_jax.data.plausibility import Predicted, absurd_path
from eccc_jax.exceptions import recording

EGARCH = ej.Model(variance=ej.EGARCH())


def franc(end):
    """The franc rose by 15.6% on 2015-01-15, after three years at a floor."""
    return ej.datasets.ecb_returns(["CHF"], end=end)


@pytest.mark.parametrize("units", [1e-4, 1e3])
@pytest.mark.parametrize(
    ("field", "dates", "value", "reason"),
    [
        ("volatility", 150, 50.0, "volatility of 'b' is absurd on 2001-05-31"),
        ("volatility", 150, np.nan, "absurd on 2001-05-31: it is not finite"),
        ("volatility", slice(150, 160), 1e-3, "recent shocks. In all, 10 .* last on 2001-06-09"),
        ("mean", 150, -50.0, "mean of 'b' is absurd on 2001-05-31"),
    ],
)
def test_each_kind_of_absurdity_is_dated_in_any_units(field, dates, value, reason, units):
    y = units * returns("plain")
    path = Predicted(np.zeros(y.shape), np.full(y.shape, units))
    assert absurd_path(y, 100, path) is None
    getattr(path, field)[dates, 1] = value * units
    assert re.search(reason, absurd_path(y, 100, path))


def test_a_garch_that_meets_a_jump_is_not_warned_of():
    y = returns("plain").copy()
    y.iloc[[580, -1], 1] = [-200, 300]  # The second series has no spillover to the first.
    with pytest.warns(ej.DataWarning, match="'b' has an outlier"):
        fit = result("plain", y[:560]).filter(y[560:])
    with recording() as notes:
        assert fit.volatility()["b"].max() > 40
        assert fit.forecast(20, paths=2000, seed=0).value_at_risk(0.95)["b"].min() > 100
    assert not [text for _, text in notes if "absurd" in text]


def test_a_jump_that_spills_over_absurdly_is_warned_of():
    y = returns("plain").copy()
    y.loc["2002-08-04", "a"] = -200
    with pytest.warns(ej.DataWarning, match="'a' has an outlier on 2002-08-04"):
        fit = result("plain", y[:560]).filter(y[560:])
    with pytest.warns(ej.DataWarning, match="'b' is absurd on 2002-08-05"):
        fit.volatility()


def test_parameters_in_the_wrong_units_give_an_absurd_path_and_forecast():
    fit = result("plain", returns("plain") / 100, [PLAIN])
    with pytest.warns(ej.DataWarning, match="absurd on 2001-01-0"):
        fit.volatility()
    with pytest.warns(ej.DataWarning, match="absurd at step 1 after 2002-08-23"):
        fit.forecast(20, paths=2000)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::eccc_jax.ConvergenceWarning")
def test_an_egarch_is_warned_of_after_the_francs_jump_and_not_before(tmp_path):
    y = franc("2015-01-30")[-520:]
    with recording() as notes:
        fit = EGARCH.fit(y[:500])
        calm = fit.filter(y[500:].loc[:"2015-01-14"])
        calm.volatility(), calm.forecast(5, paths=2000, seed=0).value_at_risk(0.95)
    assert not [text for _, text in notes if "absurd" in text]
    with pytest.warns(ej.DataWarning, match="'CHF' has an outlier on 2015-01-15"):
        later, that_day = fit.filter(y[500:]), fit.filter(y[500:].loc[:"2015-01-15"])
    with pytest.warns(ej.DataWarning, match="'CHF' is absurd on 2015-01-16"):
        later.volatility()
    with pytest.warns(ej.DataWarning, match="'CHF' is absurd at step 1 after 2015-01-15"):
        that_day.forecast(5, paths=2000)
    with (
        pytest.warns(ej.DataWarning, match="predicted dates.* outlier on 2015-01-15"),
        pytest.warns(ej.DataWarning, match="'CHF' is absurd on 2015-01-16"),
    ):
        test = ej.backtest(EGARCH, y, window=500, seed=0)
    assert test.value_at_risk.loc["2015-01-16", "CHF"] > 100 and "is absurd on" in repr(test)
    test.save(tmp_path / "test.nc")
    with pytest.warns(ej.DataWarning, match="absurd on 2015-01-16"):
        ej.load(tmp_path / "test.nc")
    ej.write_report(test, tmp_path / "page.html")
    assert "This result cannot be trusted" in (tmp_path / "page.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("currency", ["CHF", "GBP", "HUF", "AUD"])
def test_garch_is_not_warned_of_through_real_crises(currency):
    y = ej.datasets.ecb_returns([currency], "2004", "2020").set_axis(["rate"], axis=1)
    model = ej.Model(variance=ej.GARCH(asymmetric=True), errors=ej.StudentT())
    with recording() as notes:
        test = ej.backtest(model, y, window=1000, refit_every=1000, seed=0)
    assert test.volatility().max(axis=None) > 3 * test.volatility().median(axis=None)
    assert not [text for _, text in notes if "absurd" in text]


def test_a_simulation_that_a_regressor_blows_up_is_warned_of():
    model = ej.Model(variance=ej.GARCH(het=["x"]))
    params = {"const[a]": 0, "omega[a]": 0.1, "A[a,a]": 0.1, "B[a,a]": 0.8, "het[a,x]": 1.0}
    x = pd.DataFrame({"x": 0.0}, pd.date_range("2020-01-01", periods=200))
    x.loc["2020-03-16"] = 20.0
    with pytest.warns(ej.DataWarning, match="simulated volatility of 'a' is absurd on 2020-03-16"):
        model.simulate(params, 200, regressors=x, seed=0)
