"""Posteriors and evidence against other software, and against themselves over seeds."""

import numpy as np
import pandas as pd
import pytest
from reference_posteriors import DCC, DCC_CRITERIA, ECCC

import eccc_jax as ej


def largest_gap(posterior, moments):
    """Return the largest gap between the means, in the reference's standard deviations."""
    mean, sd = pd.DataFrame(moments).to_numpy()
    return np.abs((posterior.summary()["mean"][list(moments)] - mean) / sd).max()


def largest_sd_error(posterior, moments):
    """Return the largest error of a standard deviation, as a share of the reference's."""
    _, sd = pd.DataFrame(moments).to_numpy()
    return np.abs(posterior.summary()["sd"][list(moments)] / sd - 1).max()


@pytest.mark.parametrize("name", ECCC)
def test_the_four_models_of_the_study(study, name):
    posterior, case = study.posteriors[name], ECCC[name]
    summary = posterior.summary()
    assert posterior.converged
    assert list(summary.index) == list(case["moments"])
    assert largest_gap(posterior, case["moments"]) < 0.1
    assert largest_sd_error(posterior, case["moments"]) < 0.15
    for method in ("chib-jeliazkov", "bridge"):
        assert posterior.evidence(method).value == pytest.approx(case["log_evidence"], abs=0.1)


def test_the_far_corner_of_the_ridge_is_visited(posterior):
    """About a hundredth of the mass, with B[GBP,GBP] near 0.94, makes most of this variance."""
    squares = (posterior.draws["omega[USD]"] - posterior.draws["omega[USD]"].mean()) ** 2
    _, sd = ECCC["both ways"]["moments"]["omega[USD]"]
    assert squares.mean() == pytest.approx(sd**2, abs=4 * squares.groupby("chain").mean().sem())


@pytest.mark.long
def test_every_sd_is_right_on_twenty_seeds_and_its_error_is_honest(paper):
    moments, rows = ECCC["both ways"]["moments"], []
    for seed in range(100, 120):
        posterior = ej.eccc().sample(paper, seed=seed)
        assert largest_sd_error(posterior, moments) < 0.15
        rows.append(posterior.summary().loc["omega[USD]", ["sd", "mcse_sd"]])
    sd, errors = np.array(rows, float).T
    assert 0.5 < sd.std(ddof=1) / errors.mean() < 2


@pytest.mark.long
@pytest.mark.parametrize("name", ECCC)
def test_ten_seeds_agree_within_the_reported_error(paper, name):
    case, evidences = ECCC[name], []
    for seed in range(1, 11):
        posterior = ej.eccc().restrict(zero=case["zero"]).sample(paper, seed=seed)
        assert largest_gap(posterior, case["moments"]) < 0.1
        assert largest_sd_error(posterior, case["moments"]) < 0.15
        evidences.append((posterior.evidence().value, posterior.evidence().se))
    values, errors = np.transpose(evidences)
    assert np.abs(values - case["log_evidence"]).max() < 0.1
    assert 0.5 < values.std(ddof=1) / errors.mean() < 2


@pytest.mark.long
@pytest.mark.parametrize(
    ("columns", "start", "end", "lags"),
    [
        (["SEK", "NOK"], "2008-08-15", "2013-12-31", 1),
        (["AUD", "NZD"], "2019-08-15", "2024-12-31", 1),
        (["PLN", "HUF"], "2002-01-01", "2004-12-31", 2),
        (["USD", "JPY"], "1999-01-01", "2014-12-31", 0),
        (["GBP", "USD", "JPY"], "2008-08-15", "2013-12-31", 1),
        (["CAD", "AUD", "NZD"], "2008-08-15", "2013-12-31", 1),
    ],
)
def test_seeds_agree_on_other_data(columns, start, end, lags):
    y = ej.datasets.ecb_returns(columns, start, end)
    posteriors = [ej.eccc(lags).sample(y, seed=seed) for seed in range(3)]
    means = np.array([posterior.summary()["mean"] for posterior in posteriors])
    assert (np.ptp(means, axis=0) < 0.2 * posteriors[0].summary()["sd"]).all()
    evidences = [posterior.evidence() for posterior in posteriors]
    assert np.ptp([e.value for e in evidences]) < min(0.3, 6 * max(e.se for e in evidences))


@pytest.mark.slow
def test_bayesdccgarch(public_data):
    model = ej.Model(
        ej.VAR(constant=False),
        ej.GARCH(start="unconditional"),
        ej.DCC(target="sample"),
        ej.StudentT(skew=True),
        ej.Prior.diffuse(max_persistence=0.989),
    )
    posterior = model.sample(pd.read_csv(public_data / "DaxCacNik.txt", sep=r"\s+"), seed=0)
    assert largest_gap(posterior, DCC) < 0.2
    assert posterior.criteria().to_dict() == pytest.approx(DCC_CRITERIA, abs=1.5)


@pytest.mark.long
@pytest.mark.parametrize("name", ECCC)
def test_nuts(paper, name):
    case = ECCC[name]
    posterior = ej.eccc().restrict(zero=case["zero"]).sample(paper, seed=0, sampler="nuts")
    errors = posterior.summary().eval("mcse / sd").max()
    assert largest_gap(posterior, case["moments"]) < 4 * errors
    assert posterior.to_arviz().sample_stats["diverging"].mean() < 0.01
    assert posterior.evidence().value == pytest.approx(case["log_evidence"], abs=0.1)
