"""`Prior.unit_free` does not depend on the data's units, and is normalised."""

import numpy as np
import plain
import pytest
from scipy import stats

import eccc_jax as ej

PRIOR = ej.Prior.unit_free()
Y = np.random.default_rng(0).normal(size=(200, 3))
FULL = ej.Model(
    ej.VAR(1), ej.GARCH(spillovers=True, asymmetric=True), ej.DCC(), ej.StudentT(), PRIOR
)


def test_it_moves_with_the_units_of_each_column():
    model = ej.Model(FULL.mean, ej.GARCH(spillovers=True, het=["y3"]), prior=PRIOR)
    densities = []
    for target in map(model.bind, (Y, Y * [5, 0.01, 100])):
        scales = [p.scale for p in target.parameters.free]
        densities.append(target.log_prior(plain.typical(target)) + np.log(scales).sum())
    assert densities[0] == pytest.approx(densities[1], abs=1e-9)


def test_own_persistence_costs_as_much_as_borrowed():
    target = FULL.bind(Y[:, :2] * [1, 7])
    own = plain.typical(target) | {"B[y1,y1]": 0.8, "B[y1,y2]": 0.0}
    ratio = (target.columns.spread["y1"] / target.columns.spread["y2"]) ** 2
    borrowed = own | {"B[y1,y1]": 0.4, "B[y1,y2]": 0.4 * ratio}
    assert target.log_prior(own) == pytest.approx(target.log_prior(borrowed), abs=1e-12)


@pytest.mark.parametrize(
    ("n", "asymmetric", "zeros"),
    [(1, True, []), (2, False, []), (2, True, ["A", "G", "B"]), (2, True, [])],
)
def test_its_constant_is_the_chance_that_plain_draws_are_stationary(n, asymmetric, zeros):
    """In standard units, B and A are exponential; with G, A and A + G are, at half the rate."""
    model = ej.Model(ej.VAR(constant=False), ej.GARCH(1, 1, True, asymmetric), prior=PRIOR)
    target = model.restrict([f"{key}[y1,y2]" for key in zeros]).bind(Y[:, :n] * [3, 0.1][:n])
    terms, cells = 2 + asymmetric, np.ones((n, n))
    cells[0, 1:] = not zeros
    persistence = np.random.default_rng(1).gamma(terms, 1 / 2.5, (400_000, n, n)) * cells
    stationary = np.abs(np.linalg.eigvals(persistence)).max(1) < 1
    expected = np.log(stationary.mean()) + cells.sum() * np.log(4**asymmetric / 2.5**terms)
    expected += n * np.log(np.pi / 2) / 2 + (n - 1) * np.log(2)
    expected += np.log([p.scale for p in target.parameters.free]).sum()
    error = np.hypot(stats.sem(stationary) / stationary.mean(), target.prior_constant.se)
    assert target.prior_constant.value == pytest.approx(expected, abs=4 * error)


def test_it_is_saved_as_itself(tmp_path):
    FULL.at(plain.typical(FULL.bind(Y)), Y).save(tmp_path / "fit.nc")
    assert ej.load(tmp_path / "fit.nc").model.prior == PRIOR != ej.Prior.diffuse()
