"""Tests of the mean under a constant variance, where volatility clusters."""

import numpy as np
import pandas as pd
import pytest

import eccc_jax as ej
from eccc_jax.analysis import clustering

PLAIN = ej.Model(ej.VAR(1), ej.GARCH(arch=0, garch=0))
LINK = "ar1[a,b]"


@pytest.fixture(scope="module")
def calm():
    shocks = np.random.default_rng(0).standard_normal((1000, 2)) @ [[1, 0.8], [0, 0.6]]
    return pd.DataFrame(shocks, columns=["a", "b"])


@pytest.fixture(scope="module")
def y(calm):
    return calm.mul(np.exp(0.8 * np.sin(np.arange(1000) / 40)), axis=0)


def test_every_view_of_the_standard_errors_names_the_remedy(y):
    fit, nested = PLAIN.fit(y), PLAIN.restrict([LINK]).fit(y)

    def warned(call):
        with pytest.warns(ej.DataWarning, match="constant for a, b.*cov='robust'"):
            return call()

    assert set(warned(fit.spillover_tests)["note"]) == {clustering.NOTE}
    assert warned(fit.summary).loc[LINK, "note"] == clustering.NOTE
    assert "cov='robust'" in warned(lambda: ej.table(fit)).to_markdown()
    for call in (
        fit.cov_params,
        lambda: fit.std_errors,
        lambda: fit.wald_test([LINK]),
        lambda: fit.likelihood_ratio_test(nested),
    ):
        warned(call)
    with pytest.warns(ej.DataWarning, match="Bayes factors"):
        clustering.warn_of_posterior(fit.target, fit.thetas)


def test_the_remedy_gives_whites_statistic_and_no_warning(y):
    x, a = np.column_stack([np.ones(999), y[:-1]]), y["a"].to_numpy()[1:]
    rows = np.linalg.pinv(x)
    white = (rows[2] @ a) ** 2 / (rows[2] ** 2 @ (a - x @ rows @ a) ** 2)
    found = PLAIN.fit(y, cov="robust").wald_test([LINK])["statistic"]
    assert found == pytest.approx(white, rel=1e-2)


def test_only_series_with_a_constant_variance_are_named(y):
    model = ej.Model(ej.VAR(1)).restrict(["A[b,b]", "B[b,b]"])
    target = model.bind(y)
    values = dict.fromkeys(target.names, 0.0) | {"omega[a]": 1, "omega[b]": 1}
    assert "constant for b," in clustering.of_estimate(model.at(values, y).point)


def test_data_that_do_not_cluster_get_no_note(calm):
    assert not PLAIN.fit(calm).spillover_tests()["note"].any()


def test_the_bootstrap_has_a_limit(calm):
    with pytest.raises(ej.ModelError, match="limit of 100,000"):
        PLAIN.fit(calm).spillover_tests(bootstrap=10**20)
