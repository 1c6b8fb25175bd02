"""The likelihood against other programs' figures, a plain loop, and its own special cases."""

import jax
import numpy as np
import pandas as pd
import plain
import pytest

import eccc_jax as ej
from eccc_jax.inference.mcmc.space import Space

PAPER = {"start": "2008-08-15", "end": "2013-12-31"}

# Woźniak's R code on ECB returns; theta is in the order of his equation 6.
# fmt: off
WOZNIAK = [
    (2, 1, -2249.792464455,
     [0.003, 0.015, 0.05, 0.02, -0.035, -0.045, 0.003, 0.004, 0.07, 0.03, 0.01, 0.035, 0.6, 0.2,
      0.2, 0.8, 0.48, 9]),
    (2, 1, -2242.884069242,
     [0.002, 0.017, 0.04, 0.02, -0.03, -0.05, 0.0024, 0.0022, 0.056, 0, 0, 0.035, 0.937, 0, 0,
      0.96, 0.49, 9]),
    (3, 2, -3591.731997168,
     [0, 0.01, 0.02, 0.04, 0.02, 0.01, -0.03, -0.05, 0.02, 0, 0.01, -0.02, -0.01, 0, 0.02, 0.01,
      -0.02, 0, 0.03, 0, 0.01, 0.004, 0.005, 0.02, 0.05, 0.01, 0.02, 0.004, 0.04, 0.01, 0.002,
      0.003, 0.07, 0.9, 0.02, 0.03, 0.01, 0.91, 0.02, 0.003, 0.005, 0.86, 0.48, 0.25, 0.6, 7.5]),
]
# fmt: on

# The R package bayesDccGarch 3.0.4, with skewed normal, t and GED errors.
BAYESDCCGARCH = {
    ("ecb", 3): (-3709.490772726, -3595.15876387, -3639.023682668),
    ("ecb", 1): (-1100.975954184, -1090.702194873, -1094.044580825),
    ("dax", 3): (-6999.303008579, -6900.54065073, -6907.843961969),
    ("dax", 1): (-2174.328103314, -2138.127995334, -2143.358721489),
}
SKEWED = (ej.Normal(skew=True), ej.StudentT(skew=True), ej.GED(skew=True))

# The number of series, and the model.
CASES = {
    "default": (2, ej.Model()),
    "one series": (1, ej.Model(ej.VAR(2), ej.GARCH(2, 2, asymmetric=True), ej.DCC(), ej.GED())),
    "no dynamics": (2, ej.Model(ej.VAR(constant=False), ej.GARCH(0, 0), errors=ej.StudentT(5))),
    "lags by equation": (
        2,
        ej.Model(
            ej.VAR(exog={"a": ["x"], "b": ["z"]}),
            ej.GARCH({"a": 1, "b": [1, 3]}, {"a": 2}, het={"b": "z"}, start="backcast"),
            ej.VCC(),
            ej.Normal(skew=True),
        ),
    ),
    "spillovers, sample target": (
        2,
        ej.Model(
            ej.VAR(1, exog="x"),
            ej.GARCH(2, 1, True, True, start="unconditional", het=["x", "z"]),
            ej.DCC("sample"),
            ej.StudentT(skew=True),
            hold_back=5,
        ),
    ),
    "three series": (
        3,
        ej.Model(
            ej.VAR(1),
            ej.GARCH(asymmetric=True, start="zero-shock"),
            ej.DCC(),
            SKEWED[2],
            hold_back=3,
        ),
    ),
    "matrices, CCC": (6, ej.Model(ej.VAR(1), ej.GARCH(1, 1, True, start="unconditional"))),
    "matrices, DCC": (
        7,
        ej.Model(
            ej.VAR(exog="x"), ej.GARCH(2, asymmetric=True, het="z"), ej.DCC("sample"), SKEWED[1]
        ),
    ),
    "matrices, VCC": (6, ej.Model(ej.VAR(), ej.GARCH(start="backcast"), ej.VCC(), SKEWED[2])),
    "few series, many lags": (3, ej.Model(ej.VAR(15), ej.GARCH(1, 2, True), ej.VCC())),
}


def noise(n, regressors=()):
    columns = [*"abcdefg"[:n], *regressors]
    values = np.random.default_rng(1).standard_t(6, (150, len(columns))) + 0.1
    return pd.DataFrame(values, columns=columns)


def evaluate(model, data, changes=()):
    target = model.bind(data)
    return target.log_likelihood(plain.typical(target) | dict(changes))


@pytest.mark.parametrize(("n", "lags", "expected", "theta"), WOZNIAK)
def test_wozniak(n, lags, expected, theta):
    y = ej.datasets.ecb_returns(["GBP", "USD", "JPY"][:n], **PAPER)
    assert ej.eccc(lags).bind(y).log_likelihood(theta) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("kind", range(3), ids=["normal", "t", "ged"])
