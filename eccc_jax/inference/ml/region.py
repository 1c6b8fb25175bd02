"""The closed set that an optimiser searches, in coordinates that have no units."""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from eccc_jax.inference.ml.constraints import Constraints, directions
from eccc_jax.model.admissible import correlations, persistence
from eccc_jax.model.parameters import Parameters

CAP = 1 - 1e-6
"""The largest persistence."""

TOUCH = 1e-8
"""A point this close to a face is on it."""

_RANGES = {
    "omega": (1e-8, np.inf),
    "rho": (-1 + 1e-9, 1 - 1e-9),
    "skew": (0.02, 50.0),
    "nu": (2.01, 500.0),
    "delta": (0.1, 50.0),
}
"""Closed stand-ins for the open ranges, in units of each parameter's scale."""


class Region:
    """The admissible values of some entries of theta, which share no condition with the rest.

    A coordinate x is the parameter over its scale, or the logarithm of that where the likelihood
    is far from quadratic: for shapes, and for an omega that multiplies exp(het z).
    """

    def __init__(
        self, parameters: Parameters, constraints: Constraints, positions: np.ndarray
    ) -> None:
        self.parameters, self.positions = parameters, positions
        self.free = [parameters.free[k] for k in positions]
        self.scale = np.array([p.scale for p in self.free])
        self._place = {int(k): i for i, k in enumerate(positions)}

        weights, values = constraints.within(positions)
        norms = np.linalg.norm(weights * self.scale, axis=1)
        self.equalities = Constraints(weights * self.scale / norms[:, None], values / norms)
        self.basis = directions(self.equalities.weights)

        groups = np.array([p.group for p in self.free], dtype=str)
        het = [p.entry[0] for p in self.free if p.group == "het"]
        self._omega = groups == "omega"
        with_het = np.array([p.group == "omega" and p.entry[0] in het for p in self.free], bool)
        self._logged = (np.isin(groups, ("nu", "delta")) | with_het) & ~weights.any(0)

        self._lower = parameters.lower[positions] / self.scale
        self._upper = np.full(len(positions), np.inf)
        for group, (lower, upper) in _RANGES.items():
            self._lower[groups == group], self._upper[groups == group] = lower, upper
        wide = self._omega & self._logged
        self._lower[wide], self._upper[wide] = 1e-100, 1e100
        for bound in self._lower, self._upper:
            bound[self._logged] = np.log(bound[self._logged])
        self._paired = np.flatnonzero(parameters.partner[positions] >= 0)
        self._partners = [self._place[k] for k in parameters.partner[positions[self._paired]]]
        self._lower[self._paired] = -np.inf

        self._cells = [(k, p) for k, p in enumerate(parameters.all) if p.cell is not None]
        self._spills = bool(np.isin(groups, ("A", "G", "B")).any()) and any(
            p.cell[0] != p.cell[1] for _, p in self._cells if p.cell
        )
        self._correlated = "rho" in groups and parameters.blocks[0].shape[0] > 2

    def values(self, x: np.ndarray) -> np.ndarray:
        """The parameters at these coordinates."""
        values = self.scale * np.exp(x, out=x.copy(), where=self._logged)
        if len(self._paired):
            near = np.abs(values[self._paired] + values[self._partners]) < self._rounding
            values[self._paired[near]] = -values[self._partners][near]
        return values

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        x = values / self.scale
        return self.clip(np.log(x, out=x, where=self._logged))

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """The derivative of each parameter by its coordinate."""
        return self.scale * np.exp(x, out=np.ones_like(x), where=self._logged)

    def clip(self, x: np.ndarray) -> np.ndarray:
        """Keep within the ranges, and put what misses a bound by rounding on it."""
        x = np.minimum(np.where(x < self._lower + 1e-11, self._lower, x), self._upper)
        if len(self._paired):
            x[self._paired] = np.maximum(x[self._paired], -x[self._partners] * self._ratio)
        return x

    def steps(self, x: np.ndarray) -> np.ndarray:
        """For each coordinate, a move that suits a difference quotient."""
        sizes = np.where(self._omega & ~self._logged, np.maximum(x, 1e-3), 1.0)
        near_one = [p.group == "rho" for p in self.free]
        return 1e-6 * np.where(near_one, np.clip(10 * (1 - np.abs(x)), 1e-4, 1), sizes)

    def faces(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slack in each inequality, which is at least 0 inside, and its gradient."""
        normals, offsets, _ = self._flat
        slack = normals @ x + offsets
        for curved, present in (self._radius, self._spills), (self._definite, self._correlated):
            if present:
                theta = np.zeros(len(self.parameters.free))
                theta[self.positions] = self.scale * x  # They read no logged entry.
                value, gradient = curved(theta)
                slack, normals = np.append(slack, value), np.vstack([normals, gradient])
        return slack, normals

    def touched(self, x: np.ndarray) -> list[str]:
        """What each face that the point is on holds at its limit."""
        labels = self._flat[2] + ["persistence"] * self._spills + ["rho"] * self._correlated
        return [labels[k] for k in np.flatnonzero(self.faces(x)[0] < TOUCH)]

    @cached_property
    def _ratio(self) -> np.ndarray:
        return self.scale[self._partners] / self.scale[self._paired]

    @cached_property
    def _rounding(self) -> np.ndarray:
        return 1e-11 * self.scale[self._paired]

    @cached_property
    def _flat(self) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """The linear inequalities: normals, offsets and labels."""
        axes, parameters = np.eye(len(self.free)), self.parameters
        faces: list[tuple[Any, float, str]] = [
            (sign * axis, -sign * bound, p.name)
            for sign, bounds in ((1, self._lower), (-1, self._upper))
            for axis, bound, p in zip(axes, bounds, self.free, strict=True)
            if np.isfinite(bound)
        ]
        for g, a, ratio in zip(self._paired, self._partners, self._ratio, strict=True):
            faces.append(
                (axes[g] + ratio * axes[a], 0, f"{self.free[a].name} + {self.free[g].name}")
            )
        diagonal = defaultdict(list)
        for k, p in self._cells:
            if p.cell and p.cell[0] == p.cell[1]:
                diagonal[p.cell].append((self._place.get(parameters.source[k]), k, p))
        for terms in diagonal.values():
            if moving := [p.weight * self.scale[i] * axes[i] for i, _, p in terms if i is not None]:
                held = sum(p.weight * parameters.fixed[k] for _, k, p in terms)
                label = " + ".join(p.name + "/2" * (p.weight < 1) for _, _, p in terms)
                faces.append((-sum(moving), CAP - held, f"persistence {label}"))
        normals = np.reshape([face[0] for face in faces], (len(faces), len(axes)))
        return normals, np.array([face[1] for face in faces]), [face[2] for face in faces]

    def _radius(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The room below the cap for the spectral radius, whose gradient its eigenvectors give."""
        units = np.array([p.scale for p in self.parameters.all if p.group == "omega"])
        standard = persistence(self.parameters, theta)[:-1, :-1] * units / units[:, None]
        roots, left, right = linalg.eig(np.maximum(standard, 1e-20), left=True)
        top = roots.real.argmax()
        left, right = np.abs(left[:, top]), np.abs(right[:, top])
        slopes = np.outer(left / units, right * units) / max(left @ right, 1e-8)
        terms = [(k, p.weight * slopes[p.cell]) for k, p in self._cells if p.group in "AGB"]
        return CAP - roots[top].real, -self._gather(terms)

    def _definite(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The least eigenvalue of the matrix of rho, less a margin."""
        roots, vectors = np.linalg.eigh(correlations(self.parameters, theta))
        slopes = 2 * np.outer(vectors[:, 0], vectors[:, 0])
        terms = [
            (k, slopes[p.entry]) for k, p in enumerate(self.parameters.all) if p.group == "rho"
        ]
        return roots[0] - 1e-7, self._gather(terms)

    def _gather(self, terms: list[tuple[int, float]]) -> np.ndarray:
        """A gradient in x from derivatives by named parameters."""
        gradient = np.zeros(len(self.free))
        for k, slope in terms:
            if (i := self._place.get(self.parameters.source[k])) is not None:
                gradient[i] += slope
        return gradient * self.scale
