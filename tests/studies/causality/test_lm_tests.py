import numpy as np
import pandas as pd
import pytest
from cases import assert_mean
from panels import A_INTO_B, panel
from scipy import stats

import eccc_jax as ej
from eccc_jax.studies.causality import lm_tests
from eccc_jax.studies.causality.lm_tests import at_margins

REFERENCES = {
    "toyota_nissan": (
        "stocks.csv",
        {
            "toyota": (
                [0.0285416545187, 0.070335702927, 0.920467905185],
                0.62734695008,
                0.978488873345,
            ),
            "nissan": (
                [0.0592212013522, 0.0932365084302, 0.895180267343],
                1.78809950967,
                12.8175436362,
            ),
        },
        [4, 2.41544645975, 0.659837650637, 13.7960325095, 0.00797531100309],
    ),
    "toyota_nissan_honda": (
        "stocks.csv",
        {
            "toyota": (
                [0.0285416545187, 0.070335702927, 0.920467905185],
                1.63600965515,
                13.4567390838,
            ),
            "nissan": (
                [0.0592212013522, 0.0932365084302, 0.895180267343],
                6.0574830603,
                24.2323058652,
            ),
            "honda": (
                [0.0363422573533, 0.0562530549944, 0.932463344903],
                4.42264218871,
                17.5525040916,
            ),
        },
        [12, 12.1161349042, 0.436398371584, 55.2415490406, 1.63810213312e-07],
    ),
    "DAX_NIKKEI": (
        "DaxCacNik.txt",
        {
            "DAX": (
                [0.0298141054831, 0.090151518555, 0.881172668358],
                0.866964834973,
                0.915148234968,
            ),
            "NIKKEI": (
                [0.0468638715206, 0.0750939460765, 0.902262803836],
                2.13636751243,
                1.60073057208,
            ),
        },
        [4, 3.0033323474, 0.55726789491, 2.51587880705, 0.64179472173],
    ),
    "DAX_FTSE": (
        "downloads/EuStockMarkets.csv",
        {
            "DAX": (
                [0.0476741769486, 0.0686350653313, 0.887294469513],
                0.599868571975,
                0.146893491385,
            ),
            "FTSE": (
                [0.00898319978811, 0.0463292022284, 0.940430147822],
                0.691441942045,
                0.528503891872,
            ),
        },
        [4, 1.29131051402, 0.862848098032, 0.675397383258, 0.954327907169],
    ),
}
"""From R's ccgarch 0.2.3: each series' omega, alpha and beta with its part of the two statistics;
then the degrees of freedom, and each sum with the p-value that takes its parts as independent."""


def demeaned(folder, file, series):
    if file == "DaxCacNik.txt":
        y = pd.read_csv(folder / file, sep=r"\s+")[series]
    else:
        y = pd.read_csv(folder / file)[series]
        y = 100 * (y if file == "stocks.csv" else np.log(y).diff().dropna())
    return (y - y.mean()).reset_index(drop=True)


@pytest.mark.parametrize(
    "name",
    [
        x if x == "toyota_nissan_honda" else pytest.param(x, marks=pytest.mark.slow)
        for x in REFERENCES
    ],
)
def test_they_match_ccgarch(name, public_data):
    file, margins, total = REFERENCES[name]
    y, model = demeaned(public_data, file, list(margins)), ej.Model(ej.VAR(constant=False))
    params = dict.fromkeys(model.bind(y).names, 0.0)
    for x, (values, _, _) in margins.items():
        params |= dict(zip([f"omega[{x}]", f"A[{x},{x}]", f"B[{x},{x}]"], values, strict=True))
    theirs = at_margins(model.at(params, y))
    df, *sums = theirs.iloc[-1][["df", "hafner_herwartz", "nakatani_terasvirta"]]
    as_if_independent = [x for value in sums for x in (value, stats.chi2.sf(value, df))]
    np.testing.assert_allclose([df, *as_if_independent], total, rtol=1e-7)
    received = (
        theirs.groupby("to").last().loc[list(margins), ["hafner_herwartz", "nakatani_terasvirta"]]
    )
    np.testing.assert_allclose(received, [parts for _, *parts in margins.values()], rtol=1e-7)

    # ccgarch's margins are a little short of the maximum, so that ours give nearly its statistics.
    ours = model.fit(y, method="two-step").params.drop(pd.Series(params).filter(like="rho").index)
    assert model.at(params | dict(ours), y).log_likelihood > model.at(params, y).log_likelihood
    np.testing.assert_allclose(ej.spillover_tests(y), theirs, rtol=0.03, atol=0.02)


def test_they_name_the_direction_in_any_units():
    y = panel(A_INTO_B, series="ab")
    tests = ej.spillover_tests(y)
    p = tests.filter(like="_p")
    assert (p.loc["a", "b"] < 1e-3).all() and (p.loc["b", "a"] > 0.01).all()
    pd.testing.assert_frame_equal(ej.spillover_tests(y * [1e-3, 50]), tests, rtol=1e-4)


def test_the_scale_of_the_sum_is_that_of_simulated_statistics():
    random, correlations = np.random.default_rng(0), 0.7 + 0.3 * np.eye(3)
    shared = random.normal(size=(30, 4))
    bases = [np.linalg.qr(shared + 0.5 * random.normal(size=(30, 4))).Q for _ in range(3)]
    x = random.multivariate_normal(np.zeros(3), correlations, (20_000, 30))
    sums = sum(((x[..., i] @ basis) ** 2).sum(1) for i, basis in enumerate(bases))
    scale = lm_tests._scale_of_sum(correlations, bases)
    assert_mean((sums - 12) ** 2, 2 * 12 * scale)
    assert 1.3 < scale < lm_tests._scale_of_sum(correlations, []) == pytest.approx(1 + 2 * 0.7**2)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::eccc_jax.ConvergenceWarning")
def test_the_test_of_all_directions_holds_its_size_for_correlated_series():
    """Taken as independent, the sums reject about 14% and 20% of such samples."""
    count, random = 150, np.random.default_rng(0)
    h, y = (
        np.ones((count, 5)),
        random.multivariate_normal([0] * 5, 0.8 + 0.2 * np.eye(5), (1550, count)),
    )
    for t in range(len(y)):
        y[t] *= np.sqrt(h)
        h = 0.05 + 0.08 * y[t] ** 2 + 0.87 * h
    p = pd.DataFrame([ej.spillover_tests(y[300:, k]).iloc[-1] for k in range(count)])
    assert ((p.filter(like="_p") < 0.05).sum() <= stats.binom.ppf(0.999, count, 0.05)).all()
