"""The sampler against the model as docs/network.md states it, in plain NumPy."""

from itertools import product

import jax.numpy as jnp
import numpy as np
import plain
import pytest
from cases import assert_mean
from scipy import special, stats

import eccc_jax as ej
from eccc_jax.runtime.compiling import compiled
from eccc_jax.studies.network import equation, moves, sampling
from eccc_jax.studies.network.equation import ChainState, ShiftProcess
from eccc_jax.studies.network.shocks import shocks

GARCH_PRIOR = stats.norm([3, -2.3, 0, 0, np.log(6)], [1.5, 1, 1, 1, 1])
WEIGHT = stats.gamma(2, scale=0.5)
WIDTHS, KINDS = np.array([0, 1 / 27, 1 / 9, 1 / 3, 1]), np.array([4, 1, 1, 1, 1]) / 8
TOGETHER = np.zeros((3, 3), bool)


def returns(rows, strength):
    params = {f"omega[{x}]": 0.05 for x in "abc"} | {f"B[{x},{x}]": 0.78 for x in "abc"}
    params |= {f"A[{x},{x}]": 0.08 for x in "abc"} | {"A[b,a]": strength, "A[c,b]": strength / 2}
    return plain.simulate(ej.Model(), params | {"rho[b,a]": 0.5, "rho[c,a]": 0.4, "nu": 8}, rows, 0)


