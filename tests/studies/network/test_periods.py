"""Whether links changed between periods."""

import json
import shlex
from itertools import product

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from cases import assert_mean
from pages import Page
from panels import A_INTO_B, panel, shifted
from scipy import signal, special, stats

import eccc_jax as ej
from eccc_jax.cli import main
from eccc_jax.runtime import devices
from eccc_jax.runtime.compiling import compiled
from eccc_jax.studies.network import equation, moves, priors, sampling, scores
from eccc_jax.studies.network.design import Design
from eccc_jax.studies.network.equation import ChainState
from eccc_jax.studies.network.options import NetworkOptions
from eccc_jax.studies.network.panel import Panel
from eccc_jax.studies.network.periods import Periods
from eccc_jax.studies.network.shocks import Shocks

LINKED = panel(A_INTO_B)
Y = shifted(pd.concat([panel({}, seed=1)[:600], LINKED[600:]]), 600, 2.0)
"""A link from a into b appears where every volatility doubles."""
DATE = "2012-04-23"
SD = np.array([1.5, 1, 1, 1, 1])
CONTRASTS = np.array([[1, -1, 0], [1, 1, -2]]) / np.sqrt([[2], [6]])
MULTIPLES = np.array([x for x in product([1, 0.5, 0.25, 0], repeat=3) if 1 in x])


@pytest.fixture(scope="module")
def net():
    return ej.network(Y, periods=[DATE], seed=0)


def test_a_link_that_appears_is_called_changed_and_no_other(net):
    assert net.converged and list(net.periods["dates"]) == [600, 601]
    assert net.changes.loc["b", "a"] > 0.9 > 0.5 > net.changes.stack().dropna().nlargest(2).iloc[1]
    assert net.changes.isna().equals(net.probabilities.isna())
    before, after, whole = (net.links(period=k).loc[("a", "b")] for k in (0, 1, None))
    assert before["probability"] < 0.5 and whole["probability"] >= after["probability"] > 0.99
    a_into_b = 0.2 * LINKED["a"][600:].var()
    assert after["lower"] < 100 * a_into_b / (a_into_b + 0.03 * LINKED["b"][600:].var()) + 5
    assert before["share"] < 20 and after["share"] > 50
    assert whole["share"] == pytest.approx((before["share"] + after["share"]) / 2, abs=0.5)
    assert "The spillover from a to b changed" in net.verdict
    assert f"{after['share']:.0f}% from {DATE} to 2014-08-11" in net.verdict
    level = net.levels()["c"]
    assert level[700:].median() / level[:500].median() == pytest.approx(2.0, rel=0.3)


def test_neither_a_periods_units_nor_the_order_and_signs_of_columns_matter(net):
    y = Y.copy()
    y.iloc[600:] = y.iloc[600:] * [5, 0.3, 1] + 0.1
    other = ej.network((y * [1, -1, 1])[["c", "a", "b"]], periods=DATE, seed=0)
    pd.testing.assert_frame_equal(
        other.changes.loc[list(Y), list(Y)], net.changes, check_names=False
    )
    for k in (0, 1):
        ours, theirs = (x.links(period=k).sort_index().iloc[:, :5] for x in (net, other))
        pd.testing.assert_frame_equal(theirs, ours, atol=1e-4)
    ours, theirs = (x._equations["b"].periods[1].state.kept_garch_params for x in (net, other))
    np.testing.assert_allclose(theirs.atanh_asymmetry, -ours.atanh_asymmetry, atol=1e-6)
    steps = other.levels() / net.levels()
    np.testing.assert_allclose((steps.iloc[-1] / steps.iloc[0])[list(Y)], [5, 0.3, 1], rtol=1e-3)


