from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from cases import PLAIN, RICH, result, returns
from numpy.testing import assert_allclose
from plain import Loop
from scipy import linalg, stats

import eccc_jax as ej
from eccc_jax.results.result import Result

NO_GARCH = PLAIN | {name: 0.0 for name in PLAIN if name[0] in "AB"}


def test_ljung_box_follows_its_formula():
    e, h, _ = Loop(RICH).filter(returns("rich"))
    u, table = (e / np.sqrt(h[:-1]))[:, 1], result("rich").ljung_box(7)
    for of, x in (("residuals", u - u.mean()), ("squares", u**2 - (u**2).mean())):
        acf = np.correlate(x, x, "full")[len(x) :] / (x @ x)
        statistic = len(x) * (len(x) + 2) * sum(acf[k] ** 2 / (len(x) - k - 1) for k in range(7))
        assert_allclose(table.loc[of, "b"], [statistic, 7, stats.chi2.sf(statistic, 7)])
    with pytest.raises(ej.ModelError, match="too many"):
        result("rich").ljung_box(500)


def test_engle_sheppard_is_the_stacked_regression():
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(297, 3)).cumsum(1), columns=[*"abc"])
    target = ej.Model(ej.VAR(constant=False), ej.GARCH(0, 0), ej.DCC("sample")).bind(y)
    fit = Result(target, target.theta([1, 2, 3, 0.1, 0.1])[None])
    u = y.to_numpy() / np.sqrt((y.to_numpy() ** 2).mean(0))
    z = u @ np.linalg.inv(linalg.sqrtm(u.T @ u / len(u)))
    pairs = [z[:, i] * z[:, j] for i, j in combinations(range(3), 2)]
    rows = np.array([[x[t], 1, x[t - 1], x[t - 2]] for x in pairs for t in range(2, len(z))])
    slopes, (rest,), *_ = np.linalg.lstsq(rows[:, 1:], rows[:, 0])
    statistic = ((rows[:, 1:] @ slopes) ** 2).sum() / (rest / (len(rows) - 3))
    assert_allclose(fit.engle_sheppard(2), [statistic, 3, stats.chi2.sf(statistic, 3)])


def test_engle_sheppard_tells_moving_from_constant_correlations():
    assert result("plain").engle_sheppard().p_value > 0.01
    assert result("rich", returns("rich", 6000)).engle_sheppard().p_value < 0.01


def test_the_predictive_check_passes_the_true_model_and_fails_a_wrong_one():
    y, table = returns("plain"), result("plain").predictive_check(seed=0)
    assert table.p_value.between(0.002, 0.998).all()
    assert_allclose(table.observed["kurtosis"], stats.kurtosis(y, fisher=False))
    assert_allclose(table.observed["correlation"], y.corr().iloc[0, 1])
    wrong = result("plain", draws=[NO_GARCH]).predictive_check(2000, seed=0)
    assert (wrong.p_value[["sd", "clustering"]] < 0.01).all()
    for end, probability in (("lower", 0.05), ("upper", 0.95)):  # Its variances are chi-square.
        reached = stats.chi2.cdf(600 * wrong[end]["sd"] ** 2 / [0.05, 0.2], 599)
        assert_allclose(reached, probability, atol=4.5 * np.sqrt(0.05 * 0.95 / 2000))
