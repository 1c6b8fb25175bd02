"""The transform is a bijection onto the admissible set, and bad restrictions are refused."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import eccc_jax as ej
from eccc_jax.model.admissible import admissible_theta
from eccc_jax.model.parts.variance.stationarity.matrix import persistence, radius
from eccc_jax.runtime.compiling import compiled

FULL = ej.Model(
    ej.VAR(1),
    ej.GARCH(arch=2, spillovers=True, asymmetric=True),
    ej.DCC(),
    ej.StudentT(skew=True),
    ej.Prior.diffuse(max_persistence=0.99),
)
MODELS = {
    "unrestricted": FULL,
    "zeros": FULL.restrict(["A[y1,y2]", "G[y2,y1]", "B[y3,y3]", "corr_b", "ar1[y1,y1]"]),
    "fixed and equal": FULL.restrict(
        fixed={"A[y1,y1]": 0.1, "G[y2,y2]": -0.05, "corr_a": 0.05, "omega[y3]": 0.1},
        equal=[["B[y1,y1]", "B[y2,y2]"], ["G2[y1,y2]", "G2[y2,y1]"], ["skew[y1]", "skew[y3]"]],
    ),
    "one way, fixed": FULL.restrict(
        [f"{key}[{y},y1]" for key in ("A", "A2", "G", "G2", "B") for y in ("y2", "y3")],
        {"B[y1,y1]": 0.5},
    ),
}


@functools.cache
def bound(name):
    return MODELS[name].bind(np.random.default_rng(0).normal(size=(200, 3)) * [1, 0.01, 100])


inverse = compiled(lambda transform, theta: transform.inverse(theta))


@compiled
def there_and_back(transform, u):
    theta, log_jacobian = transform.forward(u)
    slopes = jax.jacfwd(lambda u: transform.forward(u)[0])(u)
    return theta, log_jacobian, slopes, transform.inverse(theta)


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=25)
@given(seed=st.integers(0, 2**32), spread=st.floats(0.01, 2))
def test_the_transform_maps_into_the_admissible_set_with_the_stated_jacobian(name, seed, spread):
    target = bound(name)
    size = len(target.names)
    u = np.random.default_rng(seed).normal(0, spread, size)
    theta, log_jacobian, slopes, back = there_and_back(target.transform, target.parameters.pad(u))
    admissible_theta(target.parameters, theta[:size], cap=0.99)
    scales = np.abs(slopes[:size, :size]).max(1)
    expected = np.linalg.slogdet(slopes[:size, :size] / scales[:, None])[1] + np.log(scales).sum()
    assert log_jacobian == pytest.approx(expected, abs=1e-5)
    np.testing.assert_allclose(back[:size], u, atol=1e-5)


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=25)
@given(seed=st.integers(0, 2**32), reach=st.floats(0.01, 0.9999))
def test_the_transform_reaches_all_of_the_admissible_set(name, seed, reach):
    """Every point on a ray from the lower bounds to the boundary has an unconstrained image."""
    target, rng = bound(name), np.random.default_rng(seed)
    parameters = target.parameters
    moving = np.array([p.group.prior == "dynamics" for p in parameters.free])
    direction = rng.exponential(size=len(moving)) * [p.scale for p in parameters.free] * moving
    base = np.where(moving, parameters.lower, np.maximum(parameters.lower, 0) + 0.2)

    def along(t):
        summed = base + t * direction
        return summed - np.where(
            parameters.nonneg_sum_with >= 0, summed[parameters.nonneg_sum_with], 0
        )

    theta = along(
        reach * brentq(lambda t: radius(persistence(parameters, along(t))) - 0.99, 0, 1e3)
    )
    u = inverse(target.transform, parameters.pad(theta))
    np.testing.assert_allclose(
        there_and_back(target.transform, u)[0][: len(theta)], theta, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("restrictions", "message"),
    [
        ({"zero": ["A[y2, y1]"]}, r"Did you mean 'A\[y2,y1\]'"),
        ({"zero": ["omega[y1]"]}, "must be above 0"),
        ({"fixed": {"nu": float("nan")}}, "finite number"),
        ({"zero": ["A[y1,y1]"], "fixed": {"A[y1,y1]": 0.1}}, "both 0 and 0.1"),
        ({"equal": ["A[y1,y1]", "A[y2,y2]"]}, "lists of two or more"),
        ({"equal": [["A[y1,y1]", "nu"]]}, "mixes kinds"),
        ({"fixed": {"A[y1,y1]": 0.2, "B[y1,y1]": 0.9}}, "must be below 1"),
    ],
)
def test_bad_restrictions_are_refused(restrictions, message):
    with pytest.raises(ej.ModelError, match=message):
        ej.eccc().restrict(**restrictions).sample(np.random.default_rng(0).normal(size=(200, 2)))
