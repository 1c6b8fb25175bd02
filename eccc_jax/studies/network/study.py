"""The function `network`, which checks its options and samples every equation."""

from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import Executor

import numpy as np
from tqdm import tqdm

from eccc_jax.data.check import Data, as_table, check_returns
from eccc_jax.data.dataset import Dataset
from eccc_jax.data.halts import warn_of_halts, without_halts
from eccc_jax.data.time_of_day import find_pattern, without_pattern
from eccc_jax.exceptions import ConvergenceWarning, DataWarning, warn
from eccc_jax.inference.mcmc.progress import shows_progress
from eccc_jax.runtime.devices import Device, running_on
from eccc_jax.runtime.threads import single_threaded_blas
from eccc_jax.studies.batch.jobs import check_executor
from eccc_jax.studies.network.episodes import evidence_of_links
from eccc_jax.studies.network.options import NetworkOptions, check_overlap, check_size
from eccc_jax.studies.network.panel import Panel
from eccc_jax.studies.network.periods import check_periods
from eccc_jax.studies.network.result import Network
from eccc_jax.studies.network.sampling import StoppingRule
from eccc_jax.studies.network.summary_text import pattern_taken_out


def network(
    data: Data,
    *,
    periods: Sequence[Hashable] | None = None,
    common: bool = True,
    signed: bool = True,
    link_prior: float | None = None,
    breaks: bool | Sequence[Hashable] | Mapping[str, Sequence[Hashable]] = True,
    closing_order: Sequence[str | Sequence[str]] | None = None,
    lags: int = 5,
    seed: int | None = None,
    max_iterations: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    device: Device = None,
) -> Network:
    r"""Estimate the probability and the size of every volatility spillover among 2 to 100 series.

    A link means that the source's past shocks help to predict the receiver's conditional variance,
    given all other series. Nothing needs setting. The units, the order and the signs of the columns
    do not matter.

    Parameters
    ----------
    data : DataFrame or array
        Returns, not prices, with a row for each date, oldest first, and a column for each series,
        as `read_returns` gives them. NaN marks a date on which a market was shut or not listed; to
        get such a table, read with `missing="keep"`. Halts and holidays that were filled with zero
        returns count as shut too. Each series needs 50 observations. If the volatility of intraday
        returns follows the time of day, that pattern is taken out, with a warning.
    periods : list, optional
        The first date of each later period, such as `["2008-09-15"]`, to ask whether links changed.
        All periods are fitted together, each with its own level of volatility. There may be six,
        of at least 50 dates each.
    common : bool, default True
        Whether each series may also follow the volatility of the whole panel, so that a link is a
        spillover beyond that. A pair has no such source; there, links both ways may stand for it,
        so that a change between `periods` needs more evidence.
    signed : bool, default True
        Whether a source's falls may count more or less than its rises. With False, the
        results have no `asymmetry`.
    link_prior : float, optional
        Each link's prior probability. The default, 1 / N for N series, expects about one source
        for each series, however many are tested.
    breaks : bool, list or dict, default True
        True allows for shifts in each level of volatility at unknown dates, and False for none. A
        list of dates, or a dict of lists by series such as `variance_breaks` gives, allows for just
        those.
    closing_order : list, optional
        All markets as they close, with a list for any that trade together, such as
        `["Tokyo", ["Frankfurt", "Paris", "New York"]]`. An earlier market's shock of the same date
        then counts as past. Put markets whose hours overlap in one list.
    lags : int, default 5
        The longest lag of any series that a conditional mean may take.
    seed : int, optional
        Makes the run repeatable.
    max_iterations : int, default 20,000
        The most iterations of each chain, which runs at least 1,024.
    executor : concurrent.futures.Executor, optional
        Runs the equations, one for each series. The result does not depend on it.
    progress : bool, optional
        Whether to show a progress bar. By default, terminals and notebooks do.
    device : str or jax.Device, optional
        Where to compute, such as "cpu" or "gpu". By default, JAX chooses.

    Returns
    -------
    Network
        The `probabilities` and `links()`, the `common` source, the `breaks` and a `verdict`. With
        periods, also the `changes`.

    Notes
    -----
    Each series :math:`i` has its own Student-t equation. With :math:`e_{i,t}` its shock, scaled to
    a mean square of 1, and :math:`\tau_{i,t}` its level, the conditional variance is

    .. math::

        h_{i,t} = w_i \tau_{i,t}
            + \frac{\tau_{i,t}}{\tau_{i,t-1}} (a_i x_{i,t-1} + b_i h_{i,t-1}),

        x_{i,t} = \frac{\sum_j v_{ij} e_{j,t}^2 (1 - g_{ij} \operatorname{sign} e_{j,t})}
            {\sum_j v_{ij}}.

    The sums run over the series itself, with :math:`v_{ii} = 1`, the other series, and two common
    sources that are made from them. There is a link from :math:`j` to :math:`i` if
    :math:`v_{ij} > 0`, and :math:`g_{ij}` is its asymmetry. Reversible-jump sampling averages over
    the sets of links. The guide's page on the network has the priors.

    References
    ----------
    Engle, Ito and Lin (1990); Amado and Teräsvirta (2013); Francq and Zakoïan (2016).

    Examples
    --------
    >>> import eccc_jax as ej
    >>> y = ej.datasets.ecb_returns(["GBP", "USD"], "2008-08-15", "2013-12-31")
    >>> net = ej.network(y, seed=0)
    >>> net.probabilities.shape  # The row receives, and the column sends.
    (2, 2)
    >>> list(net.links())
    ['probability', 'mcse', 'share', 'lower', 'upper', 'asymmetry']
    """
    given = as_table(data, gaps=True).dropna(how="all")
    table = without_halts(given)
    warn_of_halts(given, table)
    check_size(table)
    check_overlap(table)
    settings = link_prior, breaks, closing_order, lags, seed, max_iterations, common, signed
    options = NetworkOptions.of(table, *settings, periods)
    if options.periods:
        check_periods(table, options.periods)
    check_executor(executor)
    n, hidden = table.shape[1], not shows_progress(progress)
    check_returns(table, least_observations=n + 2, models_time_of_day=True)
    adjusted = table
    if (pattern := find_pattern(table)) is not None:
        warn(pattern_taken_out(pattern), DataWarning)
        adjusted = without_pattern(table, pattern)
    with (
        running_on(device),
        single_threaded_blas(),
        tqdm(None, "runs of equations", 2 * n, False, disable=hidden) as bar,
    ):
        panel = Panel.of(adjusted, options, len(table))
        prior = panel.design.link_prior(options.prior)
        rule = StoppingRule.of(n, options.max_iterations)
        runs = panel.sample(prior, options.seed, rule, executor, bar.update)
        evidence = evidence_of_links(panel, runs, table.index, options.seed, executor)

    lagged = np.zeros((n, n), bool)
    for i, terms in zip(panel.order, panel.design.shocks.terms, strict=True):
        lagged[i, [panel.order[j] for j, lag in terms if lag == 1]] = True
    equations = [panel.as_given(i, runs[i]) for i in np.argsort(panel.order).tolist()]
    with running_on(device):  # The network keeps the device for its holdout.
        net = Network(Dataset.whole(table), options, equations, lagged, pattern, evidence)
    if net.doubt:
        warn(net.doubt, ConvergenceWarning)
    return net
