import jax
import numpy as np
import pytest

from eccc_jax.runtime import roots
from eccc_jax.runtime.compiling import compiled


@pytest.fixture(params=[False, True], ids=["without AVX-512", "with it"])
def rsqrt(request, monkeypatch):
    monkeypatch.setattr(roots, "has_avx512", lambda: request.param)
    return lambda x: roots.rsqrt(x)  # A new function, so that JAX traces it anew.


def test_the_root_and_its_derivatives_are_exact_in_any_units(rsqrt):
    rng = np.random.default_rng(0)
    slope = jax.grad(rsqrt)
    for function, factor, power, reach in [
        (rsqrt, 1, -0.5, 300),
        (slope, -0.5, -1.5, 200),
        (jax.grad(slope), 0.75, -2.5, 100),
    ]:
        x = 10 ** rng.uniform(-reach, reach, 1_000)
        np.testing.assert_allclose(compiled(jax.vmap(function))(x), factor * x**power, rtol=1e-14)


def test_a_variance_that_is_not_positive_has_no_finite_root(rsqrt):
    found = compiled(rsqrt)(np.array([0.0, np.inf, -1.0, np.nan]))
    np.testing.assert_array_equal(found, [np.inf, 0.0, np.nan, np.nan])


def test_without_avx512_the_compiler_does_not_restore_its_slow_root(monkeypatch):
    monkeypatch.setattr(roots, "has_avx512", lambda: False)
    with jax.enable_x64(True):
        program = jax.jit(lambda x, y: y * roots.rsqrt(x)).lower(np.ones(64), np.ones(64)).compile()
    assert " sqrt(" in program.as_text()
    assert " rsqrt(" not in program.as_text()
