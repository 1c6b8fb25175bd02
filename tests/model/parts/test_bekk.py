import numpy as np
import pandas as pd
import plain_parts
import pytest
from cases import assert_mean, named
from scipy import special, stats

import eccc_jax as ej
from eccc_jax.model.parts.variance.bekk import moments

MODEL = ej.Model(ej.VAR(constant=False), ej.BEKK())
TRUTH = {"C[a,a]": 0.3, "C[b,a]": 0.1, "C[b,b]": 0.3}
TRUTH |= named("A", [[0.35, 0.0], [-0.25, 0.3]]) | named("B", [[0.88, 0.0], [0.05, 0.88]])
SIZES = {"C": 0.2, "A": (0.25, 0.1), "G": (0.2, 0.1), "B": (0.9, 0.05), "a": 0.05, "g": 0.04}


@pytest.fixture(scope="module")
def y():
    """Simulate dated returns with a plain loop."""
    (c, a, _, b), h, shocks = plain_parts.bekk_matrices(TRUTH, "ab"), np.eye(2), []
    for z in np.random.default_rng(0).normal(size=(1250, 2)):
        shocks.append(e := np.linalg.cholesky(h) @ z)
        h = c @ c.T + a @ np.outer(e, e) @ a.T + b @ h @ b.T
    return pd.DataFrame(shocks, pd.bdate_range("2001-01-01", periods=len(shocks)), ["a", "b"])


@pytest.fixture(scope="module")
def fit(y):
    return MODEL.fit(y)


@pytest.mark.parametrize(
    ("n", "model"),
    [
        (2, ej.Model(ej.VAR(1), ej.BEKK("full", True, het="x"), errors=ej.StudentT(skew=True))),
        (3, ej.Model(variance=ej.BEKK("diagonal", True, "mean-square"), errors=ej.GED())),
        (2, ej.Model(variance=ej.BEKK("scalar", True))),
        (6, ej.Model(variance=ej.BEKK("full", True, "mean-square", {"y1": "x"}))),
    ],
)
def test_the_likelihood_is_that_of_a_plain_loop(n, model):
    data = pd.DataFrame(np.random.default_rng(n).standard_t(8, (128, n))).add_prefix("y")
    series = list(data)
    data = data.assign(x=np.arange(128) % 5 == 0) if model.regressors else data
    data = data.astype(float)
    params = plain_parts.varied(model.bind(data), SIZES | {"b": 0.9})
    expected = plain_parts.log_likelihood(
        model, params, series, *plain_parts.bekk(model, params, data)
    )
    assert model.at(params, data).log_likelihood == pytest.approx(expected, abs=1e-8)


def test_a_fit_gives_back_the_parameters_and_the_direction(fit):
    assert fit.converged
    np.testing.assert_array_less(
        np.abs(fit.params - fit.params.index.map(TRUTH)), 4 * fit.std_errors
    )
    with pytest.warns(ej.ConvergenceWarning, match="has 1,250 observations"):
        tests = fit.spillover_tests().loc["variance"]
    assert tests.loc[("a", "b"), "p_value"] < 1e-6 < 0.01 < tests.loc[("b", "a"), "p_value"]
    assert tests.loc[("a", "b"), "null"] == "a does not spill into b's variance"
    names = ["A[b,a]", "B[b,a]"]
    values, covariance = fit.params[names], fit.cov_params().loc[names, names]
    assert tests.loc[("a", "b"), "statistic"] == pytest.approx(
        values @ np.linalg.solve(covariance, values)
    )
    assert list(tests["df"]) == [2, 2, 4] and "a's shock into b's variance" in repr(fit)


