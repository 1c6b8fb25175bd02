"""The posterior and its coordinates on the devices, with batched ways to query them."""

from typing import NamedTuple

import numpy as np
from jax import Array

from eccc_jax.model.density import Density
from eccc_jax.model.target import Target
from eccc_jax.model.transform import Transform
from eccc_jax.runtime.batches import batched
from eccc_jax.runtime.devices import on_device


class Space(NamedTuple):
    """All that compiled inference knows of a target. A pytree; vectors are padded."""

    density: Density
    transform: Transform

    @classmethod
    def of(cls, target: Target) -> "Space":
        return on_device(cls(target.density, target.transform))

    def unconstrained_log_density(self, u: Array) -> Array:
        theta, log_jacobian = self.transform.forward(u)
        return self.density(theta) + log_jacobian

    def evaluate(self, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log likelihood and the prior's log kernel for each row."""
        return _evaluate(self.density, thetas)

    def to_theta(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Theta and the log Jacobian for each row."""
        return _to_theta(self.transform, u)

    def at(self, u: np.ndarray) -> np.ndarray:
        """The log density of each row of coordinates: -inf, and never NaN, where there is none."""
        thetas, log_jacobians = self.to_theta(u)
        values = np.add(*self.evaluate(thetas)) + log_jacobians
        return np.where(np.isnan(values), -np.inf, values)

    def to_unconstrained(self, thetas: np.ndarray) -> np.ndarray:
        """The inverse. A point on the boundary has no coordinates, and gets ones just inside."""
        return np.nan_to_num(_to_unconstrained(self.transform, thetas), posinf=10, neginf=-10)


_evaluate = batched(Density.terms)
_to_theta = batched(Transform.forward)
_to_unconstrained = batched(Transform.inverse)
