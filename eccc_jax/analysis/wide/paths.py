"""The predictions of hundreds of series, of which one date's matrix exists at a time."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from eccc_jax import limits
from eccc_jax.analysis.predictor import MATRICES, Moments, OneStep, Predictor
from eccc_jax.analysis.risk.measures import Mixture
from eccc_jax.analysis.wide.forecast import Panel, WidePredictive
from eccc_jax.exceptions import ModelError
from eccc_jax.model.parts.correlation.dcc_kernels import DCCPath, with_variances
from eccc_jax.model.recursion import Recursion
from eccc_jax.model.simulation import Given
from eccc_jax.model.target import Target
from eccc_jax.model.wide import WideTarget
from eccc_jax.runtime.compiling import compiled
from eccc_jax.runtime.devices import cores
from eccc_jax.runtime.threads import in_parallel, single_threaded_blas


class WidePredictor(Predictor):
    target: WideTarget

    def __init__(
        self, target: WideTarget, values: np.ndarray, matrix: np.ndarray | None = None
    ) -> None:
        """Filter the data. Unless DCC's target `matrix` is given, the residuals estimate it."""
        own, shared = target.split(values)
        variance, u = (x[: len(target.dates)] for x in target.margins().paths(own))
        if matrix is None:
            with single_threaded_blas():
                matrix = target.correlation_target(u)
        arrays = target.single.parameters.arrays(own)
        # A zero mean has no entry, and every other array has one for each series.
        p = {key: x.sum(tuple(range(1, x.ndim))) for key, x in arrays.items()}
        correlation = DCCPath(matrix, shared["corr_a"], shared["corr_b"], u)
        self.target, self.matrix, self._values = target, matrix, values
        self.panel = Panel(
            target.pair.recursion.variance, p, shared.get("nu"), variance, correlation
        )

    @staticmethod
    def share_out(function: Callable, items: np.ndarray) -> list[Any]:
        """Use all cores, in runs that are short enough for Ctrl-C to act soon."""
        count = min(max(cores(), len(items) // 100), len(items))
        with single_threaded_blas():
            return in_parallel(function, np.array_split(items, count))

    def path(self, name: str, rows: np.ndarray, kept: list[int]) -> Iterator[np.ndarray]:
        panel, own = self.panel, np.ix_(rows, kept)
        if name in MATRICES:
            dcc = panel.correlation.of_series(kept)
            for date, q in zip(rows, dcc.on(rows), strict=True):
                yield with_variances(q, panel.variance[date, kept] if name == "covariance" else 1)[
                    None
                ]
        elif name == "volatility":
            yield np.sqrt(panel.variance[own])
        elif name == "standardised_residuals":
            yield panel.correlation.u[own]
        else:
            mean = np.tile(panel.mean[kept], (len(rows), 1))
            yield mean if name == "fitted_means" else self.target.modelled_returns[own] - mean

    def moments(self, rows: np.ndarray, kept: list[int]) -> Iterator[Moments]:
        mean = self.panel.mean[None, None, kept]
        return (Moments(mean, x[None]) for x in self.path("covariance", rows, kept))

    def one_step(
        self, first: int, weights: np.ndarray, tail: float, seed: int
    ) -> Iterator[OneStep]:
        panel = self.panel

        def mixture(mean: np.ndarray, deviation: np.ndarray) -> Mixture:
            return Mixture(
                np.broadcast_to(mean, deviation.shape)[..., None], deviation[..., None], panel.nu
            )

        series = portfolios = mixture(panel.mean, np.sqrt(panel.variance[first:]))
        if weights.shape[1] == 1:
            portfolios = mixture(
                panel.mean @ weights, self.volatility(weights[:, 0], first)[:, None]
            )
        rows = np.arange(first, len(panel.variance))
        yield OneStep(series, portfolios, portfolios, lambda: self.log_densities(rows))

    def ahead(self, given: Given, paths: int | None, seed: int) -> WidePredictive:
        return WidePredictive(self.panel, len(given.het), paths, seed)

    def degrees_of_freedom(self) -> np.ndarray | None:
        return None if self.panel.nu is None else np.array([self.panel.nu])

    def whole(self) -> tuple[Target, np.ndarray]:
        if (n := len(self.target.series)) > limits.SERIES:
            raise ModelError(
                f"This answer runs the joint model of all series, which takes at most "
                f"{limits.SERIES}, and the fit has {n:,}. In Python, choose some with "
                "fit.subset([...])."
            )
        target, theta = self.target.of_series(list(range(n)), self._values, self.matrix)
        return target, theta[None]

    def volatility(self, weights: np.ndarray, first: int = 0) -> np.ndarray:
        """Return one portfolio's volatility on each date from `first` on."""
        scaled = np.sqrt(self.panel.variance[first:]) * weights
        with single_threaded_blas():
            return np.sqrt(self.panel.correlation.quadratic_forms(scaled, first))

    def log_densities(self, rows: np.ndarray) -> np.ndarray:
        """Return the log predictive density of all series together, on a run of dates."""
        panel = self.panel
        pieces = self.share_out(lambda own: panel.correlation.whitened(own[0], own[-1] + 1), rows)
        z, log_jacobians = map(np.concatenate, zip(*pieces, strict=True))
        shape = {} if panel.nu is None else {"nu": panel.nu}
        errors = _of_errors(self.target.pair.recursion, shape, z)
        return errors + log_jacobians - np.log(panel.variance[rows]).sum(1) / 2


@compiled
def _of_errors(recursion: Recursion, p: dict, z: Array) -> Array:
    p = p | recursion.errors.prepare(p, z.shape[1])
    return jax.vmap(lambda row: recursion.errors.log_density(p, row))(z)