def test_flipped_signs_are_the_same_model(y, fit):
    flipped = {name: -x if name[0] in "AC" else x for name, x in fit.params.items()}
    pd.testing.assert_series_equal(MODEL.at(flipped, y).params, fit.params)
    restricted = MODEL.restrict(["A[a,a]"], {"C[a,a]": 0.3, "B[b,b]": 0.5}).bind(y).parameters
    bounded = [p.name for p, x in zip(restricted.free, restricted.lower, strict=True) if x == 0]
    assert bounded == ["C[b,b]", "A[b,a]", "B[a,a]"]
    with pytest.raises(ej.ModelError, match="Fix it at the opposite value"):
        MODEL.restrict(fixed={"B[a,a]": -0.9}).bind(y)


def test_fixing_an_entry_at_its_estimate_keeps_the_maximum(y, fit):
    for name in ("A[b,a]", "B[b,b]"):
        restricted = MODEL.restrict(fixed={name: fit.params[name]}).fit(y)
        np.testing.assert_allclose(restricted.params, fit.params, atol=1e-3)


def test_a_null_that_removes_a_whole_matrix_is_on_the_boundary(y, fit):
    without = MODEL.restrict([f"B[{i},{j}]" for i in "ab" for j in "ab"]).fit(y)
    with pytest.warns(ej.ConvergenceWarning, match=r"B\[a,a\] on the boundary"):
        fit.likelihood_ratio_test(without)


def test_a_simulation_keeps_its_order_without_the_restricted_values():
    values = {"C[b,b]": 1.0, "C[a,a]": 1.0, "a": 0.1, "b": 0.8}
    model = ej.Model(MODEL.mean, ej.BEKK("scalar")).restrict(["C[a,b]"])
    assert list(model.simulate(values, 5, seed=0)) == ["b", "a"]


def test_a_singular_constant_is_found_and_named():
    truth = TRUTH | {"C[b,b]": 0.0}
    fits = (MODEL.fit(MODEL.simulate(truth, 1250, seed=seed)) for seed in range(8))
    singular = next(fit for fit in fits if fit.boundary)  # Half of all samples have it so.
    assert singular.converged and singular.boundary == ("C[b,b]",)
    assert singular.params["C[b,b]"] == 0
    assert list(singular.std_errors.index[singular.std_errors.isna()]) == ["C[b,b]"]


def test_paths_forecasts_and_persistence_follow_the_recursion(y):
    given, (c, a, _, b) = MODEL.at(TRUTH, y), plain_parts.bekk_matrices(TRUTH, "ab")
    _, covariances = plain_parts.bekk(MODEL, TRUTH, y)
    np.testing.assert_allclose(given.covariance(), covariances[:-1])
    expected = [covariances[-1]]
    for _ in range(400):
        expected.append(c @ c.T + a @ expected[-1] @ a.T + b @ expected[-1] @ b.T)
    forecast = given.forecast(3, seed=0, paths=20_000)
    np.testing.assert_allclose(forecast.covariance, expected[:3])
    assert forecast.exact.all()
    assert_mean(forecast.paths.to_numpy()[:, 2].prod(1), expected[2][0, 1])
    table = given.persistence()
    np.testing.assert_allclose(table["long_run_variance"], np.diagonal(expected[-1]))
    np.testing.assert_allclose(table["persistence"], 0.35**2 + 0.88**2)

    passed = sum((np.linalg.matrix_power(b, k) @ a) ** 2 for k in range(400)) * (y**2).mean().values
    np.testing.assert_allclose(given.spillovers().shares, 100 * passed / passed.sum(1)[:, None])


def test_an_impulse_response_is_the_difference_of_two_forecasts(y):
    given, date = MODEL.at(TRUTH, y), y.index[700]
    (_, a, _, b), h = plain_parts.bekk_matrices(TRUTH, "ab"), given.covariance()[700].to_numpy()
    change = a @ (np.outer(y.loc[date], y.loc[date]) - h) @ a.T
    occurred = given.impulse_responses(str(date.date()), horizon=2)
    np.testing.assert_allclose(occurred.covariance, [change, a @ change @ a.T + b @ change @ b.T])
    chosen = given.impulse_responses(date, occurred.shock, horizon=2)
    np.testing.assert_allclose(chosen.covariance, occurred.covariance)
    assert len(chosen.plot().axes) == 3
    with pytest.raises(ej.DataError, match="not one row of the data"):
        given.impulse_responses("2001-01")
    with pytest.raises(ej.ModelError, match="Did you mean 'a'"):
        given.impulse_responses(shock={"A": -2})


