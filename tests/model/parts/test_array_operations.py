"""A user's part may use any operation of JAX, whether or not XLA can put it in one kernel."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy import special
from small_study import LATER, Y

import eccc_jax as ej
from eccc_jax.model import linalg
from eccc_jax.model.blocks import Block, Channel, Parameter, ParameterGroup
from eccc_jax.model.distributions import PriorDensity
from eccc_jax.model.parts.variance.interface import Variance
from eccc_jax.runtime.arithmetic import is_plain

WEIGHT = ParameterGroup("weight", PriorDensity(), 0, 1, default=0.9, channel=Channel.VARIANCE)


def with_arrays(x):
    """The identity on two positive numbers, by way of a scatter, a sort and a solve."""
    matrix = jnp.eye(2).at[0, 1].set(jnp.sort(x)[0])
    return jnp.linalg.solve(matrix, matrix @ x)


def elementwise(x):
    """The identity on a positive number, by way of many functions."""
    y = jnp.clip(jnp.sin(x) * jnp.cos(x) + jnp.tanh(x) + jax.nn.sigmoid(x) + jnp.sign(x), -9, 9)
    y += special.erf(x) + special.erfc(x) + special.gammaln(1 + x) + lax.rsqrt(1 + x) ** x
    y += jax.nn.softplus(x) + jnp.expm1(-x) + jnp.where(jnp.isfinite(x) & ~(x < 0), x**2, 0.0)
    return x + 1e-30 * y


@dataclass(frozen=True)
class Smoothed(Variance):
    """h = weight h + (1 - weight) e², where e² may take a detour that leaves it as it is."""

    detour: str = "none"
    groups = (WEIGHT,)

    def blocks(self, columns):
        return [Block("weight", (), [Parameter("weight", WEIGHT)])]

    def initial(self, p, presample):
        return (presample.root**2).sum(1)

    def conditional_variance(self, p, state, het):
        return state

    def update(self, p, state, shock, variance):
        after = variance * p["weight"] + shock * shock * (1 - p["weight"])
        if self.detour == "arrays":
            packed = with_arrays(linalg.pack(after))
            return linalg.unroll(packed) if isinstance(after, linalg.Unrolled) else packed
        return linalg.each(elementwise, after) if self.detour == "elementwise" else after


def model(detour):
    return ej.Model(ej.VAR(constant=False), Smoothed(detour=detour))


@pytest.mark.parametrize(
    ("detour", "one_kernel"),
    [("arrays", False), pytest.param("elementwise", True, marks=pytest.mark.slow)],
)
def test_the_likelihood_and_its_gradient_are_right_and_arithmetic_is_one_kernel(detour, one_kernel):
    theta, steps = np.array([0.9, 0.3]), 1e-6 * np.eye(2)
    ours, plain = (model(x).bind(Y).log_likelihood for x in (detour, "none"))
    assert ours(theta) == pytest.approx(plain(theta), rel=1e-12)
    slope = [(plain(theta + step) - plain(theta - step)) / 2e-6 for step in steps]
    with jax.enable_x64(True):
        for derivative in (jax.jacfwd, jax.grad):
            np.testing.assert_allclose(jax.jit(derivative(ours))(theta), slope, rtol=1e-6)
        text = jax.jit(ours).lower(theta).as_text()
    # Every model has a kernel for its shocks, and another if the loop is one.
    assert text.count("xla_cpu_small_call") == 1 + one_kernel


def test_a_derivative_that_is_not_arithmetic_is_noticed():
    own = jax.custom_jvp(lambda x: 2 * x)
    own.defjvps(lambda change, _, x: change * jnp.sort(jnp.stack([x, x]))[0])
    assert not is_plain(own, 1.0)
    assert is_plain(lambda x, k: jax.nn.softplus(x) * k, 1.0, 2)


@pytest.mark.slow
def test_a_part_with_array_operations_is_fitted_sampled_filtered_and_forecast():
    fit, plain = model("arrays").fit(Y), model("none").fit(Y)
    np.testing.assert_allclose(fit.params, plain.params, rtol=1e-5)
    np.testing.assert_allclose(fit.std_errors, plain.std_errors, rtol=1e-3)
    ours, theirs = (x.filter(LATER).forecast(2, seed=0, paths=100) for x in (fit, plain))
    np.testing.assert_allclose(ours.volatility, theirs.volatility, rtol=1e-4)
    summary = model("arrays").sample(Y, seed=0).summary()
    np.testing.assert_array_less(np.abs(summary["mean"] - plain.params), summary["sd"])
