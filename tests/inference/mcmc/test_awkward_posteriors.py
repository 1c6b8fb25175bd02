"""Data that breaks other programs, and other combinations of parts."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import distributions as dist
from scipy import special, stats

import eccc_jax as ej


@pytest.mark.long
def test_decimals_sample_as_well_as_percent(paper, posterior):
    """With the prior rescaled too, only the evidence moves, by the Jacobian of the units."""
    rescaled = {"const": dist.Normal(0.0, 0.1), "omega": dist.HalfNormal(1e-3)}
    model = ej.eccc()
    model = ej.Model(
        model.mean, model.variance, errors=model.errors, prior=model.prior.replace(rescaled)
    )
    ours, theirs = model.sample(paper / 100, seed=1).evidence(), posterior.evidence()
    moved = theirs.value + 2 * (len(paper) - 1) * np.log(100)
    assert ours.value == pytest.approx(moved, abs=4 * np.hypot(ours.se, theirs.se))


@pytest.mark.parametrize(
    ("units", "pinched"), [([100, 100], r"omega\[GBP\]"), ([1, 0.01], r"A\[GBP,USD\]")]
)
def test_units_that_make_the_prior_bite_are_named(paper, units, pinched):
    with pytest.warns(ej.DataWarning, match=f"data's units.*{pinched}.*Rescale"):
        assert ej.eccc().sample(paper * units, seed=0).converged


@pytest.mark.long
def test_pure_noise(paper):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=paper.shape), columns=["a", "b"])
    study = ej.causality(noise, seed=0)
    assert study.table.index[0] == "none"
    assert study.posteriors["none"].summary()["mean"]["A[a,a]"] < 0.05


@pytest.mark.long
def test_persistence_next_to_one(paper):
    model = ej.eccc().restrict(["A[USD,GBP]", "B[USD,GBP]", "A[GBP,USD]", "B[GBP,USD]"])
    truth = dict.fromkeys(model.bind(paper).names, 0.0) | {"nu": 8.0}
    for x in paper:
        truth |= {f"omega[{x}]": 0.001, f"A[{x},{x}]": 0.0799, f"B[{x},{x}]": 0.92}
    summary = model.sample(model.simulate(truth, len(paper), seed=0), seed=0).summary()
    assert (np.abs(summary["mean"] - pd.Series(truth)) < 4 * summary["sd"]).all()


@pytest.mark.long
def test_the_day_the_franc_was_set_free():
    y = ej.datasets.ecb_returns(["CHF", "USD"], "2013-01-01").iloc[:1379]
    with pytest.warns(ej.DataWarning, match="CHF.*2015-01-15"):
        posterior = ej.eccc().sample(y, seed=0)
    assert posterior.evidence().se < 0.1


@pytest.mark.long
def test_a_mean_near_a_unit_root_is_flagged(paper):
    levels = paper.assign(USD=paper["USD"].cumsum() - paper["USD"].cumsum().mean())
    with pytest.warns(ej.DataWarning) as caught:
        ej.eccc().sample(levels, seed=0)
    assert any("unit root" in str(warning.message) for warning in caught)


@pytest.mark.long
def test_forty_observations(paper):
    with pytest.warns(ej.DataWarning, match="40"):
        posterior = ej.eccc().sample(paper[:40], seed=0)
    assert posterior.evidence().se < 0.1


COMBINATIONS = {
    "spillovers, GJR, DCC, skew t": (
        ej.Model(
            ej.VAR(), ej.GARCH(spillovers=True, asymmetric=True), ej.DCC(), ej.StudentT(skew=True)
        ),
        ["GBP", "USD"],
    ),
    "regressors, lags, VCC, GED, ties": (
        ej.Model(
            ej.VAR(1, exog={"GBP": ["JPY"]}),
            ej.GARCH(arch={"GBP": 2, "USD": 1}, het=["JPY"], start="backcast"),
            ej.VCC(),
            ej.GED(),
        ).restrict(equal=[["B[GBP,GBP]", "B[USD,USD]"]]),
        ["GBP", "USD", "JPY"],
    ),
    "six series": (
        ej.Model(correlation=ej.DCC("sample")),
        ["GBP", "USD", "JPY", "SEK", "NOK", "CAD"],
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("name", COMBINATIONS)
def test_other_parts_agree_with_importance_sampling_of_the_public_density(name):
    """The check shares nothing with the sampler but the density: it works in theta itself."""
    model, columns = COMBINATIONS[name]
    y = ej.datasets.ecb_returns(columns, "2008-01-01", "2009-12-31")
    posterior, target = model.sample(y, seed=0), model.bind(y)
    draws = posterior.draws[target.names].to_numpy()
    fitted, held_out = draws[: len(draws) // 2], draws[len(draws) // 2 :]
    normal = stats.multivariate_normal(
        fitted.mean(0), np.cov(fitted.T), allow_singular=True, seed=0
    )
    with jax.enable_x64(True):
        density = jax.jit(lambda x: jax.lax.map(target.log_density, x, batch_size=64))
        ours, theirs = (
            np.asarray(density(x)) - normal.logpdf(x) for x in (held_out, normal.rvs(len(held_out)))
        )
    evidence = posterior.evidence()
    # At the true evidence, the two sides of the bridge identity are equal.
    left, right = special.expit(theirs - evidence.value), special.expit(evidence.value - ours)
    error = np.hypot(
        stats.sem(left) / left.mean(),
        stats.sem([x.mean() for x in np.array_split(right, 32)]) / right.mean(),
    )
    assert error < 0.2
    assert abs(np.log(left.mean() / right.mean())) < 4 * np.hypot(error, evidence.se)
