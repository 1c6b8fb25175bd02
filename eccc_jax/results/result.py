"""What a posterior and an estimate have in common."""

import numpy as np

from eccc_jax.model.target import Target


class Result:
    """Parameter values on data: one vector for an estimate, and many for a posterior."""

    def __init__(self, target: Target, thetas: np.ndarray) -> None:
        """`thetas` has a free vector in each row."""
        self._target, self._thetas = target, thetas
