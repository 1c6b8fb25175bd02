"""Comparing models, the spillover study, and the note's own functions."""

import numpy as np
import pandas as pd
import pytest
from reference_posteriors import ECCC
from scipy import special, stats

import eccc_jax as ej
from eccc_jax.analysis.spillovers import noncausality
from eccc_jax.studies.causality.comparison import grade

NO_MEAN = ej.Model(
    ej.VAR(constant=False), ej.GARCH(spillovers=True), prior=ej.Prior.shrinkage(100, 0.1)
)


def simulate(model, series, length, links):
    """Simulate GARCH processes whose only spillovers are `links`."""
    zeros = np.random.default_rng(0).normal(size=(200, len(series)))
    params = dict.fromkeys(model.bind(pd.DataFrame(zeros, columns=list(series))).names, 0.0)
    for x in series:
        params |= {f"omega[{x}]": 0.2, f"A[{x},{x}]": 0.15, f"B[{x},{x}]": 0.6}
    if "nu" in params:
        params["nu"] = 10.0
    return model.simulate(params | links, length, seed=1)


def test_the_table_and_the_verdict(study):
    table = study.table
    exact = np.array([ECCC[name]["log_evidence"] for name in table.index])
    assert list(table.index) == ["both ways", "GBP -> USD only", "none", "USD -> GBP only"]
    np.testing.assert_allclose(table["probability"], special.softmax(exact), atol=0.02)
    np.testing.assert_allclose(table["log_bayes_factor"], exact - exact[0], atol=0.1)
    assert list(table["evidence_against"][2:]) == ["positive", "very strong"]
    assert "both ways between GBP and USD" in study.verdict
    assert "not worth more than a bare mention" in study.verdict
    links = study.links()
    assert links.loc[("GBP", "USD"), "log_bayes_factor"] == pytest.approx(
        exact[0] - exact[3], abs=0.1
    )


def test_kass_and_rafterys_limits():
    words = [grade(np.log(factor)) for factor in (2, 4, 19, 21, 140, 160)]
    assert words[1:] == ["positive", "positive", "strong", "strong", "very strong"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("links", "best", "words"),
    [
        ({"A[y,x]": 0.3}, "x -> y only", "one-way volatility spillover from x to y"),
        ({"A[x,y]": 0.3}, "y -> x only", "one-way volatility spillover from y to x"),
        ({}, "none", "no volatility spillover between x and y"),
    ],
)
def test_it_names_the_direction(links, best, words):
    study = ej.causality(simulate(ej.eccc(), "xy", 1379, links), seed=0)
    assert study.table.index[0] == best
    assert words in study.verdict
    if links:
        cause, effect = best[0], best[5]
        full = study.posteriors["both ways"]
        assert full.kappa_test(cause, effect)["probability"] < 0.05
        assert full.kappa_test(effect, cause)["kappa"] < full.kappa_test(cause, effect)["kappa"]


def test_kappa_is_chi_square_when_the_posterior_is_normal(paper):
    target, rng = ej.eccc(lags=2).bind(paper), np.random.default_rng(0)
    thetas = rng.normal(1, 1, (16_384, len(target.names)))
    test = noncausality.kappa_test(target, thetas, ("GBP",), ("USD",), "mean")
    assert test["kappa"] == pytest.approx(2, abs=0.15)
    assert test["probability"] == pytest.approx(stats.chi2.sf(test["kappa"], 2), abs=0.015)


@pytest.mark.long
def test_granger_causality_in_the_mean():
    study = ej.causality(simulate(ej.eccc(), "xy", 1379, {"ar1[x,y]": 0.2}), kind="mean", seed=0)
    assert "one-way return spillover from y to x" in study.verdict
    assert study.posteriors["both ways"].kappa_test("y", "x", kind="mean")["probability"] < 0.01


@pytest.mark.long
def test_a_chain_through_a_third_series():
    chain = {"A[z,x]": 0.6, "B[y,z]": 0.5, "B[y,y]": 0.1, "B[z,z]": 0.3, "A[x,x]": 0.3}
    y = simulate(NO_MEAN, "xyz", 2500, chain)
    forth = ej.causality(y, ["x"], ["y"], model=NO_MEAN, seed=0)
    assert "favour a volatility spillover from x to y, directly or through z" in forth.verdict
    links = forth.links()
    assert set(links.index[links["favours"] == "link"]) == {("x", "z"), ("z", "y")}
    assert "favour no volatility" in ej.causality(y, ["y"], ["x"], model=NO_MEAN, seed=0).verdict