def plain_log_likelihood(e, i, garch_params, weights, shifts=None):
    """For rows of parameters. The first row starts the recursion, and periods have 8 rows."""
    persistence, share = special.expit(garch_params[:, :2].T)
    level, asymmetry, nu = (
        np.exp(garch_params[:, 2]),
        np.tanh(garch_params[:, 3]),
        2 + np.exp(garch_params[:, 4]),
    )
    periods = (len(e) - 1) // 8
    path = np.zeros((periods, len(garch_params)))
    for date, kind, size in zip(*(x.T for x in shifts or ()), strict=True):
        done = (np.arange(periods)[:, None] + 0.5 - date) / np.maximum(WIDTHS[kind] * periods, 1)
        path += size * np.clip(done + 0.5, 0, 1)
    tau = np.exp(path - path.mean(0))
    h = np.average(e[:75, i] ** 2, weights=0.94 ** np.arange(75)) + 1e-4
    total, normaliser = 0.0, 1 + weights.sum(1)
    for t in range(1, len(e)):
        now, before = tau[(t - 1) // 8], tau[max(t - 2, 0) // 8]
        own = e[t - 1, i] ** 2 * (1 - asymmetry * np.sign(e[t - 1, i]))
        arch_term = (own + weights @ np.delete(e[t - 1], i) ** 2) / normaliser
        h = level * (1 - persistence) * now + now / before * persistence * (
            share * arch_term + (1 - share) * h
        )
        total -= np.log(h) / 2 + (nu + 1) / 2 * np.log1p(e[t, i] ** 2 / (h * (nu - 2)))
    return total + (len(e) - 1) * (stats.t.logpdf(0, nu) + np.log(nu / (nu - 2)) / 2)


def draw_shifts(process, count, rng):
    """At most 12 from a Poisson process."""
    periods, total = process.counts.shape[1], process.anywhere + process.counts.sum()
    chances = stats.poisson.pmf(range(13), total)
    used = np.arange(12) < rng.choice(13, (count, 1), p=chances / chances.sum())
    anywhere = rng.random(used.shape) < process.anywhere / total
    cells = rng.choice(
        process.counts.size, used.shape, p=process.counts.ravel() / process.counts.sum()
    )
    kinds = np.where(anywhere, rng.choice(5, used.shape, p=KINDS), cells // periods)
    dates = np.where(anywhere, rng.integers(periods, size=used.shape), cells % periods)
    z = rng.normal(size=used.shape)
    return dates, kinds, used * np.where(anywhere, z, process.sizes.ravel()[cells] + 0.4 * z)


def log_evidence(e, i, linked, process, count, rng):
    """By adaptive importance sampling of the continuous part, with shifts from their prior."""
    size = 5 + linked.sum()
    mean, covariance = np.append(GARCH_PRIOR.mean(), np.zeros(size - 5)), np.eye(size)
    for draws in (count // 8, count // 8, count):
        proposal = stats.multivariate_t(mean, covariance, df=8)
        x = np.clip(proposal.rvs(draws, rng), -12, 12)
        weights = np.zeros((draws, len(linked)))
        weights[:, linked] = np.exp(x[:, 5:])
        log_w = plain_log_likelihood(
            e, i, x[:, :5], weights, process and draw_shifts(process, draws, rng)
        )
        log_w += GARCH_PRIOR.logpdf(x[:, :5]).sum(1) - proposal.logpdf(x)
        log_w += (WEIGHT.logpdf(weights[:, linked]) + x[:, 5:]).sum(1)
        w = special.softmax(log_w)
        mean, covariance = w @ x, np.cov(x.T, aweights=w) + 0.02 * np.eye(size)
    assert w @ w < 1 / 800, "too few effective draws for an error of 0.01 in a probability"
    return special.logsumexp(log_w) - np.log(count)


@pytest.mark.parametrize(
    ("breaks", "rows", "strength", "count"),
    [
        pytest.param(False, 601, 0.06, 16_000, marks=pytest.mark.slow),
        pytest.param(True, 129, 0.6, 300_000, marks=pytest.mark.long),
    ],
)
def test_three_series_agree_with_an_enumeration_by_marginal_likelihoods(
    breaks, rows, strength, count
):
    y, rng = returns(rows, strength), np.random.default_rng(0)
    net, found = ej.network(y, breaks=breaks, lags=0, seed=0), shocks(y.to_numpy(), 0, TOGETHER)
    process = sampling.common_shifts(found.panel()) if breaks else None
    networks = np.array(list(product([False, True], repeat=2)))
    expected = []
    for i in range(3):
        evidences = [log_evidence(found.values, i, x, process, count, rng) for x in networks]
        expected.append(special.softmax(evidences + networks.sum(1) * np.log(1 / 2)) @ networks)
    assert np.ptp(expected) > 0.4
    actual = net.probabilities.to_numpy()[~np.eye(3, dtype=bool)]
    np.testing.assert_allclose(actual, np.ravel(expected), atol=0.03)


def some_process(periods, rng):
    return ShiftProcess(
        1.5,
        rng.dirichlet(np.full(5 * periods, 0.1)).reshape(5, -1) * 2.5,
        rng.normal(size=(5, periods)),
    )


def test_the_likelihood_equals_a_plain_loop():
    rng, found = np.random.default_rng(0), shocks(returns(2001, 0.06).to_numpy(), 0, TOGETHER)
    process = some_process(250, rng)
    garch_params, weights = (
        GARCH_PRIOR.rvs((64, 5), rng),
        WEIGHT.rvs((64, 2), rng) * (rng.random((64, 2)) < 0.6),
    )
    shifts = draw_shifts(process, 64, rng)

    @compiled
    def value(data, state):
        arrays = equation.spillover_term(data, state.weights), equation.levels(data, state)
        return equation.log_likelihood(data, state, *arrays)

    actual = value(
        found.equation(1, 0.0, process),
        ChainState(*(x.T for x in (garch_params, weights, *shifts))),
    )
    expected = plain_log_likelihood(found.values, 1, garch_params, weights, shifts)
    np.testing.assert_allclose(actual, expected, atol=0.01, rtol=0)


@pytest.mark.slow
def test_without_data_the_moves_keep_the_prior(monkeypatch):
    monkeypatch.setattr(equation, "log_likelihood", lambda *_: jnp.zeros(sampling.CHAINS))
    flat = moves.sweeps.__wrapped__
    monkeypatch.setattr(sampling, "sweeps", compiled(lambda *arguments: flat(*arguments)))
    rng = np.random.default_rng(0)
    process, found = (
        some_process(12, rng),
        shocks(rng.normal(size=(97, 5)), 0, np.zeros((5, 5), bool)),
    )
    data, rule = (
        found.equation(0, np.log(0.3 / 0.7), process),
        sampling.StoppingRule(1.0, 0, draws=400),
    )
    garch_params, weights, *drawn = sampling.sample(data, np.zeros(0, int), (0,), rule).state

    def statistics(dates, kinds, sizes):
        used = sizes != 0
        each = used, used * dates, used * kinds, sizes, sizes**2, sizes * dates
        return np.stack([x.sum(-1) for x in each], -1)

    assert_mean(garch_params.mean(1), GARCH_PRIOR.mean())
    assert_mean(((garch_params - GARCH_PRIOR.mean()) ** 2).mean(1), GARCH_PRIOR.var())
    for power in range(3):
        assert_mean(((weights > 0) * weights**power).mean(1), 0.3 * WEIGHT.moment(power))
    assert_mean((weights > 0).any(-1).mean(1), 1 - 0.7**4)
    assert_mean(statistics(*drawn).mean(1), statistics(*draw_shifts(process, 400_000, rng)).mean(0))
