"""The likelihood of many series, and its hand-written derivatives, against plain loops."""

import jax
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose

import eccc_jax as ej
from eccc_jax.model import dcc_chunks, linear_recursion
from eccc_jax.runtime import devices

slow = pytest.mark.slow
RATES = ej.datasets.ecb_returns(start="2010-01-01", end="2010-08-01")
LAGS = ej.GARCH([1, 3], 2, spillovers=True, asymmetric=True, start="zero-shock", het=["NZD"])
CASES = {
    "GJR-DCC-t": (6, ej.GARCH(asymmetric=True), ej.DCC("sample"), ej.StudentT()),
    "lags, spillovers and a regressor": (6, LAGS, ej.CCC(), ej.Normal()),
    "skewed ADCC": (7, ej.GARCH(), ej.DCC(asymmetric=True), ej.StudentT(skew=True)),
    "GED ADCC": (11, ej.GARCH(start="unconditional"), ej.DCC("sample", True), ej.GED()),
}
BEYOND_THE_PLAIN_LOOP = {
    "first row": (6, ej.GARCH(2, start="first-row"), ej.DCC("sample"), ej.StudentT()),
    "EGARCH and VCC": (6, ej.EGARCH(), ej.VCC(), ej.Normal()),
}


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@pytest.mark.filterwarnings("ignore::eccc_jax.DataWarning")
@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[slow] * (k > 1)) for k, x in enumerate(CASES)]
)
def test_the_likelihood_and_its_gradient_are_those_of_a_plain_loop(name):
    n, *parts = CASES[name]
    model = ej.Model(ej.VAR(1), *parts)
    y = RATES[[*RATES.columns[:n], *model.regressors]]
    target = model.bind(y)
    assert target.recursion.in_stages
    theta = target.theta(plain.typical(target))

    def expected(theta):
        return plain.log_likelihood(model, dict(zip(target.names, theta, strict=True)), y)

    value, gradient = jax.jit(jax.value_and_grad(target.log_likelihood))(theta)
    assert value == pytest.approx(expected(theta), rel=1e-10)
    random = np.random.default_rng(0)
    groups = np.array([name.partition("[")[0] for name in target.names])
    for group in dict.fromkeys(groups):
        move = 1e-6 * theta * random.normal(size=len(theta)) * (groups == group)
        change = (expected(theta + move) - expected(theta - move)) / 2
        assert gradient @ move == pytest.approx(change, rel=1e-4, abs=1e-10), group


@slow
@pytest.mark.filterwarnings("ignore::eccc_jax.DataWarning")
@pytest.mark.parametrize("name", BEYOND_THE_PLAIN_LOOP)
def test_stages_agree_with_the_step_that_filters_run(name):
    n, *parts = BEYOND_THE_PLAIN_LOOP[name]
    target = ej.Model(ej.VAR(), *parts).bind(RATES.iloc[:, :n])
    values = plain.typical(target)
    theta, likelihood = target.theta(values), target.likelihood
    recursion, rows = likelihood.recursion, likelihood.sample.rows

    def step(p, state, date):
        state, seen = recursion.observe(p, state, date)
        return state, recursion.log_density(p, seen)

    expected = jax.jit(lambda x: recursion.scan(step, *likelihood.start(x), rows)[1])(theta)
    assert_allclose(jax.jit(likelihood.pointwise)(theta), expected, rtol=1e-10)
    batch = jax.jit(jax.vmap(target.log_likelihood))(np.tile(theta, (2, 1)))
    assert_allclose(batch, np.asarray(expected)[rows.in_likelihood].sum(), rtol=1e-10)


@slow
def test_second_derivatives_pass_through_the_hand_written_ones():
    random = np.random.default_rng(0)
    u, errors = random.normal(size=(2, 50)), ej.Normal()

    def total(x):
        dynamics = dcc_chunks.Dynamics.of(np.eye(2) + x[2], x[0], x[1])
        p = errors.prepare({}, 2)
        return dcc_chunks.log_likelihood(errors, p, dynamics, u * x[3], np.ones(50, bool))

    x, gradient = np.array([0.05, 0.9, 0.4, 1.1]), jax.jit(jax.grad(total))
    differences = [(gradient(x + move) - gradient(x - move)) / 2e-6 for move in 1e-6 * np.eye(4)]
    assert_allclose(jax.jit(jax.hessian(total))(x), differences, rtol=1e-5)


def test_more_series_than_are_unrolled_are_whitened_alike():
    random, a, b = np.random.default_rng(0), 0.03, 0.9
    u, target = random.normal(size=(34, 40)), np.eye(34) + 0.5
    dynamics = dcc_chunks.Dynamics.of(target, np.array(a), np.array(b))
    z, log_jacobians = jax.jit(dcc_chunks.whiten)(dynamics, u)
    q = target
    for t, shock in enumerate(u.T):
        lower = np.linalg.cholesky(q / np.sqrt(np.outer(np.diag(q), np.diag(q))))
        assert_allclose(z[:, t], np.linalg.solve(lower, shock), atol=1e-12)
        assert log_jacobians[t] == pytest.approx(-np.log(np.diag(lower)).sum())
        q = (1 - a - b) * target + a * np.outer(shock, shock) + b * q


@pytest.mark.parametrize("accelerated", [False, True])
@pytest.mark.parametrize("shape", [(), (3,), (3, 3)], ids=str)
def test_a_linear_recursion_and_its_adjoint_solve_the_dense_system(monkeypatch, shape, accelerated):
    monkeypatch.setattr(devices, "accelerated", lambda: accelerated)
    random = np.random.default_rng(0)
    b, drive, weights = 0.3 * np.asarray(random.random(shape)), *random.normal(size=(2, 3, 9))
    system = np.eye(27) - np.kron(b if b.ndim == 2 else b * np.eye(3), np.eye(9, k=-1))
    path, pull_back = jax.vjp(jax.jit(lambda x: linear_recursion.solve({1: b}, x)), drive)
    assert_allclose(path.ravel(), np.linalg.solve(system, drive.ravel()))
    assert_allclose(pull_back(weights)[0].ravel(), np.linalg.solve(system.T, weights.ravel()))