def test_the_restrictions_are_just_those_that_cut_every_path():
    """(B^k A)[effect, cause] = 0 for all k exactly when one of the sets of zeros holds."""
    rng, series = np.random.default_rng(0), ["y1", "y2", "y3", "y4"]
    target = NO_MEAN.bind(rng.normal(size=(200, 4)))
    sets = noncausality.alternatives(target, "variance", ("y1",), ("y2",)).values()
    outcomes = set()
    for _ in range(500):
        A, B = (rng.random((2, 4, 4)) < 0.3) | np.eye(4, dtype=bool)
        cut = not any((np.linalg.matrix_power(B * 1, k) @ A)[1, 0] for k in range(4))
        zeros = {
            f"{key}[{series[i]},{series[j]}]"
            for key, m in (("A", A), ("B", B))
            for i, j in np.argwhere(~m)
        }
        assert cut == any(set(names) <= zeros for names in sets)
        outcomes.add(cut)
    assert outcomes == {True, False}


def test_compare_refuses_other_observations_and_hold_back_mends_it(paper, posterior):
    later = ej.eccc(hold_back=2).restrict(ECCC["none"]["zero"]).sample(paper, seed=0)
    with pytest.raises(ej.ModelError, match=r"different observations.*hold_back"):
        ej.compare({"one": posterior, "two": later})
    assert later.target.observations.equals(ej.eccc(lags=2).bind(paper).observations)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cause": "GPB", "effect": "USD"}, "Did you mean 'GBP'"),
        ({"cause": "GBP"}, "must each name series"),
        ({"cause": pd.Index(["GBP", "USD"]), "effect": 1}, "no series 1"),
        ({"model": ej.eccc().restrict(["A[USD,GBP]", "B[USD,GBP]"])}, "cannot be tested"),
        ({"model": ej.eccc().restrict(fixed=pd.Series({"A[USD,GBP]": 0.01}))}, "cannot be tested"),
        (
            {"model": ej.eccc().restrict(equal=zip(["A[USD,GBP]"], ["A[GBP,USD]"], strict=True))},
            "tie them",
        ),
        ({"model": ej.Model()}, "spillovers=True"),
        ({"model": ej.eccc(lags=0), "kind": "mean"}, "lags=1"),
    ],
)
def test_a_study_that_makes_no_sense_is_refused(paper, options, message):
    with pytest.raises(ej.ModelError, match=message):
        ej.causality(paper, **options)


@pytest.mark.slow
def test_the_notes_functions(paper, study):
    draws, zero = study.posteriors["none"].draws, ECCC["none"]["zero"]
    mask, start, sigma = draws.columns.isin(zero) * 1, draws.mean(), draws.cov() / 5
    run = ej.compat.MH(30_000, paper, start, sigma, 1, mask, print_iterations=None, seed=0)
    assert run["THETA"].shape == (30_000, 18)
    assert not run["THETA"][:, mask == 1].any()
    assert 0 < run["rejections"].mean() < 0.5
    target = ej.eccc().restrict(zero).bind(paper)
    assert run["KERNEL"][-1] == pytest.approx(target.log_density(run["THETA"][-1, mask == 0]))
    assert run["PRIOR"][-1] == pytest.approx(target.log_prior(run["THETA"][-1, mask == 0]))
    given = run["THETA"], run["KERNEL"], run["rejections"], paper, mask
    # The chain began at the mean, so with short steps its first draws swamp the numerator.
    with pytest.warns(ej.ConvergenceWarning, match="returned is that of bridge sampling"):
        value = ej.compat.ml_cj2001(*given, sigma, seed=0)
    assert value == pytest.approx(ECCC["none"]["log_evidence"], abs=0.2)

    # R's way: nu before rho, positions from 1, and no entries for restricted parameters.
    order = [*np.flatnonzero(mask == 0)[:-2], 17, 16]
    start, sigma = start.to_numpy()[order], sigma.to_numpy()[np.ix_(order, order)]
    positions = np.flatnonzero(mask) + 1
    short = ej.compat.MH(
        50, paper, start, sigma, 1, positions, print_iterations=0, order="R", seed=0
    )
    np.testing.assert_array_equal(short["THETA"], run["THETA"][:50, order])


@pytest.mark.filterwarnings("ignore::eccc_jax.ConvergenceWarning")
def test_the_notes_estimator_reads_the_prior_from_the_kernel(paper, posterior):
    start, sigma = posterior.draws.mean(), posterior.draws.cov() / 20
    run = ej.compat.MH(400, paper, start, sigma, hyper_parameters=(7, 0.4), seed=0)
    given = {"mcmc": run["THETA"], "data": paper, "sigma0": sigma, "den": 500, "seed": 0}
    told = ej.compat.ml_cj2001(kernel=run["KERNEL"], hyper_parameters=(7, 0.4), **given)
    assert ej.compat.ml_cj2001(kernel=run["KERNEL"], **given) == pytest.approx(told, abs=1e-4)
    with pytest.raises(ej.ModelError, match="give hyper_parameters"):
        ej.compat.ml_cj2001(kernel=run["KERNEL"][::-1], **given)
