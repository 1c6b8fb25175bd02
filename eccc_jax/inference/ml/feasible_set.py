"""The closed set that an optimiser searches, in unit-free coordinates, with any equalities."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from eccc_jax.exceptions import ModelError
from eccc_jax.model.blocks import ParameterGroup
from eccc_jax.model.joint_constraints import CORRELATION_PERSISTENCE, NonlinearInequality
from eccc_jax.model.parameters import Parameters, finite
from eccc_jax.model.target import Target

Equalities = Sequence[tuple[Mapping[str, float], float]]
"""Equalities as users write them: weights by parameter name, and the value of the weighted sum."""
CAP = 1 - 1e-6
"""An estimate's persistence may be at most this."""

ACTIVE_SLACK = 1e-8
"""An inequality is active at a point if its slack there is below this."""

_Slack = tuple[float, np.ndarray]
"""The slack of one inequality, and its gradient."""


class Constraints(NamedTuple):
    """The equalities weights @ theta = values, whose rows are linearly independent."""

    weights: np.ndarray
    values: np.ndarray

    def within(self, positions: np.ndarray) -> "Constraints":
        """Return the constraints that involve only these entries of theta, in terms of them."""
        inside = ~np.delete(self.weights, positions, axis=1).any(1)
        return Constraints(self.weights[inside][:, positions], self.values[inside])


def read_constraints(parameters: Parameters, equalities: Equalities) -> Constraints:
    """Put equalities in terms of theta, and drop those that add nothing to the restrictions."""
    weights, values = np.zeros((len(equalities), len(parameters.free))), np.zeros(len(equalities))
    for row, equality in enumerate(equalities):
        match equality:
            case (Mapping() as terms, total) if terms:
                values[row] = finite("The value of a constraint", total)
            case _:
                raise ModelError(
                    "constraints takes a list of pairs of weights and a value, such as "
                    f'[({{"A[a,a]": 1, "B[a,a]": 1}}, 0.99)]; got {equality!r}.'
                )
        for name, given in terms.items():
            k = parameters.locate_restricted(name)
            weight = finite(f"The weight of {name}", given)
            if parameters.source[k] >= 0:
                weights[row, parameters.source[k]] += weight
            else:
                values[row] -= weight * parameters.fixed[k]
    if not len(values):
        return Constraints(weights, values)

    scaled = weights * [parameter.scale for parameter in parameters.free]
    norms = np.where(scaled.any(1), np.linalg.norm(scaled, axis=1), 1.0)
    scaled, totals = scaled / norms[:, None], values / norms
    if not np.allclose(scaled @ np.linalg.lstsq(scaled, totals)[0], totals, rtol=1e-9, atol=1e-9):
        raise ModelError("The constraints contradict each other or the restrictions. Drop one.")
    kept = np.sort(_independent(scaled.T))
    return Constraints(weights[kept], values[kept])


def directions(normals: np.ndarray) -> np.ndarray:
    """Return a basis of the null space of `normals`, with columns along the axes where possible."""
    basis = np.eye(normals.shape[1])
    if not normals.any():
        return basis
    normals = normals[normals.any(1)]
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    bound = _independent(normals)
    basis[bound] = -np.linalg.lstsq(normals[:, bound], normals)[0]
    return np.delete(np.where(np.abs(basis) < 1e-12, 0.0, basis), bound, axis=1)


def _independent(matrix: np.ndarray) -> np.ndarray:
    """Return the positions of a largest set of linearly independent columns."""
    triangle, order = linalg.qr(matrix, mode="r", pivoting=True)
    return order[: np.sum(np.abs(np.diagonal(triangle)) > 1e-9)]


class Inequality(NamedTuple):
    label: str
    """The name of the quantity that is at its limit when the inequality is active."""
    ordinary: bool = False
    """Whether the only maximum for real data often lies on this boundary."""


