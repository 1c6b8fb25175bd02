"""Random keys that depend on a seed and a place, and on nothing else."""

import numpy as np

from eccc_jax.exceptions import check_count


def resolve_seed(seed: int | None) -> int:
    """The user's seed, checked, or a fresh one."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    check_count("seed", seed, least=0)
    return int(seed)


def key_data(*path: int) -> np.ndarray:
    """A random key for `jax.random.wrap_key_data`, from a seed and the place where it is used."""
    return np.random.SeedSequence(path[0], spawn_key=path[1:]).generate_state(2)