@pytest.mark.parametrize(("source", "n"), BAYESDCCGARCH)
def test_bayesdccgarch(request, source, n, kind):
    if source == "ecb":
        y, omega = ej.datasets.ecb_returns(["GBP", "USD", "JPY"], **PAPER), [0.003, 0.004, 0.012]
    else:
        file = request.getfixturevalue("public_data") / "DaxCacNik.txt"
        y, omega = pd.read_csv(file, sep=r"\s+").reset_index(drop=True), [0.025, 0.04, 0.035]
    model = ej.Model(
        ej.VAR(constant=False), ej.GARCH(start="unconditional"), ej.DCC("sample"), SKEWED[kind]
    )
    dynamics = [*omega[:n], *[0.06, 0.04, 0.07][:n], *[0.92, 0.93, 0.91][:n]]
    theta = dynamics + [0.035, 0.9] * (n > 1) + [0.9, 1.05, 1.1][:n] + [[], [7], [1.4]][kind]
    value = model.bind(y.iloc[:, :n]).log_likelihood(theta)
    assert value == pytest.approx(BAYESDCCGARCH[source, n][kind], abs=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_against_a_plain_loop_in_any_units(case):
    n, model = CASES[case]
    data = noise(n, model.regressors)
    params = plain.typical(model.bind(data))
    value = evaluate(model, data)
    assert value == pytest.approx(plain.log_likelihood(model, params, data), abs=1e-7)

    count = len(model.bind(data).observations)
    for powers in [-12] * 9, [12] * 9, [-6, 6, 0, 4, -2, 2, -4, 1, 3]:
        units = 10.0 ** np.array(powers[: data.shape[1]])
        jacobian = count * np.log(units[:n]).sum()
        assert evaluate(model, data * units) + jacobian == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {"omega[a]": 0.0},
        {"omega[a]": -1.0},
        {"A[b,a]": -1e-9},
        {"G[a,a]": -0.2},
        {"B[a,a]": 0.99},
        {"B[a,b]": 0.6, "B[b,a]": 0.6},
        {"B[a,a]": 1e300},
        {"corr_a": -0.01},
        {"corr_a": 0.5, "corr_b": 0.5},
        {"skew[b]": 0.0},
        {"nu": 2.0},
        {"const[a]": np.nan},
        {"const[a]": 1e200},
        {"nu": np.inf},
    ],
    ids=str,
)
def test_outside_the_admissible_set(changes):
    n, model = CASES["spillovers, sample target"]
    target = model.bind(noise(n, model.regressors))
    theta = list((plain.typical(target) | changes).values())
    assert target.log_likelihood(theta) == -np.inf


def test_correlations_must_be_positive_definite():
    n, model = CASES["three series"]
    assert evaluate(model, noise(n), {"rho[b,a]": 0.9, "rho[c,a]": 0.9, "rho[c,b]": 0.5}) == -np.inf


def test_jit_vmap_and_grad():
    model, data = ej.Model(correlation=ej.DCC(), errors=ej.StudentT()), noise(2)
    target = model.bind(data)
    theta = np.array(list(plain.typical(target).values()))

    def expected(theta):
        return plain.log_likelihood(model, dict(zip(target.names, theta, strict=True)), data)

    slopes = [(expected(theta + h) - expected(theta - h)) / 2e-6 for h in 1e-6 * np.eye(len(theta))]
    with jax.enable_x64(True):
        batch = np.array([theta, 0.99 * theta, -theta])
        values, gradients = jax.jit(jax.vmap(jax.value_and_grad(target.log_likelihood)))(batch)
        np.testing.assert_allclose(values, [expected(theta), expected(0.99 * theta), -np.inf])
        np.testing.assert_allclose(gradients[0], slopes, rtol=1e-5, atol=1e-5)
    single = jax.jit(jax.grad(target.log_likelihood))(theta.astype(np.float32))
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, slopes, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(
    ("larger", "changes"),
    [
        (ej.Model(correlation=ej.DCC()), {"corr_a": 0, "corr_b": 0}),
        (ej.Model(correlation=ej.VCC()), {"corr_a": 0, "corr_b": 0.7}),
        (ej.Model(errors=ej.GED(skew=True)), {"skew[a]": 1, "skew[b]": 1, "delta": 2}),
        (ej.Model(errors=ej.StudentT(skew=True)), {"skew[a]": 1, "skew[b]": 1, "nu": 1e9}),
        (ej.Model(variance=ej.GARCH(2, spillovers=True, asymmetric=True)), {}),
    ],
    ids=["DCC", "VCC", "skewed GED", "skewed t", "spillovers, lags and asymmetry"],
)
def test_nested_models_agree(larger, changes):
    data = noise(2)
    small, large = ej.Model().bind(data), larger.bind(data)
    params = plain.typical(small)
    value = large.log_likelihood(dict.fromkeys(large.names, 0.0) | params | changes)
    assert value == pytest.approx(small.log_likelihood(params), abs=1e-5)


def test_many_series_call_no_lapack():
    """Batches of its calls from two threads deadlock jax 0.10, and it does not run on a GPU."""
    model = ej.Model(variance=ej.GARCH(spillovers=True), correlation=ej.DCC())
    target = model.bind(np.random.default_rng(0).normal(size=(200, 7)))
    space = Space(target.density, target.transform)
    slope = jax.vmap(jax.grad(space.unconstrained_log_density))
    with jax.enable_x64(True):
        assert "lapack" not in jax.jit(slope).lower(np.zeros((2, len(target.names)))).as_text()
        assert "lapack" in jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(7)).as_text()
