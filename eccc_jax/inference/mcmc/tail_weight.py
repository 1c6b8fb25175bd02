"""A weight that pushes the warm-up into the tails, so that the proposals learn them.

A corner with a hundredth of the probability can make most of a parameter's variance. Without the
weight it would hold one chain in a hundred, too few to fit a proposal to, and could lose even those
by chance.
"""

from typing import Any, NamedTuple

import numpy as np

_FROM, _UP_TO = 3.0, 16.0
"""Between these distances from the mean, in sd, the weight grows as the squared distance."""
_STRONGEST = 0.5
_TAILS_TO_BULK = 1 / 4


class TailWeight(NamedTuple):
    """The weight 1 + strength * (the sum over parameters of squared z-scores in excess of 9).

    It is a pytree, and takes the padded theta.
    """

    centre: np.ndarray
    inverse_sd: np.ndarray
    strength: float

    @classmethod
    def none(cls, size: int) -> "TailWeight":
        return cls(np.zeros(size), np.zeros(size), 0.0)

    @classmethod
    def of(cls, thetas: np.ndarray, weights: np.ndarray) -> "TailWeight":
        """Build the tail weight for the distribution of these draws, whose `weights` sum to 1."""
        centre = weights @ thetas
        sd = np.sqrt(weights @ (thetas - centre) ** 2)
        unit = cls(centre, 1 / np.where(sd > 0, sd, np.inf), 1.0)
        excess = weights @ (unit(thetas) - 1)
        strength = _TAILS_TO_BULK / max(excess, _TAILS_TO_BULK / _STRONGEST)
        return unit._replace(strength=float(strength))

    def __call__(self, thetas: Any) -> Any:
        squares = ((thetas - self.centre) * self.inverse_sd) ** 2
        return 1 + self.strength * (squares.clip(_FROM**2, _UP_TO**2) - _FROM**2).sum(-1)