def test_it_is_saved_whole(net, tmp_path):
    net.save(tmp_path / "net.nc")
    loaded = ej.load(tmp_path / "net.nc")
    assert repr(loaded) == repr(net) and loaded.changes.equals(net.changes)
    draws = loaded.to_arviz().posterior.sel(pair="a -> b")
    assert draws["change"].mean() == net.changes.loc["b", "a"]
    shares = [net.links(period=k)["share"]["a", "b"] for k in (0, 1)]
    np.testing.assert_allclose(draws["period_share"].mean(["chain", "draw"]), shares, rtol=1e-4)
    assert f"{shares[1]:.1f}" in ej.table(loaded).to_latex()
    with pytest.warns(ej.DataWarning, match="same links in all periods.*from a to b"):
        loaded.to_model()
    with pytest.raises(ej.ModelError, match=r"no period 2.*count from 0"):
        net.links(period=2)
    with pytest.raises(ej.DataError, match=r"last period.*at most 551 of"):
        net.holdout(0.5)


@pytest.mark.slow
def test_it_is_drawn_and_reported_and_the_command_agrees(net, tmp_path, monkeypatch, capsys):
    lines = net.plot("changes").axes[0].lines
    shares = [net.links(period=k)["share"]["a", "b"] for k in (0, 1)]
    assert [x.get_ydata()[0] for x in lines] == shares and lines[1].get_xdata()[0] == Y.index[600]
    assert [len(net.plot(period=k).axes[0].patches) for k in (0, 1)] == [0, 1]
    page = Page(net, tmp_path)
    assert "Changes" in page.texts and "Not shown" not in page.text

    monkeypatch.chdir(tmp_path)
    Y.to_csv("y.csv")
    line = f"network y.csv --periods {DATE} --seed 0 --save net.nc --plot net.png --format json"
    assert main(shlex.split(line)) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["verdict"] == net.verdict and answer["periods"][1]["first"] == DATE
    assert answer["table"][0]["change"] == net.changes.loc["b", "a"]
    assert main(["network", "net.nc", "--periods", DATE]) == 2


@pytest.mark.slow
def test_a_constant_link_is_not_called_changed():
    net = ej.network(shifted(LINKED, 600, 2.0), periods=[DATE], seed=0)
    assert net.probabilities.loc["b", "a"] > 0.99 and net.changes.max(axis=None) < 0.9
    assert min(net.links(period=k)["probability"]["a", "b"] for k in (0, 1)) > 0.9


@pytest.mark.slow
def test_a_pair_with_common_volatility_shows_no_change_and_says_why_one_may_be_missed():
    rng = np.random.default_rng(0)
    log_variance = signal.lfilter([0.5], [1, -0.9], rng.normal(size=(len(Y), 1)), axis=0)
    y = pd.DataFrame(np.exp(log_variance / 2) * rng.normal(size=(len(Y), 2)), Y.index, ["a", "b"])
    net = ej.network(y, periods=[DATE], seed=0)
    assert net.changes.max(axis=None) < 0.5 < net.probabilities.min(axis=None)
    assert "both ways, a change needs more evidence" in net.verdict


@pytest.mark.long
def test_a_series_is_not_compared_where_it_was_not_listed():
    y = Y.copy()
    y.iloc[:590, 2] = np.nan
    with pytest.warns(ej.DataWarning, match="in some period.*a and c; b and c"):
        net = ej.network(y, periods=[DATE], breaks=[DATE], seed=0)
    assert net.changes.count().sum() == net.links(period=0)["share"].count() == 2
    assert net.changes.loc["b", "a"] > 0.9 and net.links(period=1).notna().all(axis=None)
    assert "4 of the 6 links cannot be compared" in net.verdict
    assert net.breaks.set_index("series")["factor"]["a"] == pytest.approx(2.0, rel=0.3)


@pytest.mark.long
def test_a_holdout_uses_the_links_of_the_last_period(net):
    assert "the links helped" in net.holdout().verdict


def test_no_later_date_enters_the_scale_of_a_period():
    options = NetworkOptions.of(Y, None, False, None, 2, 0, None, True, True, [DATE])
    ours, theirs = (Panel.of(x, options, 900).design for x in (Y, shifted(Y, 900, 5.0)))
    for a, b in zip(ours.regressors(0), theirs.regressors(0), strict=True):
        np.testing.assert_allclose(a[:899], b[:899], rtol=1e-12)


