"""The reciprocal square root, which dominates the cost of a likelihood."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from eccc_jax.runtime import devices


def rsqrt(x: Array) -> Array:
    """Compute `lax.rsqrt` for inner loops, which XLA vectorises on a CPU only with AVX-512."""
    return lax.rsqrt(x) if devices.accelerated() or has_avx512() else _root_of_reciprocal(x)


@functools.cache
def has_avx512() -> bool:
    extensions = np.show_config("dicts").get("SIMD Extensions", {})
    found = {*extensions.get("baseline", ()), *extensions.get("found", ())}
    return bool(found & {"AVX512F", "X86_V4"})  # NumPy 2.4 renamed it.


@jax.custom_jvp
def _root_of_reciprocal(x: Array) -> Array:
    return jnp.sqrt(1 / x)  # XLA would turn 1 / sqrt(x) into rsqrt.


# JAX's own derivative would square x, and so fail in extreme units.
_root_of_reciprocal.defjvps(lambda change, root, x: change * (-0.5 * root**3))
