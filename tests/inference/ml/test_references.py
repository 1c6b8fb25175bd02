"""Published estimates. Figures are [estimate, standard error], from the sources named below."""

import numpy as np
import pandas as pd
import plain
import pytest

import eccc_jax as ej

# Fiorentini, Calzolari and Panattoni (1996); standard errors by Hessian, outer product, sandwich.
FCP = {
    "const[rate]": [-0.00619041, 0.00846212, 0.00843359, 0.00918935],
    "omega[rate]": [0.0107613, 0.00285271, 0.00132298, 0.00649319],
    "A[rate,rate]": [0.153134, 0.0265228, 0.0139737, 0.0535317],
    "B[rate,rate]": [0.805974, 0.0335527, 0.0165604, 0.0724614],
}
# Stata's mgarch ccc, as printed in the frds manual.
CCC = {
    "const[toyota]": [0.0277462, 0.0302805],
    "const[nissan]": [0.0079682, 0.0349351],
    "omega[toyota]": [0.0344153, 0.0109208],
    "A[toyota,toyota]": [0.0666384, 0.0101597],
    "B[toyota,toyota]": [0.9210688, 0.0119214],
    "omega[nissan]": [0.0603765, 0.0178318],
    "A[nissan,nissan]": [0.0851778, 0.0132656],
    "B[nissan,nissan]": [0.9016613, 0.0150494],
    "rho[nissan,toyota]": [0.6512249, 0.0128548],
}
# The Stata manual, mgarch vcc, examples 1 to 3.
VCC_1 = {
    "ar1[toyota,toyota]": [-0.0565643, 0.0335696],
    "ar1[honda,nissan]": [0.054407, 0.0276156],
    "omega[toyota]": [4.38e-06, 1.12e-06],
    "A[toyota,toyota]": [0.0602808, 0.0086799],
    "B[toyota,toyota]": [0.9224689, 0.0110317],
    "omega[nissan]": [6.2e-06, 1.7e-06],
    "A[nissan,nissan]": [0.0774228, 0.0119642],
    "B[nissan,nissan]": [0.9076855, 0.0139339],
    "omega[honda]": [4.99e-06, 1.29e-06],
    "A[honda,honda]": [0.0458673, 0.0072714],
    "B[honda,honda]": [0.9369253, 0.0101755],
    "rho[nissan,toyota]": [0.6643028, 0.0151086],
    "rho[honda,toyota]": [0.7302093, 0.0126361],
    "rho[honda,nissan]": [0.6347321, 0.0159738],
    "corr_a": [0.0277374, 0.0086942],
    "corr_b": [0.8255, 0.0756],
}
VCC_2 = {
    "ar1[honda,nissan]": [0.0175566, 0.0137982],
    "omega[toyota]": [4.42e-06, 1.13e-06],
    "A[toyota,toyota]": [0.0609063, 0.0087784],
    "B[toyota,toyota]": [0.9217031, 0.0111492],
    "omega[nissan]": [6.61e-06, 1.79e-06],
    "A[nissan,nissan]": [0.0806598, 0.0123529],
    "B[nissan,nissan]": [0.9035239, 0.014421],
    "omega[honda]": [5.03e-06, 1.31e-06],
    "A[honda,honda]": [0.0461398, 0.0073048],
    "B[honda,honda]": [0.9366096, 0.0102021],
    "rho[nissan,toyota]": [0.6635251, 0.0150293],
    "rho[honda,toyota]": [0.7299703, 0.0124828],
    "rho[honda,nissan]": [0.6338207, 0.0158681],
    "corr_a": [0.0285319, 0.0092448],
    "corr_b": [0.8113925, 0.0854954],
}
VCC_3 = {
    "omega[toyota]": [4.24e-06, 1.1e-06],
    "A[toyota,toyota]": [0.0797457, 0.0101636],
    "B[toyota,toyota]": [0.9063811, 0.0118214],
    "omega[nissan]": [5.91e-06, 1.47e-06],
    "A[nissan,nissan]": [0.0797457, 0.0101636],
    "B[nissan,nissan]": [0.9063811, 0.0118214],
    "rho[nissan,toyota]": [0.6720055, 0.0162585],
    "corr_a": [0.0343012, 0.0128098],
    "corr_b": [0.7945547, 0.1010671],
}
# The frds manual, two-step GJR-GARCH-DCC.
FRDS = {
    "const[toyota]": 0.034254,
    "const[nissan]": 0.010528,
    "omega[toyota]": 0.028703,
    "A[toyota,toyota]": 0.06296,
    "B[toyota,toyota]": 0.92175,
    "G[toyota,toyota]": 0.012013,
    "omega[nissan]": 0.055129,
    "A[nissan,nissan]": 0.07701,
    "B[nissan,nissan]": 0.90135,
    "G[nissan,nissan]": 0.021814,
    "corr_a": 0.041927,
    "corr_b": 0.897833,
}


