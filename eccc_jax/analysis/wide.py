"""The predictions of hundreds of series, of which one date's matrix exists at a time."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from scipy import linalg

from eccc_jax import limits
from eccc_jax.analysis.predictor import MATRICES, Moments, OneStep, Predictive, Predictor
from eccc_jax.analysis.risk.measures import Mixture
from eccc_jax.exceptions import ModelError
from eccc_jax.limits import check_size
from eccc_jax.messages import Option
from eccc_jax.model.dcc_kernels import DCCPath, blend, with_variances
from eccc_jax.model.recursion import Recursion
from eccc_jax.model.simulation import Given
from eccc_jax.model.target import Target
from eccc_jax.model.wide import WideTarget
from eccc_jax.runtime.compiling import compiled
from eccc_jax.runtime.devices import cores
from eccc_jax.runtime.seeds import key_data
from eccc_jax.runtime.threads import in_parallel, single_threaded_blas

_BATCH_VALUES = 2**22
_NO_REGRESSORS = np.zeros(0)
_SHORTER = "Ask for a shorter horizon."


class Panel(NamedTuple):
    """A composite estimate, run over its data. Its GARCH part steps on NumPy arrays too."""

    garch: Any
    p: dict[str, Any]
    """The arrays of the margins, each with one value for each series."""
    nu: float | None
    variance: np.ndarray
    correlation: DCCPath

    @property
    def mean(self) -> np.ndarray:
        return self.p["mean"]

    def of_series(self, kept: Any) -> "Panel":
        """Keep some of the series, which follow a model of the same kind."""
        p, dcc = {key: x[kept] for key, x in self.p.items()}, self.correlation.of_series(kept)
        return Panel(self.garch, p, self.nu, self.variance[:, kept], dcc)

    def last_state(self) -> Any:
        """Return the variances' state after the data, which its last few dates determine."""
        state = (np.zeros(len(self.mean)),) * max((lag for *_, lag in self.garch.terms), default=0)
        first = len(self.variance) - len(state)
        for variance, u in zip(self.variance[first:], self.correlation.u[first:], strict=True):
            state = self._updated(state, u * np.sqrt(variance), variance)
        return state

    def returns(self, u: np.ndarray) -> np.ndarray:
        """Turn standardised residuals, (paths, horizon, series), into returns, in place."""
        state = self.last_state()
        for shock in u.swapaxes(0, 1):
            variance = self.garch.conditional_variance(self.p, state, _NO_REGRESSORS)
            shock *= np.sqrt(variance)
            state = self._updated(state, shock, variance)
        u += self.mean
        return u

    def mixing(self, random: np.random.Generator, shape: tuple[int, ...]) -> Any:
        """Draw the factors that turn normal vectors into Student-t ones of unit variance."""
        return 1.0 if self.nu is None else np.sqrt((self.nu - 2) / random.chisquare(self.nu, shape))

    def _updated(self, state: Any, shock: np.ndarray, variance: Any) -> Any:
        falls = np.minimum(shock, 0) ** 2 if self.garch.asymmetric else None
        return self.garch.push(self.p, state, shock**2, falls, variance)