@pytest.mark.parametrize(
    ("data", "periods", "message"),
    [
        (Y, ["1990-01-01"], "first date of each later period.*not inside the data"),
        (Y, [Y.index[0]], "not inside the data"),
        (Y, [Y.index[-20]], "has 20 observations"),
        (Y, [DATE, DATE], "has 0 observations"),
        (Y, Y.index[100:700:100], "at most 6 periods"),
        (Y, {"a": [DATE]}, "for all series alike"),
        (Y[["a", "b"]].assign(b=Y["b"][600:]), [DATE], "no link can be compared"),
    ],
)
def test_bad_periods_are_refused_before_any_work(data, periods, message, monkeypatch):
    monkeypatch.delattr("eccc_jax.studies.network.study.Panel")
    with pytest.raises((ej.DataError, ej.ModelError), match=message):
        ej.network(data, periods=periods)


def test_the_prior_of_a_change_is_the_documented_one():
    def chances(*observed):
        found = priors.profile_prior(np.array(observed, bool))
        every = map(tuple, equation.profiles(len(observed)))
        return {x: p for x, p in zip(every, found, strict=True) if p}

    two = {(1, 1): 1 / 3, (0, 1): 1 / 5, (0.25, 1): 1 / 15, (0.5, 1): 1 / 15}
    two |= {x[::-1]: p for x, p in two.items()}
    assert chances(1, 1) == pytest.approx(two)
    assert chances(0, 1, 1) == pytest.approx({(x, x, y): p for (x, y), p in two.items()})
    assert chances(0, 1, 0) == {(1, 1, 1): 1}
    dates = [np.count_nonzero(np.diff(x)) for x in chances(1, 1, 1)]
    by_count = np.bincount(dates, list(chances(1, 1, 1).values()))
    np.testing.assert_allclose(by_count, [1 / 3, 4 / 9, 2 / 9])


@pytest.mark.parametrize("counts", [(10, 0, 0), (0, 10, 0), (0, 0, 10), (2, 5, 3)])
@pytest.mark.parametrize("p", [0.5, 0.1])
def test_a_pairs_prior_of_a_change_follows_from_the_joint_prior_of_both_links(counts, p):
    """The reverse link is absent, constant and changed in so many of its draws."""
    alone = np.array([1 - p, p / 3, 2 * p / 3])
    joint = np.outer(alone, alone)
    joint[1:, 1:] *= 0.2
    joint[1, 1] += 0.8 * p**2
    _, constant, changed = joint @ (counts / alone)

    plain = priors.profile_prior(np.ones(2, bool))[None]
    weights, profiles = (np.repeat(x, counts)[None, :, None] for x in ([0, 1, 1], [0, 0, 3]))
    reverse = ChainState(None, weights, None, None, None, None, profiles)
    found = priors.profile_prior_of_pair(plain, reverse)[0]
    assert found[0] == pytest.approx(constant / (constant + changed))
    np.testing.assert_allclose(found[1:], (1 - found[0]) * plain[0, 1:] / (2 / 3))


@pytest.mark.slow
def test_only_a_reverse_link_makes_a_change_in_a_pair_less_likely():
    def priors_of_change(y, common):
        options = NetworkOptions.of(y, None, False, None, 2, 0, None, common, True, [DATE])
        pair = Panel.of(y, options, len(y))
        runs = pair.sample(pair.design.link_prior(0.5), 0, sampling.StoppingRule(1.0, 0))
        return [1 - runs[i].equation.profile_prior[0, 0] for i in np.argsort(pair.order)]

    into_a, into_b = priors_of_change(LINKED[["a", "b"]], common=True)
    assert into_a < 1 / 3 < into_b
    assert priors_of_change(LINKED[["a", "b"]], common=False) == pytest.approx([2 / 3, 2 / 3])


