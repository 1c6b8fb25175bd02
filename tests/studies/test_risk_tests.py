"""The tests of value at risk and expected shortfall, against other programs.

Du and Escanciano's figures are those of R's tstests 1.0.2, and McNeil and Frey's t ratio is that of
rugarch 1.5-6. The rest come from a separate NumPy implementation: the dynamic quantile test, which
equals that of GAS 0.3.4 once GAS's extra regressor is added, and the p-value of the centred
bootstrap, from 200,000 samples.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from eccc_jax.analysis.predictor import Predictions
from eccc_jax.studies.backtest.summary import summarise

# The violations, the dynamic quantile test, McNeil and Frey's, and both of Du and Escanciano's.
REFERENCES = {
    ("true", 0.025): (
        20,
        (9.6498554, 0.14019303),
        (-0.61888635, 0.266305),
        (-0.28916609, 0.77245428, 2.0385739, 0.84378227),
    ),
    ("true", 0.05): (
        55,
        (5.0960882, 0.53154956),
        (1.3012185, 0.87707),
        (-0.20281981, 0.83927587, 5.0830342, 0.40583093),
    ),
    ("normal", 0.025): (
        21,
        (8.5995394, 0.19738358),
        (-3.2785645, 0.001735),
        (0.79789479, 0.42493155, 2.9726404, 0.70420407),
    ),
    ("normal", 0.05): (
        47,
        (6.6734336, 0.35210605),
        (-1.6471541, 0.037395),
        (-0.31934977, 0.7494613, 5.1830988, 0.39394589),
    ),
    ("static", 0.025): (
        28,
        (9.7546089, 0.082494487),
        (-2.8163459, 0.00042),
        (2.1718011, 0.029870672, 18.222864, 0.0026796805),
    ),
    ("static", 0.05): (
        41,
        (12.83841, 0.024941022),
        (-3.0421481, 0.00015),
        (0.30353987, 0.76147847, 19.304757, 0.0016863704),
    ),
}


def summary(forecaster, tail, dates=1000, units=1.0):
    z = np.random.default_rng(303).standard_t(5, 1000)[:dates] * np.sqrt(3 / 5)
    sd = np.ones(dates)
    for t in range(1, dates):
        sd[t] = np.sqrt(0.05 + (0.1 * z[t - 1] ** 2 + 0.85) * sd[t - 1] ** 2)
    returns = units * sd * z
    sd = units * {"static": np.ones(dates), "timid": 10 * sd}.get(forecaster, sd)
    if forecaster == "true":
        q, scale = stats.t.ppf(tail, 5), sd * np.sqrt(3 / 5)
        shortfall = stats.t.pdf(q, 5) * (5 + q**2) / (4 * tail)
        below = stats.t.cdf(returns / scale, 5)
    else:
        q, scale = stats.norm.ppf(tail), sd
        shortfall, below = stats.norm.pdf(q) / tail, stats.norm.cdf(returns / sd)
    columns = -scale * q, scale * shortfall, 0 * sd, 0 * sd, sd, sd, below
    predictions = Predictions(*(x[:, None] for x in columns))
    table, notes = summarise(pd.DataFrame({"a": returns}), predictions, tail, 0)
    return table.loc["a"], notes


@pytest.mark.parametrize("units", [1, 1e-6])
@pytest.mark.parametrize(("forecaster", "tail"), REFERENCES)
def test_the_tests_match_other_programs_in_any_units(forecaster, tail, units):
    violations, dynamic_quantile, (t_ratio, p), du_escanciano = REFERENCES[forecaster, tail]
    found, notes = summary(forecaster, tail, units=units)
    assert found["violations"] == violations and not notes
    assert_allclose(found.filter(like="dynamic_quantile"), dynamic_quantile, rtol=1e-6)
    assert_allclose(found.filter(like="du_escanciano"), du_escanciano, rtol=1e-6)
    assert_allclose(found["mcneil_frey"], t_ratio, rtol=1e-6)
    assert abs(found["mcneil_frey_p"] - p) < 4 * np.sqrt(p * (1 - p) / 10_000) + 1 / 10_000


def test_few_violations_give_no_p_value_and_a_reason():
    found, (note,) = summary("true", 0.01, dates=250)
    assert 0 < found["violations"] < 5 and "too few violations for 'a'" in note
    assert found["dynamic_quantile":].isna().all() and found[:"christoffersen_p"].notna().all()


def test_no_violations_where_many_are_expected_reject_only_in_the_unconditional_test():
    """With no violations, tstests gives a conditional p-value of 4e-268."""
    found, notes = summary("timid", 0.025, dates=250)
    assert found["violations"] == 0 and notes
    assert_allclose(found["du_escanciano_p"], 0.0288411522008)
    assert (
        found[["dynamic_quantile_p", "mcneil_frey_p", "du_escanciano_conditional_p"]].isna().all()
    )
