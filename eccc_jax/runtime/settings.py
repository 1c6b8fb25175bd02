"""The settings of JAX that the package's code is written for."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def own_settings() -> Iterator[None]:
    """Compute in float64 and by JAX's default rules, in this thread and for this block only.

    The checks for NaN and infinity are off, because both mark values outside the admissible set.
    """
    with (
        jax.enable_x64(True),
        jax.default_prng_impl("threefry2x32"),  # `key_data` makes keys for this generator.
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield
