"""The conditional covariance matrix of Engle and Kroner (1995), with Kroner and Ng's asymmetry."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from eccc_jax.exceptions import check_choice, check_flag
from eccc_jax.model import linalg
from eccc_jax.model.blocks import Block, Blocks, Parameter, ParameterGroup, PerEquation
from eccc_jax.model.linalg import Tensor
from eccc_jax.model.parts.interface import Columns, Draft, Names, column_names, with_features
from eccc_jax.model.parts.variance.bekk import moments, starts
from eccc_jax.model.parts.variance.bekk.expectations import Matrices
from eccc_jax.model.parts.variance.bekk.groups import ACROSS, OWN, SCALAR, C
from eccc_jax.model.parts.variance.bekk.stationarity import WEIGHTS, operator, own_persistence
from eccc_jax.model.parts.variance.interface import Persistence, Variance, surprise
from eccc_jax.model.parts.variance.presample import Presample

_CARRIED = {"A": "shock", "G": "negative shock", "B": "past volatility"}


@dataclass(frozen=True, init=False)
class BEKK(Variance):
    r"""The BEKK model of the whole conditional covariance matrix.

    It moves the correlations itself, so it takes no `DCC` or `VCC` and has no two-step fit.

    Parameters
    ----------
    form : {"full", "diagonal", "scalar"}, default "full"
        Whether A, G and B are full matrices, which allow spillovers of either sign; diagonal
        matrices; or the square roots of the scalar parameters `a`, `g` and `b`.
    asymmetric : bool, default False
        Whether to add G, the further effect of negative shocks.
    start : {"first-row", "mean-square"}, default "first-row"
        The start-up rule, as in `GARCH`. Under "first-row", the first observation's covariance is
        the residuals' matrix of second moments, as in the R package BEKKs.
    het : str, list of str or dict of lists, optional
        Columns z of the data, such as dummies, given as `exog` is in `VAR`. Row i of C is
        multiplied by exp(`het[i,z]` z / 2), which scales i's intercept as in `GARCH`.

    Notes
    -----
    With shocks :math:`e_t`, their negative parts :math:`n_t = \min(e_t, 0)` and a lower
    triangular C,

    .. math::

        H_t = C C' + A e_{t-1} e_{t-1}' A' + G n_{t-1} n_{t-1}' G' + B H_{t-1} B'.

    `A[i,j]` carries series j into series i; BEKKs and RATS print the transpose. The spectral radius
    of :math:`A \otimes A + G \otimes G / 2 + B \otimes B` is below 1. To identify the signs, the
    first entry of A, G, B and each column of C that is not held at 0 is kept at 0 or above.

    References
    ----------
    Engle and Kroner (1995); Kroner and Ng (1998).
    """

    form: str
    asymmetric: bool
    start: str
    het: PerEquation
    models_covariance: ClassVar[bool] = True
    groups: ClassVar[tuple[ParameterGroup, ...]] = (C, *OWN.values(), *SCALAR.values())
    linear: ClassVar[bool] = True

    def __init__(
        self,
        form: str = "full",
        asymmetric: bool = False,
        start: str = "first-row",
        het: Names = None,
    ) -> None:
        check_choice("form", form, ("full", "diagonal", "scalar"))
        check_choice("start", start, ("first-row", "mean-square"))
        object.__setattr__(self, "form", form)
        object.__setattr__(self, "asymmetric", check_flag("asymmetric", asymmetric))
        object.__setattr__(self, "start", start)
        object.__setattr__(self, "het", column_names("het", het))

    def describe(self) -> str:
        name = f"{'asymmetric ' if self.asymmetric else ''}{self.form} BEKK covariances"
        return with_features(name, [], self.het.union)

    def blocks(self, columns: Columns) -> list[Block]:
        series, spread = columns
        constants = [
            Parameter(
                f"C[{y},{x}]",
                C,
                (i, j),
                f"constant in {y}'s variance" + f" and covariance with {x}" * (i != j),
                spread[y],
                equation=i,
                sign_group=f"column {j} of C",
            )
            for (j, x), (i, y) in combinations_with_replacement(enumerate(series), 2)
        ]
        coefficients = (self._coefficients(key, columns) for key in self._keys)
        return [Block("C", (len(series),) * 2, constants), self.regressors(columns), *coefficients]

    def series_in(self, names: Iterable[str]) -> tuple[str, ...]:
        """Find the series in the parameters' names, in the order in which C is lower triangular."""
        cells = {name[2:-1] for name in names if name.startswith("C[")}
        halves = {cell: cell[: len(cell) // 2] for cell in cells}
        series = [y for cell, y in halves.items() if cell == f"{y},{y}"]
        return tuple(sorted(series, key=lambda y: (sum(f"{y},{x}" in cells for x in series), y)))

    def prepare(self, p: Blocks, n: int) -> Blocks:
        constants = {"CC": (p["C"][:, None] * p["C"]).sum(-1)}
        for key in () if self.form == "full" else self._keys:
            constants[2 * key] = jnp.outer(p[key], p[key]) if p[key].ndim else p[key]
        return constants

    def admissible(self, p: Blocks, cap: Array | float) -> Array:
        """Say whether the spectral radius is below `cap`.

        That holds exactly when the long-run covariance of any intercept is positive definite.
        """
        if self.form == "full":
            pivots = linalg.cholesky(self._long_run(p, jnp.eye(len(p["C"])), cap))[1]
            return jnp.all(jnp.isfinite(pivots))
        if self.form == "diagonal":
            return jnp.all(own_persistence({key: p[key] for key in self._keys}) < cap)
        return jnp.asarray(sum(WEIGHTS[key] * p[key] for key in self._keys) < cap)

    def initial(self, p: Blocks, presample: Presample) -> Array:
        """Return the first state, which is what the past adds to the intercept."""
        covariance = (presample.root[:, None] * presample.root).sum(-1)
        if self.start == "first-row":
            return covariance - self._intercept(p, presample.het)
        return self._expected(p, covariance)

    def steady_state(self, p: Blocks, n: int, het: Array) -> Array:
        return self._expected(p, self._long_run(p, self._intercept(p, het)))

    def conditional_variance(self, p: Blocks, state: Tensor, het: Tensor) -> Tensor:
        return self._intercept(p, het) + state

    def update(self, p: Blocks, state: Tensor, shock: Tensor, variance: Tensor) -> Tensor:
        state = self._arch_term(p, "A", shock) + self._carried(p, "B", variance)
        if self.asymmetric:
            state += self._arch_term(p, "G", linalg.each(lambda e: jnp.minimum(e, 0.0), shock))
        return state

    def has_expectations(self, skewed: bool) -> bool:
        return not self.asymmetric

    def expect(self, p: Blocks, state: Array, variance: Array, square: Array) -> Array:
        return self._expected(p, variance)

    def persistence_summary(self, p: Blocks, standard: np.ndarray, het: np.ndarray) -> Persistence:
        intercept = np.asarray(p["CC"])
        if het.size:
            factors = (np.exp(het @ c.T / 2) for c in np.asarray(p["het"]))
            intercept = intercept * [x.T @ x / len(x) for x in factors]
        return moments.persistence_summary(self._matrices(p), intercept, standard)

    def shares(self, p: Blocks, sample: np.ndarray) -> np.ndarray:
        return moments.shares(self._matrices(p), sample)

    def responses(
        self, p: Blocks, shock: float, standard: np.ndarray, sample: np.ndarray, horizon: int
    ) -> np.ndarray:
        excess = surprise(shock, standard, sample)
        return moments.responses(self._matrices(p), np.asarray(p["CC"]), standard, excess, horizon)

    def covariance_responses(
        self, p: Blocks, covariance: np.ndarray, shock: np.ndarray, horizon: int
    ) -> np.ndarray:
        dynamics = self._matrices(p), np.asarray(p["CC"]), np.asarray(p["standard"])
        return moments.covariance_responses(*dynamics, covariance, shock, horizon)

    def transmissions(self, p: dict[str, np.ndarray]) -> np.ndarray:
        return moments.transmissions(self._matrices(p))

    def starts(self, draft: Draft) -> list[dict[str, float]]:
        return starts.starts(draft, self.form, self.asymmetric)

    @property
    def _keys(self) -> str:
        return "AGB" if self.asymmetric else "AB"

    def _intercept(self, p: Blocks, het: Tensor) -> Tensor:
        if not self.het.union:
            return p["CC"]
        return p["CC"] * linalg.outer(linalg.each(jnp.exp, linalg.matvec(p["het"], het) * 0.5))

    def _arch_term(self, p: Blocks, key: str, shock: Tensor) -> Tensor:
        if self.form == "full":
            return linalg.outer(linalg.matvec(p[key], shock))
        return linalg.outer(shock) * p[2 * key]

    def _carried(self, p: Blocks, key: str, matrix: Tensor) -> Tensor:
        return linalg.sandwich(p[key], matrix) if self.form == "full" else matrix * p[2 * key]

    def _expected(self, p: Blocks, covariance: Array) -> Array:
        """Return the expected state after an observation with this covariance.

        It takes n n' as half of the covariance, so with G it serves only to start a recursion.
        """
        return jnp.asarray(sum(WEIGHTS[k] * self._carried(p, k, covariance) for k in self._keys))

    def _long_run(self, p: Blocks, intercept: Array, cap: Array | float = 1.0) -> Array:
        if self.form != "full":
            return intercept / (cap - self._expected(p, jnp.ones_like(intercept)))
        i, j = np.tril_indices(len(intercept))
        gap = cap * jnp.eye(len(i)) - operator({key: p[key] for key in self._keys})
        place = np.zeros(intercept.shape, int)
        place[i, j] = place[j, i] = np.arange(len(i))
        return linalg.solve(gap, intercept[i, j])[place]

    def _matrices(self, p: Any) -> Matrices:
        """Express the draws of any form as the matrices of the full form."""
        arrays, eye = {key: np.asarray(p[key]) for key in self._keys}, np.eye(p["C"].shape[-1])
        if self.form == "scalar":
            return {key: np.sqrt(x)[:, None, None] * eye for key, x in arrays.items()}
        return {key: x if self.form == "full" else x[:, None] * eye for key, x in arrays.items()}

    def _coefficients(self, key: str, columns: Columns) -> Block:
        (series, spread), full = columns, self.form == "full"
        if self.form == "scalar":
            meaning = f"weight of each {_CARRIED[key]}"
            return Block(key, (), [Parameter(SCALAR[key].name, SCALAR[key], meaning=meaning)])
        parameters = [
            Parameter(
                f"{key}[{y},{x}]",
                OWN[key] if i == j else ACROSS[key],
                (i, j) if full else (i,),
                f"{x}'s {_CARRIED[key]} into {y}'s variance",
                spread[y] / spread[x],
                equation=i,
                source=j,
                sign_group=key,
            )
            for (j, x), (i, y) in product(enumerate(series), repeat=2)
            if full or i == j
        ]
        return Block(key, (len(series),) * (1 + full), parameters)
