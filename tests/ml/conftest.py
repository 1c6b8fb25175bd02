import plain
import pytest

import eccc_jax as ej


@pytest.fixture(scope="session")
def truth():
    return {
        "const[a]": 0.05,
        "const[b]": -0.03,
        "omega[a]": 0.1,
        "omega[b]": 0.2,
        "A[a,a]": 0.12,
        "A[b,b]": 0.15,
        "B[a,a]": 0.8,
        "B[b,b]": 0.7,
        "rho[b,a]": 0.5,
        "corr_a": 0.08,
        "corr_b": 0.85,
    }


@pytest.fixture(scope="session")
def dcc():
    return ej.Model(correlation=ej.DCC())


@pytest.fixture(scope="session")
def y(dcc, truth):
    """Nearly all tests use 1,250 rows, so that they share compilations."""
    return plain.simulate(dcc, truth, 1250, seed=0)


@pytest.fixture(scope="session")
def fit(dcc, y):
    return dcc.fit(y)
