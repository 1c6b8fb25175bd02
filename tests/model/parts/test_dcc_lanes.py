import jax
import numpy as np
import plain
import pytest

import eccc_jax as ej
from eccc_jax.model import two_steps


@pytest.mark.parametrize(
    "model",
    [ej.Model(correlation=ej.DCC("sample"), errors=ej.StudentT()), ej.Model(correlation=ej.DCC())],
)
def test_step_two_in_lanes_equals_the_parts_own_step(model, y):
    target = model.bind(y)
    given = model.at(plain.typical(target), y)
    theta, rows = given.thetas[0], len(target.likelihood.sample.rows.scored)
    u = np.resize(given.standardised_residuals().to_numpy(), (rows, 2))
    positions = two_steps.remainder(target, np.zeros((0, len(theta))))
    value, gradient, _ = two_steps.residual_density(target, theta, u, positions)(theta)
    assert value - np.log(given.volatility().to_numpy()).sum() == pytest.approx(
        given.log_likelihood, abs=1e-8
    )
    with jax.enable_x64(True):
        expected = np.asarray(jax.jacfwd(target.log_likelihood)(theta))[positions]
    np.testing.assert_allclose(gradient, expected, rtol=1e-8)
