"""The likelihood of many series, and its hand-written derivatives, against plain loops."""

import jax
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose

import eccc_jax as ej
from eccc_jax.inference.mcmc.space import Space
from eccc_jax.model import dcc_chunks, linear_recursion
from eccc_jax.model.starts import starts
from eccc_jax.model.target import Target
from eccc_jax.runtime import devices

slow = pytest.mark.slow
RATES = ej.datasets.ecb_returns(start="2010-01-01", end="2010-08-01")
LAGS = ej.GARCH([1, 3], 2, spillovers=True, asymmetric=True, start="zero-shock", het=["NZD"])
CASES = {
    "GJR-DCC-t": (6, ej.GARCH(asymmetric=True), ej.DCC("sample"), ej.StudentT()),
    "lags, spillovers and a regressor": (6, LAGS, ej.CCC(), ej.Normal()),
}
BEYOND_THE_PLAIN_LOOP = {
    "skewed ADCC": (7, ej.GARCH(), ej.DCC(asymmetric=True), ej.StudentT(skew=True)),
    "GED ADCC": (11, ej.GARCH(2, start="first-row"), ej.DCC("sample", True), ej.GED()),
    "EGARCH and VCC": (6, ej.EGARCH(), ej.VCC(), ej.Normal()),
}


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def assert_agrees(target, theta, expected):
    """Compare the value, and the slope in a random direction within each group of parameters."""
    assert target.recursion.in_stages
    value, gradient = jax.jit(jax.value_and_grad(target.log_likelihood))(theta)
    assert value == pytest.approx(expected(theta), rel=1e-10)
    random = np.random.default_rng(0)
    groups = np.array([name.partition("[")[0] for name in target.names])
    for group in dict.fromkeys(groups):
        move = 1e-6 * theta * random.normal(size=len(theta)) * (groups == group)
        change = (expected(theta + move) - expected(theta - move)) / 2
        assert gradient @ move == pytest.approx(change, rel=1e-4, abs=1e-10), group


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_and_its_gradient_are_those_of_a_plain_loop(name):
    n, *parts = CASES[name]
    model = ej.Model(ej.VAR(1), *parts)
    target = Target(model, y := RATES[[*RATES.columns[:n], *model.regressors]])

    def expected(theta):
        return plain.log_likelihood(model, dict(zip(target.names, theta, strict=True)), y)

    assert_agrees(target, target.theta(plain.typical(target)), expected)


@slow
@pytest.mark.parametrize("name", BEYOND_THE_PLAIN_LOOP)
def test_stages_agree_with_the_step_that_filters_run(name):
    n, *parts = BEYOND_THE_PLAIN_LOOP[name]
    target = Target(ej.Model(ej.VAR(), *parts), RATES.iloc[:, :n])
    theta, likelihood = starts(target, None)[0], target.likelihood
    theta = np.where(theta == 0, 0.01, theta * np.linspace(0.9, 0.95, len(theta)))
    recursion, rows = likelihood.recursion, likelihood.sample.rows

    def step(p, state, date):
        state, seen = recursion.observe(p, state, date)
        return state, recursion.log_density(p, seen)

    by_date = jax.jit(lambda x: recursion.scan(step, *likelihood.start(x), rows)[1])
    assert_agrees(target, theta, lambda x: np.asarray(by_date(x))[rows.in_likelihood].sum())
    if n == 7:
        assert_allclose(jax.jit(likelihood.pointwise)(theta), by_date(theta), rtol=1e-10)
        batch = jax.jit(jax.vmap(target.log_likelihood))(np.array([theta, -theta]))
        assert_allclose(batch, [np.asarray(by_date(theta))[rows.in_likelihood].sum(), -np.inf])


@pytest.mark.long
def test_second_derivatives_pass_through_the_hand_written_ones():
    target = ej.Model(correlation=ej.DCC("sample")).bind(RATES.iloc[:, :2])
    likelihood = Space.of(target, for_gradients=True).density.likelihood
    theta, gradient = target.theta(plain.typical(target)), jax.jit(jax.grad(likelihood))
    move = theta * np.random.default_rng(0).normal(size=len(theta))
    expected = (gradient(theta + 1e-6 * move) - gradient(theta - 1e-6 * move)) / 2e-6
    forward = jax.jit(lambda x: jax.jvp(gradient, (x,), (move,))[1])
    reverse = jax.jit(jax.grad(lambda x: gradient(x) @ move))
    assert_allclose([forward(theta), reverse(theta)], [expected] * 2, rtol=1e-5)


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
