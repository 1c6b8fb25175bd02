"""Each error distribution: its density by quadrature, and its draws against that density."""

import jax
import jax.numpy as jnp
import numpy as np
import plain
import pytest
from scipy import stats

import eccc_jax as ej

SHAPES = {"nu": 7.0, "delta": 1.3}
SKEWS = {"a": 0.7, "b": 1.4}
AXIS = np.linspace(-25, 25, 1001)
GRID = np.stack(np.meshgrid(AXIS, AXIS, indexing="ij"), axis=-1).reshape(-1, 2)

pytestmark = pytest.mark.parametrize(
    "errors",
    [kind(skew=skew) for kind in (ej.Normal, ej.StudentT, ej.GED) for skew in (False, True)],
    ids=repr,
)


def prepared(errors):
    p = jax.tree.map(jnp.asarray, SHAPES) | {"skew": jnp.array(list(SKEWS.values()))}
    return p | errors.prepare(p, 2)


def log_density(errors, z):
    with jax.enable_x64(True):
        return np.asarray(jax.jit(jax.vmap(lambda x: errors.log_density(prepared(errors), x)))(z))


def test_density_against_scipy(errors):
    z = np.vstack([3 * np.random.default_rng(0).standard_normal((50, 2)), [0, 0]])
    params = SHAPES | {f"skew[{name}]": value for name, value in SKEWS.items()}
    expected = plain.error_log_density(errors, params, z, SKEWS)
    np.testing.assert_allclose(log_density(errors, z), expected, atol=1e-7)


def test_draws_follow_a_density_of_mean_zero_and_variance_one(errors):
    probability = np.exp(log_density(errors, GRID)) * (AXIS[1] - AXIS[0]) ** 2
    assert probability.sum() == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(probability @ GRID, 0, atol=1e-3)
    np.testing.assert_allclose(probability @ GRID**2, 1, atol=2e-3)

    count = 50_000
    with jax.enable_x64(True):
        draw = jax.jit(lambda key: errors.draw(prepared(errors), key, (count, 2)))
        draws = np.asarray(draw(jax.random.key(0)))
    edges = np.array([-1e3, -1.5, -0.7, 0, 0.7, 1.5, 1e3]) + (AXIS[1] - AXIS[0]) / 2
    seen = np.histogram2d(*draws.T, bins=edges)[0]
    expected = (
        np.histogram2d(*GRID.T, bins=edges, weights=probability / probability.sum())[0] * count
    )
    assert stats.chisquare(seen.ravel(), expected.ravel()).pvalue > 1e-3
