"""What a model of the variances owns. Only `blocks`, `initial`, `level` and `update` are needed."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple, NoReturn

import jax.numpy as jnp
import numpy as np
from jax import Array

from eccc_jax.exceptions import ModelError
from eccc_jax.model.blocks import Block, Blocks, Parameter, ParameterGroup, PerEquation
from eccc_jax.model.linalg import Tensor
from eccc_jax.model.parts.interface import Columns, Part
from eccc_jax.model.parts.variance.presample import Presample

HET = ParameterGroup("het", "level")


class Persistence(NamedTuple):
    """How each series' variance returns to its long-run level; each (draws, N)."""

    persistence: np.ndarray
    slowest_root: np.ndarray
    long_run: np.ndarray


class Variance(Part):
    """The state is any pytree of arrays: all that the past adds to the coming variances."""

    models_covariance: ClassVar[bool] = False
    """True if it models the whole covariance matrix, and so takes no correlation part."""
    exponential: ClassVar[bool] = False
    """True if shocks enter an exponent, so that under fat tails later variances have no mean."""
    nonsmooth: ClassVar[bool] = False
    """True if the likelihood's slope jumps wherever a shock is zero."""
    start: str = "mean-square"
    """One of the rules in `presample`."""
    het: PerEquation = PerEquation()
    """The columns of the data that are its regressors."""
    asymmetric: bool = False
    """Whether the sign of a shock matters."""

    @abstractmethod
    def initial(self, p: Blocks, presample: Presample) -> Any:
        """The state before the first row."""

    @abstractmethod
    def conditional_variance(self, p: Blocks, state: Any, het: Tensor) -> Tensor:
        """The variances of the coming row or, if `whole`, its covariance matrix."""

    @abstractmethod
    def update(self, p: Blocks, state: Any, shock: Tensor, variance: Tensor) -> Any:
        """The state after a row that had this level and this shock."""

    @property
    def presample_size(self) -> int:
        """The first rows that only start the recursion."""
        return int(self.start == "unconditional")

    @property
    def separable(self) -> bool:
        """Whether each series can be fitted alone, on its own row of every array."""
        return False

    def regressors(self, columns: Columns) -> Block:
        """The coefficients of `het`, as the block "het"."""
        series, spread = columns
        self.het.check("het", series)
        parameters = [
            Parameter(f"het[{y},{z}]", HET, (i, j), f"{z} in {y}'s variance", 1 / spread[z], i)
            for j, z in enumerate(self.het.union)
            for i, y in enumerate(series)
            if z in self.het.of(y)
        ]
        return Block("het", (len(series), len(self.het.union)), parameters)

    def series_in(self, names: Iterable[str]) -> tuple[str, ...]:
        """The series, from the names of parameters: the first family has one for each."""
        opening = f"{self.groups[0].name}["
        return tuple(name[len(opening) : -1] for name in names if name.startswith(opening))

    def steady_state(self, p: Blocks, n: int, het: Array) -> Any:
        """A state from which a simulation soon forgets its start."""
        return self.initial(p, Presample(jnp.eye(n), jnp.zeros(n), het))

    def has_expectations(self, skewed: bool) -> bool:
        """Whether `expect` is exact. If not, forecasts past the first row are simulated."""
        return False

    def expect(self, p: Blocks, state: Any, variance: Array, square: Array) -> Any:
        """`update` on expectations; `square` is the mean square of the standardised shocks."""
        return state

    # In what follows the arrays have the draws on their first axis. Moments of shocks are
    # (draws, 2, N): the mean of the square, and of the square where the shock is negative.

    def persistence_summary(self, p: Blocks, standard: np.ndarray, het: np.ndarray) -> Persistence:
        """From the standardised shocks' moments, and the regressors of the estimation sample."""
        self._lacks("persistence")

    def shares(self, p: Blocks, sample: np.ndarray) -> np.ndarray:
        """The percent of i's variance that is due to j's shocks, from their sample moments."""
        self._lacks("shares of variance")

    def responses(
        self, p: Blocks, shock: float, standard: np.ndarray, sample: np.ndarray, horizon: int
    ) -> np.ndarray:
        """The change in i's expected variance after j's shock, in sd: (draws, horizon, i, j)."""
        self._lacks("volatility impulse responses")

    def covariance_responses(
        self, p: Blocks, covariance: np.ndarray, shock: np.ndarray, horizon: int
    ) -> np.ndarray:
        """The same for the whole matrix, after a row with this covariance had this shock."""
        raise ModelError(
            f"{type(self).__name__} has no formula for the responses of covariances. Use BEKK, or "
            "`spillovers` for those of the variances."
        )

    def transmissions(self, p: dict[str, np.ndarray]) -> np.ndarray | None:
        """(draws, ..., i, j), all zero exactly when j never reaches i; None if links suffice."""
        return None

    def _lacks(self, what: str) -> NoReturn:
        raise ModelError(
            f"{type(self).__name__} has no formula for {what}. Use `forecast` to see how its "
            "variances move."
        )


def surprise(shock: float, standard: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """How far a shock's e² and n² exceed their expectations, at the sample's mean variance."""
    return (np.array([[shock**2], [min(shock, 0) ** 2]]) - standard) * sample[:, :1]
