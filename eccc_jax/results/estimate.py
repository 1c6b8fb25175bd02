"""A model at one parameter vector: a maximum likelihood estimate, or given values."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import special

from eccc_jax.analysis import clustering
from eccc_jax.analysis.asymptotics import normal_draws
from eccc_jax.analysis.paths.joint import JointPredictor
from eccc_jax.analysis.spillovers import wald
from eccc_jax.analysis.spillovers.bootstrap import bootstrap_request
from eccc_jax.exceptions import ModelError, check_count
from eccc_jax.inference.ml import hypotheses
from eccc_jax.inference.ml.covariance import Covariance, covariance
from eccc_jax.inference.ml.feasible_set import Equalities
from eccc_jax.inference.ml.fit import Record
from eccc_jax.inference.ml.hypotheses import Point
from eccc_jax.model.target import Target, log_likelihoods
from eccc_jax.results.fit_views import EstimateView
from eccc_jax.results.inference_data import point_tree
from eccc_jax.results.result import Result
from eccc_jax.runtime.threads import single_threaded_blas
from eccc_jax.storage import archive
from eccc_jax.storage.files import PathName
from eccc_jax.tables.html import Tabular
from eccc_jax.tables.sheet import Sheet, headed, own_columns


class Estimate(Result, Tabular):
    """A model at one set of parameter values, from `Model.fit` or `Model.at`.

    Print it for a table of the estimates. It has the same paths, checks, forecasts and plots as a
    `Posterior`. Standard errors are computed on first use.

    Attributes
    ----------
    target : Target
        The model bound to its data.
    """

    target: Target
    view = property(EstimateView)

    def __init__(
        self,
        target: Target,
        theta: np.ndarray,
        record: Record | None = None,
        bootstrapped: wald.BootstrapRun | None = None,
    ) -> None:
        """Store theta with its model and data.

        Parameters
        ----------
        target : Target
            The model on its data.
        theta : ndarray
            The free parameters.
        record : Record, optional
            How they were estimated. Without it, they count as given.
        bootstrapped : dict, optional
            The latest bootstrap of `spillover_tests`, as a saved file holds it.
        """
        super().__init__(target, theta[None])
        unconstrained = np.zeros((0, len(theta))), np.zeros(0)
        self.record = record or Record("given", "oim", True, (), *unconstrained)
        self._bootstrapped = bootstrapped

    @property
    def params(self) -> pd.Series:
        """Return the value of every named parameter, restricted ones included."""
        parameters = self.target.parameters
        return self._by_name(parameters.expand(self.thetas[0]), "estimate")

    @property
    def std_errors(self) -> pd.Series:
        """Return the standard errors: zero if fixed, and NaN on the boundary or if unidentified."""
        clustering.warn_if_tested(self.point, self.target.names)
        return self._std_errors()

    def cov_params(self) -> pd.DataFrame:
        """Compute the covariance matrix of the estimates, of the kind that the fit's `cov` chose.

        Returns
        -------
        DataFrame
            By the names of `params` on both axes. Entries are zero for a fixed parameter, and NaN
            for one that is on the boundary or not identified.
        """
        clustering.warn_if_tested(self.point, self.target.names)
        (matrix, unknown, _), source = self._covariance, self.target.parameters.source
        padded = np.pad(np.where(unknown | unknown[:, None], np.nan, matrix), (0, 1))
        names = self.params.index
        return pd.DataFrame(padded[np.ix_(source, source)], names, names)

    @property
    def converged(self) -> bool:
        """Tell whether the optimiser reached a maximum. If it did not, a warning has said so."""
        return self.record.converged

    @property
    def boundary(self) -> tuple[str, ...]:
        """Name the parameters, sums and persistences that ended at a limit of their range."""
        return self.record.boundary

    @property
    def maxima(self) -> pd.DataFrame:
        """List the log likelihood and `params` of each maximum that was found, the best first."""
        thetas = self.thetas if self.record.maxima is None else self.record.maxima
        table = pd.DataFrame(self.target.parameters.expand(thetas), columns=self.params.index)
        table.insert(0, "log_likelihood", log_likelihoods(self.target, thetas))
        return table.rename_axis(index="maximum", columns=None)

    @cached_property
    def log_likelihood(self) -> float:
        """Return the full model's log likelihood on the estimation sample, even after two steps."""
        return float(log_likelihoods(self.target, self.thetas)[0])

    @property
    def aic(self) -> float:
        """Return Akaike's information criterion, 2 k - 2 log L. Smaller is better.

        k counts the free parameters less the constraints, and the estimated terms of a
        cointegrating relation. It leaves out a `DCC("sample")` target.
        """
        return 2 * self.point.size - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Return the Bayesian information criterion, k log T - 2 log L, with k as in `aic`."""
        return math.log(len(self.target.observations)) * self.point.size - 2 * self.log_likelihood

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate every parameter with its standard error, test and confidence interval.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            By parameter: the `estimate`, its `std_error`, the `z` and two-sided `p` against zero,
            the interval's `lower` and `upper`, a `note` if it is fixed, tied, on the boundary, not
            identified or too precise because volatility clusters, and its `meaning` in words.
        """
        if not 0 < level < 1:
            raise ModelError(f"level must be between 0 and 1, such as 0.95; got {level!r}.")
        values, errors = self.params, self._std_errors()
        clusters = clustering.warn_if_tested(self.point, self.target.names)
        doubted = set(clustering.dynamics(self.target) if clusters else ())
        z, reach = values / errors.where(errors > 0), special.ndtri(0.5 + level / 2) * errors
        columns = {
            "estimate": values,
            "std_error": errors,
            "z": z,
            "p": 2 * special.ndtr(-z.abs()),
            "lower": values - reach,
            "upper": values + reach,
            "note": [self._note(k, error, doubted) for k, error in enumerate(errors)],
            "meaning": [parameter.meaning for parameter in self.target.parameters.all],
        }
        return own_columns(pd.DataFrame(columns))

    def wald_test(
        self,
        zero: Sequence[str] = (),
        fixed: Mapping[str, float] | None = None,
        equal: Sequence[Sequence[str]] = (),
        constraints: Equalities = (),
        *,
        bootstrap: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> pd.Series:
        r"""Test linear restrictions, all at once, by a Wald test.

        Parameters
        ----------
        zero : sequence of str, optional
            The parameters that are zero under the null hypothesis.
        fixed : mapping of str to float, optional
            Parameters and their values under it.
        equal : sequence of sequences of str, optional
            The sets of parameters that are equal under it.
        constraints : sequence of (mapping of str to float, float), optional
            Weighted sums and their values under it, as `Model.fit` takes them.
        bootstrap : int, optional
            The most samples to simulate for a bootstrap p-value, as in `spillover_tests`.
        seed : int, optional
            Makes the bootstrap repeatable.
        progress : bool, optional
            Whether the bootstrap shows a progress bar. By default, terminals and notebooks do.

        Returns
        -------
        Series
            The `statistic`, its `df` and its chi-square `p_value`. A bootstrap adds `bootstrap_p`
            and the number of its `replications`.

        Notes
        -----
        For the null hypothesis :math:`R \theta = r`, and with V from `cov_params`, the statistic is

        .. math:: W = (R \hat\theta - r)' (R V R')^{-1} (R \hat\theta - r).

        A warning says if the null lies on the boundary, where W is not chi-square.

        References
        ----------
        Wald (1943).
        """
        restrictions = self.target.model.restrict(zero, fixed, equal).restrictions
        request = bootstrap_request(self.point, bootstrap, seed, progress)
        null = hypotheses.NullHypothesis(restrictions, constraints)
        return wald.one_test(self.point, self._covariance, null, request)

    def spillover_tests(
        self, *, bootstrap: int | None = None, seed: int | None = None, progress: bool | None = None
    ) -> pd.DataFrame:
        r"""Run Wald tests of no spillover in the mean and in the variance, for each direction.

        In samples of a usual size, the chi-square p-values of spillovers in variance are often far
        too small, as are those in the mean if a constant variance leaves clustering out. A warning
        says when they cannot be trusted.

        Parameters
        ----------
        bootstrap : int, optional
            The most samples to simulate for each test, such as 199, and at most 100,000. Each
            costs one fit. The estimate keeps its latest bootstrap for later calls, `table`, the
            report and `save`.
        seed : int, optional
            Makes the bootstrap repeatable.
        progress : bool, optional
            Whether the bootstrap shows a progress bar. By default, terminals and notebooks do.

        Returns
        -------
        DataFrame
            By kind, source and receiver: the `null` in words, the `statistic`, its `df`, its
            chi-square `p_value`, and a `note` of what speaks against that p-value. A bootstrap
            adds `bootstrap_p` and the number of its `replications`.

        Notes
        -----
        With :math:`\hat\theta_S` the free coefficients that carry the source directly into the
        receiver, and :math:`V_S` their block of `cov_params`, the statistic is

        .. math:: W = \hat\theta_S' V_S^{-1} \hat\theta_S.

        The bootstrap fits the model under each null, and simulates from that fit with the data's
        start and regressors. It estimates the full model on each sample, with the same method,
        `cov` and search for maxima. Student-t errors are drawn from their fitted distribution.
        Normal errors, and others with light tails, are resampled from the residuals, since returns
        seldom have such tails. For a test in variance, the fit under the null has a dummy for each
        break in volatility, so the samples have those breaks too.

        If k of n simulated statistics reach the observed one, the p-value is (k + 1) / (n + 1). A
        test stops once k is 20, and its p-value is then k / n. Samples that give no statistic are
        left out, with a warning if they are over a fifth.

        References
        ----------
        Wald (1943); Besag and Clifford (1991), for the stopping rule.
        """
        if request := bootstrap_request(self.point, bootstrap, seed, progress):
            self._bootstrapped = wald.bootstrap_directions(self.point, self._covariance, request)
        return own_columns(wald.spillover_tests(self.point, self._covariance, self._bootstrapped))

    @property
    def bootstrap_seed(self) -> int | None:
        """Return the seed of the latest bootstrap of `spillover_tests`, or None if it had none."""
        return self._bootstrapped["seed"] if self._bootstrapped else None

    def likelihood_ratio_test(self, restricted: "Estimate") -> pd.Series:
        r"""Test a special case of this model against this fit, by a likelihood ratio.

        Parameters
        ----------
        restricted : Estimate
            The fit of the special case. Both must be joint fits to the same observations;
            `hold_back` puts models with different lags on one sample.

        Returns
        -------
        Series
            The `statistic`, its `df` and its chi-square `p_value`.

        Notes
        -----
        With the maximised likelihoods :math:`L_1` of this fit and :math:`L_0` of the other,

        .. math:: LR = 2 (\log L_1 - \log L_0).

        A warning says if the null lies on the boundary, where LR is not chi-square.

        References
        ----------
        Wilks (1938).
        """
        if not isinstance(restricted, Estimate):
            raise ModelError("Pass the fit of the restricted model: model.restrict(...).fit(data).")
        gain = self.log_likelihood - restricted.log_likelihood
        test = hypotheses.likelihood_ratio(self.point, restricted.point, gain)
        held = set(self.target.names) - set(restricted.target.names)
        held |= {name for row, _ in restricted.point.equalities for name in row if row[name]}
        # No kind of standard error repairs a likelihood ratio.
        unaided = self.point._replace(record=self.record._replace(cov="oim"))
        clustering.warn_if_tested(unaided, held)
        return test

    def save(self, path: PathName) -> None:
        """Write the estimate, its model and its data to one netCDF file, which `load` reads.

        Parameters
        ----------
        path : str or Path
            The file to write or replace.
        """
        archive.write(path, self.snapshot())

    def snapshot(self) -> archive.Snapshot:
        state: archive.Contents = {"theta": self.thetas[0], "record": self.record}
        if self._bootstrapped:
            state["bootstrap"] = self._bootstrapped
        return archive.Snapshot(
            self.target, state, lambda: point_tree(self.target.data, self.params)
        )

    def sheet(self) -> Sheet:
        lines, table = self.view.overview()
        return headed(table, self.view.model_text(), lines, ".4g")

    def __repr__(self) -> str:
        return self.view.text()

    @cached_property
    def _covariance(self) -> Covariance:
        with single_threaded_blas():
            found = covariance(self.target, self.thetas[0], self.record)
        found.warn_if_flat()
        return found

    def _around(self, draws: int) -> Callable[[], JointPredictor] | None:
        draws = check_count("draws", draws)
        return None if self.record.method == "given" else partial(self._normal_draws, draws)

    def _normal_draws(self, draws: int) -> JointPredictor:
        return JointPredictor(
            self.target, normal_draws(self.point, lambda: self._covariance, draws)
        )

    @property
    def point(self) -> Point:
        """Return the estimate in the form that the hypothesis tests take."""
        return Point(self.target, self.thetas[0], self.record)

    def _std_errors(self) -> pd.Series:
        matrix, unknown, _ = self._covariance
        errors = np.append(np.where(unknown, np.nan, np.sqrt(np.diagonal(matrix))), 0.0)
        return self._by_name(errors[self.target.parameters.source], "std_error")

    def _by_name(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(
            values, pd.Index(self.target.parameters.names, name="parameter"), name=name
        )

    def _note(self, k: int, error: float, doubted: set[str]) -> str:
        parameters = self.target.parameters
        name, source = parameters.all[k].name, parameters.source[k]
        if error == 0:
            return "fixed"
        if parameters.free[source].name != name:
            return f"equal to {parameters.free[source].name}"
        if any(name == label or f" {name}" in f" {label}" for label in self.boundary):
            return "boundary"
        if math.isnan(error):
            return "not identified"
        return clustering.NOTE if name in doubted else ""
