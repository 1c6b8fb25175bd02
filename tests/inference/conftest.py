import pytest

import eccc_jax as ej


@pytest.fixture(scope="session")
def paper():
    return ej.datasets.ecb_returns(["GBP", "USD"], "2008-08-15", "2013-12-31")


@pytest.fixture(scope="session")
def study(paper):
    return ej.causality(paper, seed=0)


@pytest.fixture(scope="session")
def posterior(study):
    return study.posteriors["both ways"]
