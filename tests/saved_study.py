"""Fixtures for the tests of plots and pages, which need no sampling."""

import pytest
from small_study import FIXTURES

import eccc_jax as ej
from eccc_jax.model.target import Target


@pytest.fixture(scope="session")
def study():
    """A saved study, whose chains are far too short to have converged."""
    with pytest.warns(ej.ConvergenceWarning):
        return ej.load(FIXTURES / "causality.nc")


@pytest.fixture(scope="session")
def names():
    """Invalid mathtext, a name that legends would hide, and markup."""
    return [r"$\a_{$", "_<i>&'\""]


@pytest.fixture(scope="session")
def posterior(study, names):
    """The study's unrestricted posterior, with its series under those names."""
    full = study.posteriors["both ways"]
    target = Target(full.target.model, full.target.table.set_axis(names, axis=1))
    return ej.Posterior(target, full.run)


@pytest.fixture(scope="session")
def estimate(posterior):
    target = posterior.target
    return target.model.at(posterior.draws.iloc[0], target.table)
