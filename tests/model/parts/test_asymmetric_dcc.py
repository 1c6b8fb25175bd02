import numpy as np
import plain
import plain_parts
import pytest
from cases import assert_mean
from scipy import linalg, stats

import eccc_jax as ej
from eccc_jax.model.parts.negative_shocks import negative_moments
from eccc_jax.storage.codec import encode

MODEL = ej.Model(correlation=ej.DCC(asymmetric=True))


@pytest.fixture(scope="module")
def values(truth):
    return truth | {"corr_a": 0.03, "corr_b": 0.8, "corr_g": 0.2}


@pytest.fixture(scope="module")
def y(values):
    return MODEL.simulate(values, 1250, seed=0)


def weight(target, negative):
    return linalg.eigh(negative, target, eigvals_only=True)[-1]


def test_the_negative_moments_are_those_of_simulated_errors():
    covariance = np.array([[1, -0.6, 0.6], [-0.6, 4, 0.2], [0.6, 0.2, 0.5]])
    e = stats.multivariate_t(shape=covariance * 0.8, df=10, seed=0).rvs(200_000)
    n = np.minimum(e, 0)
    assert_mean(n[:, :, None] * n[:, None], negative_moments(covariance))


@pytest.mark.parametrize("target", ["estimated", "sample"])
def test_the_likelihood_is_that_of_a_plain_loop_up_to_its_edge(y, values, target):
    model = ej.Model(correlation=ej.DCC(target, asymmetric=True))
    shocks, variances, _ = plain.Loop(values).filter(y)
    u, matrix = shocks / np.sqrt(variances[:-1]), np.array([[1, 0.5], [0.5, 1]])
    negative = negative_moments(matrix)
    if target == "sample":
        values = {name: x for name, x in values.items() if name != "rho[b,a]"}
        matrix, negative = np.cov(u.T, ddof=0), np.minimum(u, 0).T @ np.minimum(u, 0) / len(u)
    covariances = plain_parts.dcc(values, shocks, variances[:-1], matrix, negative)
    expected = plain_parts.log_likelihood(model, values, list(y), shocks, covariances)
    bound, edge = model.bind(y), (1 - 0.03 - 0.8) / weight(matrix, negative)
    assert bound.log_likelihood(values) == pytest.approx(expected, abs=1e-8)
    assert np.isfinite(bound.log_likelihood(values | {"corr_g": edge - 1e-6}))
    assert bound.log_likelihood(values | {"corr_g": edge + 1e-6}) == -np.inf


def test_values_past_the_edge_are_refused(y, values):
    past = values | {"corr_g": 0.33}
    for use in (lambda: MODEL.at(past, y), lambda: MODEL.simulate(past, 10)):
        with pytest.raises(ej.ModelError, match="once their asymmetry is weighed"):
            use()


def test_the_prior_of_the_weights_integrates_to_one_whatever_the_target(y, values):
    """The diffuse prior is nearly flat, on a simplex of volume 1 / (6 weight)."""
    symmetric = ej.Model(correlation=ej.DCC()).bind(y)
    for rho in (-0.6, 0.5):
        matrix = np.array([[1, rho], [rho, 1]])
        at = values | {"rho[b,a]": rho, "corr_b": 0.3, "corr_g": 0.05}
        others = symmetric.log_prior({k: x for k, x in at.items() if k != "corr_g"}) - np.log(2)
        density = np.exp(MODEL.bind(y).log_prior(at) - others)
        assert density == pytest.approx(6 * weight(matrix, negative_moments(matrix)), rel=0.01)


def test_a_symmetric_dcc_is_stored_as_it_was_in_format_1():
    assert encode(ej.DCC())[0] == {"DCC": {"target": "estimated"}}


@pytest.mark.long
def test_both_estimators_and_the_posterior_give_back_the_weights(y, values, dcc):
    joint, posterior = MODEL.fit(y), MODEL.sample(y, seed=0)
    summary, truth = posterior.summary(), joint.params.index.map(values)
    for fit in (joint, MODEL.fit(y, method="two-step")):
        assert fit.converged
        np.testing.assert_array_less(np.abs(fit.params - truth), 4 * summary["sd"])
    np.testing.assert_array_less(np.abs(summary["mean"] - truth), 4 * summary["sd"])
    assert posterior.converged and posterior.evidence().doubt is None
    with pytest.warns(ej.ConvergenceWarning, match="corr_g on the boundary"):
        assert joint.likelihood_ratio_test(dcc.fit(y))["p_value"] < 0.05
