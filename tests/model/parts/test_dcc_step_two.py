import jax
import numpy as np
import plain
import pytest

import eccc_jax as ej
from eccc_jax.model import two_steps


@pytest.mark.parametrize(
    ("model", "n"),
    [
        (ej.Model(correlation=ej.DCC("sample"), errors=ej.StudentT()), 2),
        (ej.Model(correlation=ej.DCC()), 2),
        (ej.Model(correlation=ej.DCC()), 7),  # Too many for scalars, and for one core.
    ],
)
def test_step_two_in_chunks_equals_the_parts_own_step(model, n, y):
    y = y if n == 2 else np.random.default_rng(0).normal(size=(300, n))
    target = model.bind(y)
    given = model.at(plain.typical(target), y)
    theta, count = given.thetas[0], len(target.likelihood.sample.rows.in_likelihood)
    u = np.resize(given.standardised_residuals().to_numpy(), (count, n))
    positions = two_steps.remainder(target, np.zeros((0, len(theta))))
    value, gradient, _ = two_steps.residual_density(target, theta, u, positions)(theta)
    assert value - np.log(given.volatility().to_numpy()).sum() == pytest.approx(
        given.log_likelihood, abs=1e-8
    )
    with jax.enable_x64(True):
        expected = np.asarray(jax.jacfwd(target.log_likelihood)(theta))[positions]
    np.testing.assert_allclose(gradient, expected, rtol=1e-8)
