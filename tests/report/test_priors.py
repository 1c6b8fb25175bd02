"""Whatever shows an evidence names its prior."""

import dataclasses

import numpyro.distributions as dist
import pytest

import eccc_jax as ej
from eccc_jax.model.prior import in_words
from eccc_jax.model.target import Target

pytestmark = pytest.mark.filterwarnings("ignore::eccc_jax.ConvergenceWarning")


def test_replaced_distributions_are_named_with_their_arguments():
    given = {
        "nu": dist.Gamma(2, 0.1),
        "A": dist.TruncatedNormal(0, 0.3, low=0),
        "rho": dist.LKJ(2, 3),
    }
    assert in_words(ej.Prior.unit_free(0.99).replace(given)) == (
        "unit-free; persistence below 0.99; Gamma(concentration=2, rate=0.1) for nu; "
        "LeftTruncatedDistribution(base_dist=Normal(loc=0, scale=0.3), low=0) for A; "
        "LKJ(dimension=2, concentration=3) for rho"
    )


def test_each_model_of_a_table_has_its_own_prior(posterior):
    posterior.evidence()
    model = dataclasses.replace(posterior.model, prior=ej.Prior.shrinkage(5, 0.037))
    other = ej.Posterior(Target(model, posterior.target.table), posterior.run, posterior.evidences)
    both = {"first": posterior, "second": other}
    first, second = ej.table(both).sheet().notes[:2]
    assert "0.037 for dynamics" in second
    assert f"Prior: {posterior.model.prior.describe()}" in first
    assert "Prior of second: shrinkage(lambda1=5, lambda2=0.037)." in str(
        ej.table(ej.compare(both))
    )
    assert "0.037" in other.view.output().text


def test_a_study_names_its_prior(study):
    for shown in (study, ej.table(study), ej.table(study.links())):
        assert "Prior: shrinkage(lambda1=100, lambda2=0.1)." in repr(shown)
