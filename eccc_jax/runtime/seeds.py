"""Random keys that depend only on a seed and on the place where they are used."""

import math

import numpy as np

from eccc_jax.exceptions import check_count


def resolve_seed(seed: int | None) -> int:
    """Check and return the user's seed, or draw a fresh one."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    return check_count("seed", seed, least=0, most=math.inf)


def key_data(*path: int) -> np.ndarray:
    """Derive data for `jax.random.wrap_key_data` from a seed and integers that name its use."""
    return np.random.SeedSequence(path[0], spawn_key=path[1:]).generate_state(2)