def test_asymmetric_responses_follow_a_simulation():
    """Approximating E n n' by half of H would give a response of the wrong sign."""
    weights, eye, shock = {"A": 0.15, "G": 0.4, "B": 0.93}, np.eye(2), np.array([-3.0, 0.0])
    z, ends = np.random.default_rng(0).normal(size=(10, 50_000, 2, 1)), []
    for e in (shock[:, None], z[0]):
        h = eye
        for step in range(10):
            e = np.linalg.cholesky(h) @ z[step] if step else e
            n = np.minimum(e, 0)
            h = 0.03 * eye + 0.15**2 * e @ e.mT + 0.4**2 * n @ n.mT + 0.93**2 * h
        ends.append(h.mean(0))
    matrices = {key: x * eye[None] for key, x in weights.items()}
    standard = np.array([[[1.0, 1.0], [0.5, 0.5]]])
    ours = moments.covariance_responses(matrices, 0.03 * eye, standard, eye[None], shock[None], 10)
    np.testing.assert_allclose(ours[0, -1], ends[0] - ends[1], atol=0.02)


def test_a_source_never_enters_a_variance_exactly_when_its_transmissions_vanish():
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(200):
        a, g, b = random.normal(size=(3, 3, 3)) * (random.random((3, 3, 3)) < 0.3)
        shocks, ends = random.normal(size=(8, 3)), []
        for factor in (1, -2):
            h = np.eye(3)
            for e in shocks * [1, factor, 1]:
                h = np.outer(a @ e, a @ e) + np.outer(*[g @ np.minimum(e, 0)] * 2) + b @ h @ b.T
                ends.append(h[0, 0])
        enters = not np.allclose(ends[:8], ends[8:], rtol=1e-12, atol=0)
        passed = moments.transmissions({"A": a[None], "G": g[None], "B": b[None]})
        assert passed[..., 0, 1].any() == enters
        outcomes.add(enters)
    assert len(outcomes) == 2


def stationary(a, g, b):
    kronecker = sum(np.einsum("nij,nkl->nikjl", m, m) for m in (a, g / np.sqrt(2), b))
    return np.abs(np.linalg.eigvals(kronecker.reshape(len(a), 4, 4))).max(1) < 1


@pytest.mark.parametrize("form", ["full", "diagonal"])
def test_the_prior_is_normal_on_the_stationary_half(y, form):
    prior = ej.Prior.shrinkage(lambda2=0.2)
    target = ej.Model(ej.VAR(constant=False), ej.BEKK(form, True), prior=prior).bind(y)
    mask = np.ones((2, 2)) if form == "full" else np.eye(2)
    draws = np.random.default_rng(0).normal(0, np.sqrt(0.2), (3, 40_000, 2, 2)) * mask
    draws *= np.sign(draws[..., :1, :1])
    inside, log_priors = stationary(*draws), []
    for matrices in draws.swapaxes(0, 1)[:100]:
        values = TRUTH | {k: x for key, m in zip("AGB", matrices) for k, x in named(key, m).items()}  # noqa: B905
        theta = np.array([values[name] for name in target.names])
        normal = stats.norm.logpdf(theta, scale=np.where(np.arange(len(theta)) < 3, 10, 0.2**0.5))
        log_priors.append(target.log_prior(theta) - normal.sum() - 5 * np.log(2))
    np.testing.assert_array_equal(np.isfinite(log_priors), inside[:100])
    assert_mean(inside * 1.0, np.exp(-max(log_priors)))