def three_periods(rows, rng):
    """The first series misses the first period, and the last has holidays."""
    e = rng.standard_t(8, (rows, 3))
    e[: rows // 3, 0] = e[rng.random(rows) < 0.1, 2] = np.nan
    periods = Periods.of(pd.DataFrame(e), [rows // 3 + 1, 2 * (rows // 3) + 1])
    return Design(Shocks(e, [], np.zeros((3, 3), bool), rows), False, True, periods)


@pytest.mark.parametrize("accelerated", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_likelihood_and_the_scores_equal_a_plain_loop(accelerated, monkeypatch):
    rng = np.random.default_rng(0)
    design = three_periods(601, rng)
    data = design.equation(1, design.link_prior(0.5), None, design.blocks(1))
    garch = np.array(equation.GARCH_MEAN + (0,) * 10) + 0.5 * rng.normal(size=(64, 16))
    weights = rng.gamma(2, 0.5, (64, 2)) * (rng.random((64, 2)) < 0.8)
    signs, profiles = rng.integers(5, size=(64, 2)), rng.integers(len(MULTIPLES), size=(64, 2))
    none = np.zeros((64, 1), int)
    state = ChainState(garch, weights, none, none, 0.0 * none, signs, profiles)

    h, expected = data.presample, []
    for t, (own, sources, there) in enumerate(zip(*design.regressors(1), strict=True)):
        period = t // 200
        u = (garch[:, :5] + CONTRASTS[:, period] @ garch[:, 6:].reshape(64, 2, 5)).T
        v, nu = weights * MULTIPLES[profiles, period], 2 + np.exp(u[4])
        spilled = (v * (sources[:2] + (signs / 2 - 1) * sources[2:])).sum(1)
        spilled += v @ ~there * (own[0] + spilled) / (1 + v @ there)
        x = (own[0] + np.tanh(u[3]) * own[1] + spilled) / (1 + v.sum(1))
        persistence, share = special.expit(u[:2])
        h = np.exp(u[2]) * (1 - persistence) + persistence * (share * x + (1 - share) * h)
        expected.append(stats.t.logpdf(np.sqrt(own[2]), nu, scale=np.sqrt(h * (nu - 2) / nu)))

    @compiled
    def value(data, state):
        terms = equation.spillover_term(data, state), equation.shift_path(data, state)
        return equation.log_likelihood(data, state, *terms)

    monkeypatch.setattr(devices, "accelerated", lambda: accelerated)
    actual = value(data, ChainState(*(x.T for x in state)))
    np.testing.assert_allclose(actual, np.sum(expected, 0), atol=0.01, rtol=0)
    draws = sampling.Draws(ChainState(*(x[None] for x in state)), 0, 0, np.ones(3) / 3)
    each = scores.log_densities(design.regressors(1), design.blocks(1), data, draws, 64)
    np.testing.assert_allclose(each, expected, rtol=1e-8)


@pytest.mark.slow
def test_without_data_the_moves_keep_the_prior(monkeypatch):
    monkeypatch.setattr(equation, "log_likelihood", lambda *_: jnp.zeros(sampling.CHAINS))
    flat = moves.sweeps.__wrapped__
    monkeypatch.setattr(sampling, "sweeps", compiled(lambda *arguments: flat(*arguments)))
    design = three_periods(193, np.random.default_rng(0))
    data = design.equation(1, design.link_prior(0.4), None, design.blocks(1))
    rule = sampling.StoppingRule(1.0, 0, draws=400)
    draws = sampling.draw(data, sampling.pilot(data, np.zeros(0, int), 0), (0,), rule)

    assert_mean(draws.linked.mean(1), 0.4)
    assert_mean(draws.changed.mean(1), 0.4 * 2 / 3)
    weights = np.stack([x.state.weights for x in draws.periods], -1)
    assert np.array_equal(weights[..., 0, 0], weights[..., 0, 1])
    for power, moment in ((1, 1.0), (2, 1.5)):
        expected = 0.4 * moment * data.profile_prior @ MULTIPLES**power
        assert_mean((weights**power).mean(1).reshape(64, -1), expected.ravel())
    garch = [x.state.garch_params for x in draws.periods]
    assert_mean(((garch[0] - garch[2]) ** 2).mean(1), 2 * (SD / 2) ** 2)
