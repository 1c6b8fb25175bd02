"""BEKK, EGARCH and asymmetric DCC against R's BEKKs, rugarch and rmgarch, and Python's arch.

Each file of ../shared/reference states its program and conventions.
"""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import eccc_jax as ej

pytestmark = pytest.mark.slow


@pytest.fixture
def case(public_data):
    if not (public_data.parent / "reference").is_dir():
        pytest.skip("the other programs' estimates are not here")

    def read(file, name):
        found = json.loads((public_data.parent / "reference" / file).read_text())["cases"][name]
        source, scaling = found["data"]["file"], found["data"]["scaling"]
        y = pd.read_csv(public_data / source, sep=r"\s+" if source.endswith("txt") else ",")
        y = y[found["data"]["columns"]].reset_index(drop=True)
        y = np.log(y).diff().dropna() if "log prices" in scaling else y
        y *= 100 if "100" in scaling else 1
        return found, y - y.mean() if "sample mean" in scaling else y

    return read


def by_name(arrays, series):
    """BEKKs has the transposes of A, G and B."""
    values = {key: x for key, x in arrays.items() if key.islower()}
    for key in arrays.keys() - values.keys():
        table = pd.DataFrame(arrays[key], series, series)
        cells = (table if key == "C" else table.T).stack()
        values |= {f"{key}[{y},{x}]": value for (y, x), value in cells.items() if value}
    return pd.Series(values)


@pytest.mark.parametrize(
    "name",
    [
        "daxnik2_full",
        *(f"stocks{n}_{form}" for n in "23" for form in ("diagonal", "scalar")),
        *(f"stocks2_full{form}" for form in ("", "_asym_elementwise")),
        *(f"stocks{n}_diagonal_asym_elementwise" for n in "23"),
        *(
            pytest.param(name, marks=pytest.mark.long)
            for name in ("daxcacnik3_full", "stocks3_full", "stocks3_full_asym_elementwise")
        ),
    ],
)
def test_bekk(case, name):
    asymmetric = name.endswith("elementwise")
    found, y = case("bekk_elementwise_asymmetry.json" if asymmetric else "bekk.json", name)
    model = ej.Model(ej.VAR(constant=False), ej.BEKK(found["form"], asymmetric))
    best = found["numpy_with_BEKKs_start" if asymmetric else "best"]
    given = model.at(by_name(best["parameters"], y.columns), y)
    assert given.log_likelihood == pytest.approx(best["log_likelihood"], abs=1e-6)

    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = model.fit(y, cov="opg")
    assert fit.converged and fit.log_likelihood > best["log_likelihood"] - 0.01
    assert all("disagrees with it on whether" in str(warning.message) for warning in caught)
    if name == "daxcacnik3_full":
        assert caught and "C[NIKKEI,NIKKEI]" in fit.boundary
        for known in best["numpy_local_maxima_found"]:
            assert (fit.maxima["log_likelihood"] - known).abs().min() < 0.01
    if errors := best.get("standard_errors_outer_product"):
        expected = by_name(errors, y.columns)
        np.testing.assert_allclose(fit.std_errors[expected.index], expected, rtol=0.02)
    for direction, wald in best.get("numpy_wald_no_spillover", {}).items():
        with warnings.catch_warnings(action="ignore"):  # Only the statistic is compared.
            test = given.spillover_tests().loc["variance", *direction.split(" -> ")]
        assert test["statistic"] == pytest.approx(wald["hessian"], rel=0.01)
    if impulse := best.get("volatility_impulse_response"):
        shock = pd.Series(impulse["z"], y.columns)
        ours = given.impulse_responses(y.index[impulse["row"] - 1], shock).covariance.to_numpy()
        np.testing.assert_allclose(ours[:, [0, 1, 1], [0, 0, 1]], impulse["response"], atol=1e-7)


@pytest.mark.parametrize("program", ["rugarch", "arch"])
@pytest.mark.parametrize("name", ["dem2gbp_egarch", "dem2gbp_egarch_t", "dax_egarch"])
def test_egarch(case, program, name):
    found, y = case("egarch.json", f"{program}_{name}")
    variance = ej.EGARCH(start="first-row" if program == "rugarch" else "backcast")
    errors = ej.StudentT() if name.endswith("_t") else ej.Normal()
    fit = ej.Model(variance=variance, errors=errors).fit(y)
    assert fit.log_likelihood == pytest.approx(found["log_likelihood"], abs=0.01)
    theirs = (
        ["gamma1", "alpha1", "beta1"]
        if program == "rugarch"
        else ["alpha[1]", "gamma[1]", "beta[1]"]
    )
    expected = [found["parameters"][key] for key in theirs]
    np.testing.assert_allclose(fit.params.filter(regex=r"^[AGB]\["), expected, atol=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        "daxcacnik3_adcc",
        "dji2_adcc_egarch",
        "eustock2_adcc",
        "eustock4_adcc_gjr",
        "eustock4_adcc_gjr_t",
        "stocks2_adcc",
        "stocks3_adcc_gjr",
    ],
)
def test_asymmetric_dcc(case, name):
    found, y = case("dcc_adcc.json", name)
    textbook, kind = found["numpy_textbook"], found["variance"]
    garch = ej.GARCH(asymmetric=kind == "gjrGARCH", start="first-row")
    model = ej.Model(
        variance=ej.EGARCH() if kind == "eGARCH" else garch,
        correlation=ej.DCC("sample", asymmetric=True),
        errors=ej.StudentT() if found["errors"] == "mvt" else ej.Normal(),
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = model.fit(y, method="two-step")
    assert fit.converged and len(caught) == (textbook["constraint_value"] > 1 - 1e-6)
    assert fit.log_likelihood == pytest.approx(textbook["log_likelihood"], abs=0.5)
    weights = fit.params[["corr_a", "corr_b", "corr_g"]]
    np.testing.assert_allclose(weights, [textbook[key] for key in "abg"], atol=1e-3)