class FeasibleSet:
    """The admissible values of some entries of theta that share no joint constraint with the rest.

    A coordinate x is the parameter divided by its scale. It is the logarithm of that if the
    parameter's group asks for it and no equality involves the parameter. Where signs can flip
    together, both halves are searched, because a bound between them would trap the optimiser.
    There may be no entries at all, as for a series whose parameters are all fixed.
    """

    def __init__(
        self,
        target: Target,
        constraints: Constraints,
        positions: np.ndarray,
        fixed: np.ndarray | None = None,
    ) -> None:
        """`fixed` is all of theta, for a joint constraint that also depends on other entries."""
        parameters = target.parameters
        self.positions, self._size = positions, len(parameters.free)
        self.free = [parameters.free[k] for k in positions]
        self.scale = np.array([p.scale for p in self.free])

        weights, values = constraints.within(positions)
        norms = np.linalg.norm(weights * self.scale, axis=1)
        self.equalities = Constraints(weights * self.scale / norms[:, None], values / norms)
        self.basis = directions(self.equalities.weights)

        in_logs = np.array([bool(p.group.log_search) for p in self.free], dtype=bool)
        self.logged = in_logs & ~weights.any(0)
        own = np.array([parameters.lower, parameters.upper])[:, positions] / self.scale
        ranges = map(_range, (p.group for p in self.free), self.logged, own.T)
        self.lower, self.upper = np.array(list(ranges), dtype=float).reshape(-1, 2).T
        self._open = np.array([p.group.open for p in self.free], dtype=bool) & ~self.logged
        self._ends = own
        inside = (m for m in parameters.sign_groups if np.isin(m, positions).all())
        sign_groups = (np.searchsorted(positions, signs) for signs in inside)
        self.sign_groups = [signs for signs in sign_groups if not weights[:, signs].any()]
        self.lower[[signs[0] for signs in self.sign_groups]] = -np.inf

        self._paired = np.flatnonzero(parameters.nonneg_sum_with[positions] >= 0)
        partners = parameters.nonneg_sum_with[positions[self._paired]]
        self._partners = np.searchsorted(positions, partners)
        self._ratio = self.scale[self._partners] / self.scale[self._paired]
        self.lower[self._paired] = -np.inf

        joint = [(c, *c.inequalities(positions, CAP)) for c in target.joint_constraints]
        self._linear = [
            (x, Inequality(x.label, c.ordinary)) for c, linear, _ in joint for x in linear
        ]
        self._nonlinear: list[tuple[NonlinearInequality, Inequality]] = [
            (partial(self._rescaled, function), Inequality(c.label, c.ordinary))
            for c, _, nonlinear in joint
            for function in nonlinear
        ]
        if fixed is not None and target.recursion.correlation.is_asymmetric:
            persistence = Inequality(CORRELATION_PERSISTENCE, ordinary=True)
            self._nonlinear.append((partial(self._adcc_slack, target, fixed), persistence))
        self._latest: tuple[bytes, list[_Slack]] = b"", []

    @property
    def is_polyhedron(self) -> bool:
        """Say whether `linear_system` is all that bounds the set."""
        return not (self._nonlinear or self.sign_groups or len(self.equalities.values))

    def values(self, x: np.ndarray, scale: np.ndarray | None = None) -> np.ndarray:
        """Convert coordinates, on the last axis, to parameter values.

        A `scale` replaces that of the parameters, for series in other units.
        """
        scale = self.scale if scale is None else scale
        values = scale * np.exp(x, out=x.copy(), where=self.logged)
        if len(self._paired):
            own, least = values[..., self._paired], -values[..., self._partners]
            on_bound = np.abs(own - least) < 1e-11 * self.scale[self._paired]
            values[..., self._paired] = np.where(on_bound, least, own)
        return values

    def coordinates(self, values: np.ndarray, scale: np.ndarray | None = None) -> np.ndarray:
        x = values / (self.scale if scale is None else scale)
        return self.clip(np.log(x, out=x, where=self.logged))

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """Return the derivative of each parameter with respect to its coordinate."""
        return self.scale * np.exp(x, out=np.ones_like(x), where=self.logged)

    def clip(self, x: np.ndarray) -> np.ndarray:
        """Clip to the bounds, and snap onto a bound any value that misses it only by rounding."""
        x = np.minimum(np.where(x < self.lower + 1e-11, self.lower, x), self.upper)
        if len(self._paired):
            least = -x[..., self._partners] * self._ratio
            x[..., self._paired] = np.maximum(x[..., self._paired], least)
        return x

    def steps(self, x: np.ndarray) -> np.ndarray:
        """Return each coordinate's finite-difference step, which is shorter near an open bound."""
        above, below = x - self._ends[0], self._ends[1] - x
        between = np.clip(10 * np.minimum(above, below), 1e-4, 1)
        sizes = np.where(np.isfinite(below), between, np.maximum(above, 1e-3))
        return 1e-6 * np.where(self._open, sizes, 1.0)

    def slack(self, x: np.ndarray) -> np.ndarray:
        """Return the slack of the linear inequalities, for coordinates on the last axis."""
        normals, offsets, _ = self.linear_system
        return x @ normals.T + offsets

    def inequalities(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each inequality's slack, which is at least 0 inside the set, and its gradient."""
        slack, normals = self.slack(x), self.linear_system[0]
        if self._latest[0] != x.tobytes():  # SLSQP asks several times at each point.
            self._latest = x.tobytes(), [function(x) for function, _ in self._nonlinear]
        for value, gradient in self._latest[1]:
            slack, normals = np.append(slack, value), np.vstack([normals, gradient])
        return slack, normals

    def active(self, x: np.ndarray) -> list[Inequality]:
        """Return the inequalities that are active at the point."""
        every = self.linear_system[2] + [inequality for _, inequality in self._nonlinear]
        vanished = [k for signs in self.sign_groups if not x[signs].any() for k in signs]
        active = [every[k] for k in np.flatnonzero(self.inequalities(x)[0] < ACTIVE_SLACK)]
        return active + [Inequality(self.free[k].name, ordinary=True) for k in vanished]

    def _rescaled(self, function: NonlinearInequality, x: np.ndarray) -> _Slack:
        theta = np.zeros(self._size)
        theta[self.positions] = self.scale * x  # The function reads no logged entry.
        value, gradient = function(theta)
        return value, gradient[self.positions] * self.scale

    def _adcc_slack(self, target: Target, fixed: np.ndarray, x: np.ndarray) -> _Slack:
        x, theta = self.clip(x), fixed.copy()
        theta[self.positions] = self.values(x)
        value, gradient = target.slack(CAP, theta)
        if not np.isfinite(value + gradient.sum()):  # Another inequality excludes this point.
            return 1.0, np.zeros(len(x))
        return value, gradient[self.positions] * self.slopes(x)

    @cached_property
    def linear_system(self) -> tuple[np.ndarray, np.ndarray, list[Inequality]]:
        """Return the normals, offsets and descriptions of the linear inequalities."""
        axes = np.eye(len(self.free))
        rows = [
            (sign * axis, -sign * bound, Inequality(p.name))
            for sign, bounds in ((1, self.lower), (-1, self.upper))
            for axis, bound, p in zip(axes, bounds, self.free, strict=True)
            if np.isfinite(bound)
        ]
        for g, a, ratio in zip(self._paired, self._partners, self._ratio, strict=True):
            label = f"{self.free[a].name} + {self.free[g].name}"
            rows.append((axes[g] + ratio * axes[a], 0, Inequality(label)))
        for linear, inequality in self._linear:
            rows.append((-linear.weights[self.positions] * self.scale, linear.limit, inequality))
        normals = np.reshape([row[0] for row in rows], (len(rows), len(axes)))
        return normals, np.array([row[1] for row in rows]), [row[2] for row in rows]


def _range(group: ParameterGroup, logged: bool, own: np.ndarray) -> ArrayLike:
    """Return a coordinate's closed range, which stops short of the parameter's upper bound."""
    if logged and group.log_search:
        return np.log(group.log_search)
    return group.search or (own[0], own[1] - (1 - CAP))