@pytest.fixture(scope="module")
def stocks(public_data):
    return pd.read_csv(public_data / "stocks.csv")[["toyota", "nissan", "honda"]]


def assert_as_stata(fit, log_likelihood, tolerance, published):
    estimates, errors = np.transpose(list(published.values()))
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=tolerance)
    np.testing.assert_allclose((fit.params[list(published)] - estimates) / errors, 0, atol=0.15)
    np.testing.assert_allclose(fit.std_errors[list(published)], errors, rtol=0.1)


@pytest.mark.parametrize("method", ["joint", "two-step"])
@pytest.mark.parametrize(("column", "cov"), [(1, "oim"), (2, "opg"), (3, "robust")])
def test_fcp(public_data, method, column, cov):
    fit = ej.Model().fit(pd.read_csv(public_data / "dem2gbp.csv")["rate"], method=method, cov=cov)
    published = pd.DataFrame(FCP).T
    assert fit.log_likelihood == pytest.approx(-1106.6079, abs=1e-4)
    np.testing.assert_allclose(fit.params, published[0], rtol=1e-4)
    np.testing.assert_allclose(fit.std_errors, published[column], rtol=1e-4)


def test_stata_ccc(stocks):
    assert_as_stata(ej.Model().fit(100 * stocks[["toyota", "nissan"]]), -7282.961, 0.002, CCC)


@pytest.mark.slow
def test_stata_vcc_examples_one_and_two(stocks):
    model = ej.Model(ej.VAR(1, constant=False), correlation=ej.VCC())
    full = model.fit(stocks)
    assert_as_stata(full, 17463.92, 0.2, VCC_1)
    others = [name for name in full.params.index if name[:2] == "ar" and name not in VCC_2]
    assert_as_stata(model.restrict(zero=others).fit(stocks), 17455.98, 0.2, VCC_2)


def test_stata_vcc_example_three(stocks):
    equal = [[f"{letter}[toyota,toyota]", f"{letter}[nissan,nissan]"] for letter in "AB"]
    model = ej.Model(ej.VAR(constant=False), correlation=ej.VCC()).restrict(equal=equal)
    assert_as_stata(model.fit(stocks[["toyota", "nissan"]]), 11282.46, 0.2, VCC_3)


@pytest.mark.slow
def test_stata_vcc_example_four_is_recovered():
    model = ej.Model(
        ej.VAR(exog={"acme": "afrelated", "anvil": "afinputs"}),
        ej.GARCH(arch={"acme": 1, "anvil": 2}, garch={"acme": 1}, het={"anvil": "apex"}),
        ej.VCC(),
    ).restrict(zero="const[acme]")
    truth = {
        "const[anvil]": 0.10,
        "beta[acme,afrelated]": 0.97,
        "beta[anvil,afinputs]": -1.02,
        "omega[acme]": 2.13,
        "omega[anvil]": 1.07,
        "het[anvil,apex]": 1.90,
        "A[acme,acme]": 0.095,
        "A[anvil,anvil]": 0.50,
        "A2[anvil,anvil]": 0.28,
        "B[acme,acme]": 0.77,
        "rho[anvil,acme]": -0.66,
        "corr_a": 0.24,
        "corr_b": 0.65,
    }
    values = np.random.default_rng(0).standard_normal((2500, 3))
    regressors = pd.DataFrame(values, columns=["afrelated", "afinputs", "apex"])
    data = plain.simulate(model, truth, 2500, 1, regressors)
    fit = model.fit(data)
    assert set(fit.params.index) == {*truth, "const[acme]"}
    assert fit.wald_test(fixed=truth)["p_value"] > 1e-3
    np.testing.assert_allclose(fit.params[list(truth)], list(truth.values()), rtol=0.4, atol=0.05)

    # A regressor far from zero moves omega by many powers of ten, and nothing else.
    shifted = model.fit(data.assign(apex=data["apex"] + 15))
    assert shifted.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-5)


@pytest.mark.parametrize("target", ["estimated", "sample"])
def test_frds(stocks, target):
    y = 100 * stocks[["toyota", "nissan"]]
    model = ej.Model(
        variance=ej.GARCH(asymmetric=True, start="backcast"), correlation=ej.DCC(target)
    )
    fit = model.fit(y, method="two-step")
    assert fit.log_likelihood == pytest.approx(-7259.035, abs=0.02)
    np.testing.assert_allclose(fit.params[list(FRDS)], list(FRDS.values()), atol=1e-3)
    assert model.at(fit.params, y).log_likelihood == fit.log_likelihood
