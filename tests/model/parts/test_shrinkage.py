"""Near twins under shrinkage, against the correlations that made the data."""

import numpy as np
import pandas as pd
import pytest

import eccc_jax as ej
from eccc_jax.model.parts.correlation import shrinkage


def panel(n, count, size, rho=0.99):
    """The first `size` series are twins, and the second of them is an inverse fund."""
    truth = 0.35 + 0.65 * np.eye(n)
    truth[:size, :size] = rho + (1 - rho) * np.eye(size)
    truth[1] *= -1
    truth[:, 1] *= -1
    u = np.random.default_rng(0).standard_normal((count, n)) @ np.linalg.cholesky(truth).T
    return truth, u


def eigenvalues_alone(u):
    roots, vectors = np.linalg.eigh(np.corrcoef(u.T))
    matrix = vectors * shrinkage.shrunk_eigenvalues(roots, len(u) - 1) @ vectors.T
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


@pytest.mark.parametrize(
    ("n", "count", "size"), [(200, 150, 2), (150, 150, 4), (120, 150, 2), (200, 100, 40)]
)
def test_twins_keep_their_hedged_risk_and_the_portfolio_its_variance(n, count, size):
    truth, u = panel(n, count, size)
    shrunk = shrinkage.shrunk_correlations(u)
    np.testing.assert_allclose(1 - abs(shrunk[0, 1:size]), 0.01, rtol=0.5)
    np.testing.assert_allclose(np.diag(shrunk), 1)
    assert shrunk[0, 1] < 0 < np.linalg.eigvalsh(shrunk)[0]

    def variance(matrix):
        signs = np.sign(truth[0])
        weights = np.linalg.solve(matrix, signs)
        return weights @ truth @ weights / (weights @ signs) ** 2

    assert variance(shrunk) < 1.02 * variance(eigenvalues_alone(u))


def test_series_without_twins_have_only_their_eigenvalues_shrunk():
    for u in panel(200, 150, 1)[1], panel(200, 150, 200, rho=0.9)[1]:
        np.testing.assert_allclose(
            shrinkage.shrunk_correlations(u), eigenvalues_alone(u), atol=1e-12
        )


def test_a_twin_that_is_the_mean_of_two_others_leaves_the_target_definite():
    u = panel(200, 150, 3)[1]
    u[:, 2] = (u[:, 0] - u[:, 1]) / 2
    assert np.linalg.eigvalsh(shrinkage.shrunk_correlations(u))[0] > 1e-10


def test_twins_that_a_target_parts_are_named():
    u, names = panel(200, 150, 2)[1], [f"s{k}" for k in range(200)]
    with pytest.warns(ej.DataWarning, match=r"apart \('s0' with 's1'\)"):
        shrinkage.warn_of_parted_twins(eigenvalues_alone(u), u, names)


@pytest.mark.filterwarnings("ignore::eccc_jax.ConvergenceWarning", "ignore::eccc_jax.DataWarning")
def test_a_composite_fit_hedges_twins_as_their_sample_does():
    y = pd.DataFrame(panel(120, 100, 2)[1]).add_prefix("s")
    model = ej.Model(variance=ej.GARCH(arch=0, garch=0), correlation=ej.DCC("shrunk"))
    fit = model.restrict(fixed={"corr_a": 0, "corr_b": 0}).fit(y, method="composite")
    assert fit.correlation_target.loc["s0", "s1"] == pytest.approx(y["s0"].corr(y["s1"]))
