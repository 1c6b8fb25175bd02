"""The classical Lagrange multiplier tests of no spillover in variance."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from eccc_jax.analysis.breaks import garch_filter
from eccc_jax.api import Model
from eccc_jax.data.check import Data, as_table, check_returns
from eccc_jax.exceptions import ModelError
from eccc_jax.model.parts.mean import VAR
from eccc_jax.model.target import Target
from eccc_jax.results import methods
from eccc_jax.results.composite import CompositeEstimate
from eccc_jax.results.estimate import Estimate
from eccc_jax.tables.sheet import own_columns

ALL = "(all)"
_TESTS = ("hafner_herwartz", "nakatani_terasvirta")
_MOST_EXACT = 30
"""Past this many series, comparing the regressors of every two receivers would take too long."""


def spillover_tests(data: Data) -> pd.DataFrame:
    r"""Run two Lagrange multiplier (LM) tests of no spillover in variance, by direction.

    Both ask whether a source's last squared shock and variance improve the receiver's normal
    GARCH(1,1). Small p-values reject "no spillover", but so do fat tails and breaks: `network`
    allows for those. For Wald tests within a fitted model, see `Estimate.spillover_tests`.

    Parameters
    ----------
    data : DataFrame or array
        Returns, with a row for each date and a column for each of two or more series.

    Returns
    -------
    DataFrame
        By source (`from`) and receiver (`to`): the degrees of freedom `df`, the statistics
        `hafner_herwartz` and `nakatani_terasvirta`, and their p-values in columns that end in `_p`.
        With three or more series, the source "(all)" tests the others together. The last row sums
        over the receivers.

    Notes
    -----
    Each demeaned series gets a GARCH(1,1), with shocks :math:`e_{i,t}`, conditional
    variances :math:`h_{i,t}` and parameters :math:`\theta_i`. The statistic for a spillover from
    :math:`j` to :math:`i` is :math:`T` times the uncentred :math:`R^2` of the regression

    .. math::

        \frac{e_{i,t}^2}{h_{i,t}} - 1
            = \gamma' \frac{\partial \log h_{i,t}}{\partial \theta_i} + \pi' z_{j,t} + u_t.

    Hafner and Herwartz take :math:`z_{j,t} = (e_{j,t-1}^2, h_{j,t-1})'`. Nakatani and
    Teräsvirta pass these terms through the receiver's own recursion, and divide by :math:`h_{i,t}`.
    Under the null hypothesis, the statistic is chi-square with two degrees of freedom a source.

    The receivers' statistics are correlated, so their sum is not chi-square. Its p-value is that of
    a scaled chi-square with the sum's own mean and variance. Past 30 series it takes an upper limit
    for that variance, which makes the test conservative.

    References
    ----------
    Hafner and Herwartz (2006a); Nakatani and Teräsvirta (2010).

    Examples
    --------
    >>> import eccc_jax as ej
    >>> y = ej.datasets.ecb_returns(["GBP", "USD"], "2008-08-15", "2013-12-31")
    >>> ej.spillover_tests(y)["df"].to_dict()
    {('USD', 'GBP'): 2, ('GBP', 'USD'): 2, ('(all)', '(all)'): 4}
    """
    table = as_table(data)
    if table.shape[1] < 2:
        raise ModelError("A test of spillovers needs at least two series.")
    check_returns(table, least_observations=2 * table.shape[1] + 10)
    shocks = (table - table.mean()) / table.std()
    return at_margins(methods.fit(Target(Model(VAR(constant=False)), shocks), "two-step"))


def at_margins(fit: Estimate | CompositeEstimate) -> pd.DataFrame:
    """Run the tests on a fit of separate GARCH(1,1) variances to shocks with zero mean."""
    table, params = fit.target.table, fit.params
    squares, variances = table**2, fit.volatility() ** 2
    past = {x: np.column_stack([squares[x], variances[x]]) for x in table}
    past = {x: np.vstack([[squares[x].mean()] * 2, values[:-1]]) for x, values in past.items()}
    excess = squares / variances - 1

    rows, total, bases = {}, np.zeros(3), []
    for y in table:
        others = [x for x in table if x != y]
        groups = {x: [x] for x in others} | ({ALL: others} if len(others) > 1 else {})
        margin = variances[y].to_numpy(), params[f"B[{y},{y}]"], past[y]
        for label, sources in groups.items():
            terms = np.hstack([past[x] for x in sources])
            designs = _designs(*margin, terms)
            rows[label, y] = [
                terms.shape[1],
                *(_statistic(excess[y].to_numpy(), x) for x in designs),
            ]
        total += rows[label, y]
        if table.shape[1] <= _MOST_EXACT:
            bases.append([np.linalg.qr(x).Q[:, -terms.shape[1] :] for x in designs])
    rows[ALL, ALL] = list(total)
    index = pd.MultiIndex.from_tuples(rows, names=["from", "to"])
    found = pd.DataFrame(list(rows.values()), index, ["df", *_TESTS]).astype({"df": int})
    correlations = excess.corr().to_numpy()
    for k, test in enumerate(_TESTS):
        scales = np.ones(len(found))
        scales[-1] = _scale_of_sum(correlations, [x[k] for x in bases])
        found.insert(2 + 2 * k, f"{test}_p", chdtrc(found["df"] / scales, found[test] / scales))
    return own_columns(found)


def _designs(
    variances: np.ndarray, garch: float, own: np.ndarray, terms: np.ndarray
) -> list[np.ndarray]:
    """Return each test's regressors: the derivatives of log h, and then the sources' terms."""

    def log_slopes(x: np.ndarray) -> np.ndarray:
        return np.apply_along_axis(garch_filter, 0, x, garch) / variances[:, None]

    fitted = log_slopes(np.column_stack([np.ones(len(own)), own]))
    return [np.hstack([fitted, added]) for added in (terms, log_slopes(terms))]


def _statistic(excess: np.ndarray, design: np.ndarray) -> float:
    """Return T times the uncentred R² of e² / h - 1 on the regressors."""
    explained = design @ np.linalg.lstsq(design, excess)[0]
    return len(excess) * (explained @ explained) / (excess @ excess)


def _scale_of_sum(correlations: np.ndarray, bases: list[np.ndarray]) -> float:
    """Return the variance of the summed statistics over that of a sum of independent ones.

    Receiver i's statistic is |Q[i]' x[i]|², where x is e² / h - 1 in standard units, and the
    columns of Q are an orthonormal basis of what the sources add to the regression. So two
    statistics have the covariance 2 corr(x[i], x[j])² |Q[i]' Q[j]|². Without `bases`, the last
    factor takes its upper limit, the number of columns, which makes the test conservative.
    """
    overlaps = np.ones_like(correlations)
    for (i, a), (j, b) in combinations(enumerate(bases), 2):
        overlaps[i, j] = overlaps[j, i] = ((a.T @ b) ** 2).sum() / a.shape[1]
    return (correlations**2 * overlaps).sum() / len(correlations)