def test_the_unit_free_prior_is_free_of_units(y):
    model, factor = ej.Model(MODEL.mean, MODEL.variance, prior=ej.Prior.unit_free()), 7.0
    before, after = model.bind(y), model.bind(y * [1, factor])
    ratios = np.array([p.scale for p in after.parameters.free])
    ratios /= [p.scale for p in before.parameters.free]
    theta = before.theta(TRUTH)
    shifted = after.log_density(theta * ratios) + np.log(ratios).sum() + len(y) * np.log(factor)
    assert shifted == pytest.approx(before.log_density(theta), abs=1e-7)


def test_what_makes_no_sense_is_refused(y):
    with pytest.raises(ej.ModelError, match="moves the correlations itself"):
        ej.Model(variance=ej.BEKK(), correlation=ej.DCC())
    with pytest.raises(ej.ModelError, match="variances and correlations as one"):
        MODEL.fit(y, method="two-step")
    with pytest.raises(ej.ModelError, match=r"the persistence .* is 1\.1"):
        MODEL.at(TRUTH | {"B[a,a]": 1.0}, y)
    with pytest.raises(ej.ModelError, match=r"a \+ b is 1\.1"):
        ej.Model(variance=ej.BEKK("scalar")).simulate(
            {"const[a]": 0, "C[a,a]": 1, "a": 0.2, "b": 0.9}, 10
        )


@pytest.mark.long
def test_the_evidence_is_that_of_plain_importance_sampling(y):
    """The integrand and the prior's constant are computed here; only the proposal is borrowed."""
    model = MODEL.restrict(["A[a,b]", "B[a,b]"])
    posterior, random, count = model.sample(y, seed=0), np.random.default_rng(1), 40_000
    centre, covariance = posterior.thetas.mean(0), np.cov(posterior.thetas.T)
    proposal = stats.multivariate_t(centre, 1.2 * covariance, df=5, seed=random)
    thetas = proposal.rvs(count)
    c, a, b = np.zeros((3, count, 2, 2))
    for k, m in enumerate((c, a, b)):
        m[:, [0, 1, 1], [0, 0, 1]] = thetas[:, 3 * k : 3 * k + 3]
    inside = stationary(a, 0 * a, b) & (thetas[:, [0, 2, 3, 6]] > 0).all(1)
    c, a, b, e = c[inside], a[inside], b[inside], y.to_numpy()

    h, log_weights = np.tile(e.T @ e / len(e), (len(c), 1, 1)), np.zeros(len(c))
    for (x, z), shock in zip(e, e, strict=True):
        determinant = h[:, 0, 0] * h[:, 1, 1] - h[:, 0, 1] ** 2
        distance = (h[:, 1, 1] * x * x - 2 * h[:, 0, 1] * x * z + h[:, 0, 0] * z * z) / determinant
        log_weights -= np.log(2 * np.pi) + (np.log(determinant) + distance) / 2
        arch = a @ shock
        h = c @ c.mT + arch[:, :, None] * arch[:, None] + b @ h @ b.mT
    kept = thetas[inside]
    log_weights += stats.norm.logpdf(kept, scale=[10] * 3 + [0.1**0.5] * 6).sum(1) + 4 * np.log(2)
    log_weights -= 2 * stats.chi2.logcdf(1 / 0.1, 2) + proposal.logpdf(kept)
    expected = special.logsumexp(log_weights) - np.log(count)
    error = np.sqrt((special.softmax(log_weights) ** 2).sum())
    evidence = posterior.evidence()
    assert posterior.converged and error < 0.05
    assert evidence.value == pytest.approx(expected, abs=4 * np.hypot(error, evidence.se))
    lower, upper = posterior.impulse_responses(shock={"a": -3}).interval(0.999)
    true = MODEL.at(TRUTH, y).impulse_responses(shock={"a": -3}).covariance
    assert ((lower < true) & (true < upper)).all()