class WidePredictive(Predictive):
    """Means and variances are exact, and so is all of the first period. Later risks are simulated.

    Later covariances use Engle and Sheppard's (2001) approximation, in which Q decays to its target
    at the rate a + b.
    """

    brief = True

    def __init__(self, panel: Panel, horizon: int, paths: int | None, seed: int) -> None:
        n, state, steps = len(panel.mean), panel.last_state(), []
        check_size("The forecast", horizon * max(n, horizon), _SHORTER)
        for _ in range(horizon):
            steps.append(panel.garch.conditional_variance(panel.p, state, _NO_REGRESSORS))
            state = panel.garch.expect(panel.p, state, steps[-1], 1.0)
        self.mean, self.variance = np.tile(panel.mean, (1, horizon, 1)), np.array([steps])
        self.paths = paths or min(max(4_000_000 // (horizon * n), 10_000), 100_000)
        self.nu, self._panel, self._horizon, self._seed = panel.nu, panel, horizon, seed

    def exact(self) -> np.ndarray:
        self._check_matrices(n := len(self._panel.mean))
        return (np.arange(self._horizon)[:, None, None] == 0) | np.eye(n, dtype=bool)

    def first_covariance(self, kept: list[int]) -> np.ndarray:
        dcc = self._panel.correlation.of_series(kept)
        return with_variances(dcc.at(len(dcc.u)), self.variance[0, 0, kept])[None]

    def covariances(self, kept: list[int], cumulative: bool) -> np.ndarray:
        self._check_matrices(len(kept))
        dcc = self._panel.correlation.of_series(kept)
        departure = dcc.at(len(dcc.u)) - dcc.target
        values = np.empty((self._horizon, *departure.shape))
        for k, variances in enumerate(self.variance[0][:, kept]):
            values[k] = with_variances(dcc.target + (dcc.a + dcc.b) ** k * departure, variances)
        return (np.cumsum(values, axis=0, out=values) if cumulative else values)[None]

    def simulate(self) -> np.ndarray:
        return self._returns

    def summarise(self, weights: np.ndarray, summary: Callable) -> np.ndarray:
        """Simulate only the series that a portfolio holds, or each series without the others."""
        check_size(
            "The paths of one portfolio", 4 * self.paths * self._horizon, "Ask for fewer paths."
        )
        if weights.shape[1] > 1:
            return self._each(summary)
        held = np.flatnonzero(weights)
        return summary(self._jointly(self._panel.of_series(held), lambda x: x @ weights[held]))

    @cached_property
    def _returns(self) -> np.ndarray:
        self.check_paths()
        return self._jointly(self._panel, np.asarray)

    def _jointly(self, panel: Panel, kept: Callable) -> np.ndarray:
        """Simulate returns in batches of paths, and join what `kept` keeps of each batch.

        A path's Q is a weighted sum of the last Q, the target and the path's own u u'. So a normal
        vector with that covariance is a sum of independent ones, and takes N² operations, not N³.
        One basis diagonalises the first two terms.
        """
        dcc, n, horizon = panel.correlation, len(panel.mean), self._horizon
        self._check_work(n, 300 + n + 20 * horizon)
        size = max(_BATCH_VALUES // (horizon * n), 1)

        def batch(first: int) -> np.ndarray:
            random = np.random.default_rng(key_data(self._seed, 0, first))
            count = min(size, self.paths - first)
            u, diagonal = np.empty((count, horizon, n)), np.diagonal(last)
            for k, row in enumerate(weights):
                spread = np.sqrt(np.maximum(row[0] * roots + row[1], 0))
                x = (random.standard_normal((count, n)) * spread) @ basis.T
                own = random.standard_normal((count, 1, k)) * np.sqrt(row[2 : 2 + k])
                x += (own @ u[:, :k])[:, 0]
                u[:, k] = x / np.sqrt(diagonal) * panel.mixing(random, (count, 1))
                diagonal = blend(dcc.a, dcc.b, np.diagonal(dcc.target), u[:, k] ** 2, diagonal)
            return kept(panel.returns(u))

        with single_threaded_blas():
            last, weights = dcc.at(len(dcc.u)), dcc.weights(horizon - 1)
            roots, vectors = linalg.eigh(last, dcc.target)
            basis = dcc.target @ vectors
            return np.concatenate(in_parallel(batch, range(0, self.paths, size)))

    def _each(self, summary: Callable) -> np.ndarray:
        """Summarise all paths of a few series at a time, without the correlations between them."""
        n, shape = len(self._panel.mean), (self.paths, self._horizon)
        self._check_work(n, 300)
        size = max(_BATCH_VALUES // (self._horizon * self.paths), 1)

        def batch(first: int) -> np.ndarray:
            own = self._panel.of_series(np.arange(first, min(first + size, n)))
            random = np.random.default_rng(key_data(self._seed, 1, first))
            u = random.standard_normal((*shape, len(own.mean)))
            u *= own.mixing(random, (*shape, 1))
            return summary(own.returns(u))

        return np.concatenate(in_parallel(batch, range(0, n, size)), axis=-1)

    def _check_matrices(self, series: int) -> None:
        size = 3 * self._horizon * series**2
        check_size("The covariances of all periods, with their working copies,", size, _SHORTER)

    def _check_work(self, n: int, operations: int) -> None:
        """Refuse to simulate `n` series, at so many operations for each return, if that is slow."""
        if (excess := self.paths * self._horizon * n * operations / limits.SIMULATION_WORK) > 1:
            raise ModelError(
                f"Simulating {self.paths:,} paths of {n:,} series over {self._horizon:,} periods "
                f"would take {excess:,.1f} times the limit of work. Ask for a shorter horizon, or "
                "fewer ",
                Option("paths"),
                ".",
            )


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
        panel, own = self.panel, (rows[:, None], kept)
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
