"""The function `network`, which checks its options and samples every equation."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from tqdm import tqdm

from eccc_jax.api import Model
from eccc_jax.data.check import as_table
from eccc_jax.exceptions import ConvergenceWarning, warn
from eccc_jax.inference.mcmc.run import shows_progress
from eccc_jax.runtime.devices import Device, running_on
from eccc_jax.runtime.threads import single_threaded_blas, thread_pool
from eccc_jax.studies.batch.jobs import arrivals, check_executor
from eccc_jax.studies.network.options import NetworkOptions, check_size
from eccc_jax.studies.network.result import Network
from eccc_jax.studies.network.sampling import Draws, StoppingRule, common_shifts, sample
from eccc_jax.studies.network.shocks import Shocks, shocks


def network(
    data: Any,
    *,
    link_prior: float | None = None,
    breaks: bool | Sequence[Any] | Mapping[str, Sequence[Any]] = True,
    closing_order: Sequence[str | Sequence[str]] | None = None,
    lags: int = 5,
    seed: int | None = None,
    max_iterations: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    device: Device = None,
) -> Network:
    """The probability and the size of every volatility spillover among 2 to 100 series.

    Nothing needs setting, and neither the units nor the order of the columns matters.

    `link_prior` is each link's prior probability; by default 1 / N. `breaks` is True to allow
    for shifts in each level of volatility at unknown dates, False for none, or the dates, as a
    list or by series. `closing_order` lists the markets as they close, with a list for any that
    close together; an earlier one's shock of the same date then counts as past. `lags` is the
    longest that a mean may take. An `executor` runs the equations.
    """
    table = as_table(data)
    check_size(table)
    options = NetworkOptions.of(
        table, link_prior, breaks, closing_order, lags, seed, max_iterations
    )
    check_executor(executor)
    target = Model().bind(table)

    # Everything random happens in an order that the data decide, whatever that of the columns.
    standard = (table - table.mean()) / table.std()
    order = np.argsort((standard**4).mean().to_numpy(), kind="stable")
    closes = np.array(options.closes)[order]
    hidden = not shows_progress(progress)
    with (
        running_on(device),
        single_threaded_blas(),
        tqdm(None, "equations", len(order), False, disable=hidden) as bar,
    ):
        found = shocks(table.to_numpy()[:, order], options.lags, closes[:, None] > closes)
        jobs = dict(zip(order, _jobs(found, table.columns[order], options), strict=True))
        equations = {}
        with contextlib.closing(arrivals(sample, jobs, executor or thread_pool())) as coming:
            for i, draws in coming:
                if isinstance(draws, BaseException):
                    raise draws
                equations[i] = _by_column(draws, order[order != i])
                bar.update()

    lagged = np.zeros((len(order),) * 2, bool)
    for i, terms in zip(order, found.terms, strict=True):
        lagged[i, [order[j] for j, lag in terms if lag == 1]] = True
    net = Network(target, options, [equations[i] for i in range(len(order))], lagged)
    if net.doubt:
        warn(net.doubt, ConvergenceWarning)
    return net


def _jobs(found: Shocks, series: Sequence[str], options: NetworkOptions) -> Iterator[tuple]:
    """Give the arguments of `sample` for each equation."""
    n, log_odds = len(series), math.log(options.prior / (1 - options.prior))
    prior = common_shifts(found.panel()) if options.breaks is None else None
    rule = StoppingRule.of(n, options.max_iterations)
    for i, name in enumerate(series):
        rows = [] if options.breaks is None else options.breaks[name]
        equation = found.equation(i, log_odds, prior, exact_dates=bool(rows))
        yield equation, np.array(rows, int) - 1, (options.seed, i), rule


def _by_column(draws: Draws, sources: np.ndarray) -> Draws:
    """Put the sources in the order of the data."""
    weights = draws.state.weights[..., np.argsort(sources)]
    return draws._replace(state=draws.state._replace(weights=weights))
