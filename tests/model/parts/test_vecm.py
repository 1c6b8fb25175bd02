"""The error-correction mean, against statsmodels, urca, closed forms and plain loops."""

import dataclasses
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from pages import Page
from scipy import stats

import eccc_jax as ej
from eccc_jax.analysis.spillovers.noncausality import direct
from eccc_jax.cli import main, parser
from eccc_jax.cli.messages import in_flags
from eccc_jax.cli.models import build_model
from eccc_jax.model.cointegration import trace_p_values

BASIS = {"spot": 1, "future": -1}
SERIES = list(BASIS)
CONSTANT = ej.GARCH(arch=0, garch=0)
ADJUSTMENTS = ["adjustment[spot]", "adjustment[future]"]
LAGS = [f"ar1[{y},{x}]" for y in SERIES for x in SERIES]

# From statsmodels 0.15.0: its VAR with the basis as a regressor, and its VECM with "co" and "ci".
GIVEN = {
    "relation": [1, -1],
    "adjustment": [-0.157030143284, 0.0448727646193],
    "errors": [0.0373912414587, 0.0411280165952],
    "short_run": [-0.127420996986, 0.220876728717, 0.00865923773347, -0.00669085805958],
    "log_likelihood": -2344.48587568,
    "level": [465.909862912, 466.897806657],
    "hedge": [0.761379393843, 0.909015203328, 0.969171459801],
    "covariance": [[23.1372531276, 23.0076647092], [23.0076647092, 23.7395194385]],
}
ESTIMATED = {
    "relation": [1, -0.995084523446],
    "adjustment": [-0.160768183046, 0.0413699623624],
    "errors": [0.0375035031206, 0.0412703381826],
    "short_run": [-0.12556972875, 0.219103758661, 0.0100921757934, -0.00862900720382],
    "log_likelihood": -2344.3829746,
    "level": [465.889466725, 466.932724134],
    "hedge": [0.760977422269, 0.90712573545, 0.965328578027],
    "covariance": [[23.0354981755, 22.9986946], [22.9986946, 23.8247319343]],
}
NO_DRIFT = {
    "relation": [1, -0.995086141622],
    "adjustment": [-0.160741908957, 0.0414020664648],
    "errors": [0.0375035379383, 0.0412704863738],
    "short_run": [-0.125565384378, 0.219125917741, 0.010097708482, -0.00860176559745],
    "log_likelihood": -2344.3973238,
    "level": [465.77552358, 466.815599229],
    "hedge": [0.760979069514, 0.907134480113, 0.965334973246],
    "covariance": [[23.0372339491, 23.0003427869], [23.0003427869, 23.8262814715]],
}


def terms_of(target):
    """The error-correction term before each of the target's dates, and after the last."""
    return target.relation.terms(target.modelled_returns)[target.mean.lags :]


@pytest.fixture(scope="module")
def prices():
    shocks = np.random.default_rng(404).standard_normal((1000, 2)) @ [[1, 0.9], [0, 0.6]]
    speed, lagged = np.array([-0.15, 0.05]), np.array([[-0.1, 0.2], [0.05, -0.05]])
    p = np.tile([460.0, 461.0], (1000, 1))
    for t in range(2, 1000):
        gap = p[t - 1, 0] - p[t - 1, 1] + 1
        p[t] = p[t - 1] + speed * gap + lagged @ (p[t - 1] - p[t - 2]) + shocks[t]
    return pd.DataFrame(p, columns=SERIES)


@pytest.fixture(scope="module")
def y(prices):
    return prices.diff().dropna()


@pytest.fixture(scope="module")
def three(y):
    """The pair, and a random walk that has nothing to do with it."""
    return y.assign(other=np.random.default_rng(1).standard_normal(len(y)))


@pytest.fixture(scope="module")
def fit(y):
    return homoskedastic().fit(y)


def homoskedastic(relation=None, constant=True):
    return ej.Model(ej.VECM(relation, 1, constant), CONSTANT)


def walks(seed, rows=500):
    return pd.DataFrame(np.random.default_rng(seed).standard_normal((rows, 2)), columns=SERIES)


@pytest.mark.parametrize(
    ("model", "peer"),
    [
        (homoskedastic(BASIS), GIVEN),
        (homoskedastic(), ESTIMATED),
        pytest.param(homoskedastic(constant=False), NO_DRIFT, marks=pytest.mark.slow),
    ],
    ids=["given", "estimated", "no drift"],
)
def test_estimates_and_forecasts_are_those_of_statsmodels(model, peer, y, prices):
    fit = model.fit(y)
    ahead = fit.forecast(20, seed=0)
    found = {
        "relation": fit.params[["relation[spot]", "relation[future]"]],
        "adjustment": fit.params[ADJUSTMENTS],
        "errors": fit.std_errors[ADJUSTMENTS],
        "short_run": fit.params[LAGS],
        "log_likelihood": fit.log_likelihood,
        "level": prices.iloc[-1] + ahead.mean.sum(),
        "hedge": ahead.hedge_ratios("future")["spot"][[1, 5, 20]],
        "covariance": ahead._covariance(ahead._every, cumulative=True)[-1],
    }
    for name, values in peer.items():
        np.testing.assert_allclose(found[name], values, rtol=0, atol=1e-5, err_msg=name)


def test_trace_statistics_and_centres_are_those_of_urca(y, prices):
    """The figures without drift are from R's urca 1.3.4, and the others from statsmodels."""
    drifting = homoskedastic().bind(y).relation.test.table["statistic"]
    np.testing.assert_allclose(drifting, [88.6022625981, 3.38139463966])
    for relation, constant in ((None, -1.27711076646), (BASIS, 0.960435991883)):
        target = homoskedastic(relation, constant=False).bind(y)
        levels = prices @ target.relation.weights + constant
        np.testing.assert_allclose(terms_of(target), levels[1:], atol=1e-7)
    trace = homoskedastic(constant=False).bind(y).relation.test.table["statistic"]
    np.testing.assert_allclose(trace, [88.6325753827, 3.41009306875])


@pytest.mark.slow
def test_fixing_the_relation_costs_the_likelihood_that_it_does_in_urca(y):
    free, given = (homoskedastic(relation, constant=False).fit(y) for relation in (None, BASIS))
    ratio = 2 * (free.log_likelihood - given.log_likelihood)
    assert ratio == pytest.approx(0.205663356949, abs=1e-6)
    assert free.point.size - given.point.size == 1
    np.testing.assert_allclose(
        given.params[ADJUSTMENTS], [-0.157003903327, 0.0449047898008], atol=1e-6
    )


def test_p_values_agree_with_published_critical_values():
    """These are the 5% points of MacKinnon, Haug and Michelis (1999), for a restricted constant."""
    points = np.array([9.164546, 20.26184, 35.19275, 54.07904])
    np.testing.assert_allclose(trace_p_values(points, np.arange(1, 5), False), 0.05, atol=0.002)


@pytest.mark.parametrize("constant", [True, False])
@pytest.mark.parametrize("relation", [BASIS, None])
def test_random_walks_pass_for_cointegrated_at_the_nominal_rate(relation, constant):
    mean, count = ej.VECM(relation, 1, constant), 200
    tests = [mean.find_relation(walks(k), tuple(SERIES)).test for k in range(count)]
    p_values = np.array([test.with_lags(1)["p_value"][0] for test in tests])
    assert stats.kstest(p_values, "uniform").pvalue > 0.001
    assert stats.binomtest(int((p_values < 0.05).sum()), count, 0.05).pvalue > 0.001


def noisy_walks(seed):
    """The basis is a random walk, which is seen through noise of twice its step."""
    future, step, noise = np.random.default_rng(seed).standard_normal((3, 1000))
    basis = 0.2 * (step + 2 * np.diff(noise, prepend=0))
    return pd.DataFrame({"spot": future + basis, "future": future})


@pytest.mark.parametrize("relation", [BASIS, None])
def test_noise_in_the_prices_does_not_pass_for_cointegration(relation):
    tests = [ej.VECM(relation).find_relation(noisy_walks(k), tuple(SERIES)).test for k in range(40)]
    assert sum(test.with_lags(0)["p_value"][0] < 0.05 for test in tests) > 20
    passed = sum(test.table["p_value"][0] < 0.05 for test in tests)
    assert stats.binomtest(passed, len(tests), 0.05).pvalue > 0.001


def test_a_given_relation_gets_the_dickey_fuller_regression_that_aic_prefers():
    data = noisy_walks(0)
    change = data["spot"] - data["future"]

    def misfit(lags, first, level=True):
        x = pd.DataFrame({k: change.shift(k) for k in range(1, lags + 1)}, change.index)
        x = x.assign(one=1.0, level=level * change.cumsum().shift(fill_value=0))[first:]
        errors = change[first:] - x @ np.linalg.lstsq(x, change[first:])[0]
        return len(x) * np.log(errors @ errors)

    best = np.argmin([misfit(lags, 20) + 2 * lags for lags in range(21)])
    found = ej.VECM(BASIS).find_relation(data, tuple(SERIES)).test.table.loc[0]
    assert found["lags"] == best > 2
    assert found["statistic"] == pytest.approx(misfit(best, best, False) - misfit(best, best))
    assert ej.VECM(BASIS, 25).find_relation(data, tuple(SERIES)).test.table["lags"][0] == 25


def test_no_relation_or_a_second_one_is_warned_of(y):
    for mean, data in ((ej.VECM(), walks(0)), (ej.VECM({"spot": 1, "future": 1}), y)):
        with pytest.warns(ej.DataWarning, match="no cointegration"):
            ej.Model(mean).bind(data)
    noise = np.diff(np.random.default_rng(2).standard_normal(len(y) + 1))
    with pytest.warns(ej.DataWarning, match="more than one cointegrating relation"):
        ej.Model(ej.VECM()).bind(y.assign(far=y["future"] + noise))


@pytest.mark.slow
def test_the_risk_of_the_basis_over_twenty_days_has_its_closed_form():
    """With the term as a regressor it is four times as large, and that gets a warning."""
    speed, basis = np.array([-0.25, 0.1]), np.array([1.0, -1.0])
    sigma, p = np.array([[1, 0.97], [0.97, 1]]), np.zeros((1201, 2))
    for t, shock in enumerate(np.random.default_rng(0).multivariate_normal([0, 0], sigma, 1200)):
        p[t + 1] = p[t] + speed * (p[t] @ basis) + shock
    deviation = np.sqrt(basis @ sigma @ basis * (1 - 0.65**40) / (1 - 0.65**2))
    right = stats.norm.ppf(0.99) * deviation - (0.65**20 - 1) * (p[-1] @ basis)

    # The constants undo the centring of the term, and the shared model's lags are zero.
    values = dict(zip(ADJUSTMENTS, speed, strict=True)) | dict.fromkeys(LAGS, 0.0)
    for name, constant in zip(SERIES, speed * np.mean(p[1:-1] @ basis), strict=True):
        values |= {f"const[{name}]": constant, f"omega[{name}]": 1.0}
    y = pd.DataFrame(np.diff(p, axis=0), columns=SERIES)
    fit = homoskedastic(BASIS).at(values | {"rho[future,spot]": 0.97}, y)
    ahead = fit.forecast(20, paths=100_000, seed=0)
    error = deviation * np.sqrt(0.01 * 0.99 / 100_000) / stats.norm.pdf(stats.norm.ppf(0.99))
    assert ahead.value_at_risk(0.99, basis).iloc[-1] == pytest.approx(right, abs=4 * error)
    assert basis @ ahead._covariance(ahead._every, cumulative=True)[-1] @ basis == pytest.approx(
        deviation**2
    )


def test_a_regressor_that_is_such_a_term_is_warned_of(y, prices):
    model, basis = ej.Model(ej.VAR(exog=["x"])), prices["spot"] - prices["future"]
    in_money = np.exp(prices["spot"] / 100) - np.exp(prices["future"] / 100)
    for term in (basis.shift(), basis / 100 + 3, basis.shift(2).bfill(), in_money.shift()):
        with pytest.warns(ej.DataWarning, match="'x' is a running sum.*VECM") as caught:
            model.bind(y.assign(x=term))
    assert "--mean vecm" in in_flags(caught[0].message)
    for innocent in (y["spot"].shift(fill_value=0), y.index / 7, walks(3, 1000)["spot"].cumsum()):
        model.bind(y.assign(x=innocent))
    devalued = y.assign(x=1.0 * (y.index >= 500), spot=y["spot"] + 500 * (y.index == 500))
    with pytest.warns(ej.DataWarning) as caught:
        model.bind(devalued)
    assert not any("VECM" in str(x.message) for x in caught)


def test_a_filter_carries_the_term_on_with_the_relation_that_it_had(fit, y, prices):
    later = pd.DataFrame([[3.0, -1.0], [0.5, 0.2]], [1000, 1001], SERIES)
    carried, params = fit.filter(later), fit.params
    weights = params[["relation[spot]", "relation[future]"]].to_numpy()
    levels = pd.concat([prices, prices.iloc[-1] + later.cumsum()]) @ weights
    terms = levels - levels.loc[1:998].mean()
    np.testing.assert_allclose(carried.error_correction(), terms.loc[2:], atol=1e-10)
    assert carried.params.equals(params)

    def mean(term, returns):
        lagged = params[LAGS].to_numpy().reshape(2, 2) @ returns
        return params.filter(like="const").to_numpy() + params[ADJUSTMENTS] * term + lagged

    np.testing.assert_allclose(carried.fitted_means().iloc[-1], mean(terms[1000], later.iloc[0]))
    ahead = carried.forecast(20, seed=0).mean.iloc[0]
    np.testing.assert_allclose(ahead, mean(terms[1001], later.iloc[1]))
    with pytest.warns(ej.DataWarning, match="error-correction term stays off"):
        fit.filter(later.set_axis([1010, 1011]))


def test_held_back_observations_play_no_part(y):
    held = dataclasses.replace(homoskedastic(), hold_back=11).bind(y)
    np.testing.assert_allclose(terms_of(held), terms_of(homoskedastic().bind(y[10:])))


def test_given_values_bring_their_relation_and_a_start_does_not(fit, y):
    model, earlier = fit.model, y[:-5]
    assert model.at(fit.params, earlier).params.equals(fit.params)
    assert model.at(fit.params, y).log_likelihood == pytest.approx(fit.log_likelihood)
    restarted = model.fit(earlier, start=fit.params).params
    np.testing.assert_allclose(restarted, model.fit(earlier).params, atol=1e-5)


def test_it_is_saved_printed_and_counted(fit, y, tmp_path):
    given = homoskedastic(BASIS).fit(y)
    for result in (given, fit):
        result.save(tmp_path / "fit.nc")
        loaded = ej.load(tmp_path / "fit.nc")
        assert loaded.model == result.model and repr(loaded) == repr(result)
    for shown in (repr(fit), str(ej.table(fit))):
        assert "spot - 0.9951 future" in " ".join(shown.split()) and "adjustment[spot]" in shown
    assert fit.aic == pytest.approx(2 * (len(fit.target.names) + 1) - 2 * fit.log_likelihood)
    assert given.aic == pytest.approx(2 * len(given.target.names) - 2 * given.log_likelihood)
    assert fit.cointegration_test(lags=1)["statistic"][0] == pytest.approx(88.6022625981)
    assert list(fit.cointegration_test(lags=3)["lags"]) == [3, 3]


def test_the_term_is_plotted(fit):
    (ax,) = fit.plot("error_correction").axes
    assert "spot - 0.9951 future" in ax.get_title("left")
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), fit.error_correction().reset_index())


def test_causality_in_the_mean_includes_the_adjustment(fit, three):
    tests = fit.spillover_tests()
    joint = fit.wald_test(["ar1[spot,future]", "adjustment[spot]"])
    assert tests.loc[("mean", "future", "spot"), "statistic"] == pytest.approx(joint["statistic"])
    assert list(tests["df"]) == [2, 2]
    target = homoskedastic(BASIS).bind(three)
    assert direct(target, "mean", ["spot"], ["other"]) == ("ar1[other,spot]", "adjustment[other]")
    assert direct(target, "mean", ["other"], ["spot"]) == ("ar1[spot,other]",)
    with pytest.raises(ej.ModelError, match="which of them have a weight"):
        ej.causality(three, model=homoskedastic(), kind="mean")


@pytest.mark.slow
def test_wald_tests_of_three_series_follow_the_weights(three):
    tests = homoskedastic(BASIS).fit(three).spillover_tests()["df"]["mean"]
    assert tests["spot", "other"] == 2 and tests["other", "spot"] == 1
    with pytest.warns(ej.ConvergenceWarning, match="assume that every series has a weight"):
        assert set(homoskedastic().fit(three).spillover_tests()["df"]) == {2}


def test_tests_that_are_not_chi_square_say_so(fit, y):
    with pytest.warns(ej.ConvergenceWarning, match="no cointegration"):
        fit.wald_test(ADJUSTMENTS)
    fit.wald_test(constraints=[(dict.fromkeys(ADJUSTMENTS, 1.0), 0.0)])
    with pytest.raises(ej.ModelError, match="no cointegration"):
        fit.likelihood_ratio_test(fit.model.restrict(ADJUSTMENTS).fit(y))
    with pytest.raises(ej.ModelError, match="different cointegrating relations"):
        fit.likelihood_ratio_test(homoskedastic(BASIS).fit(y))
    with pytest.raises(ej.ModelError, match="estimated before the other parameters"):
        fit.wald_test(fixed={"relation[future]": -1})
    ratio = fit.likelihood_ratio_test(fit.model.restrict(ADJUSTMENTS[1:]).fit(y))
    assert ratio["df"] == 1
    assert ratio["statistic"] == pytest.approx((0.0413699623624 / 0.0412703381826) ** 2, rel=0.01)


def test_roots_are_those_of_the_model_in_levels_without_its_trends():
    rng = np.random.default_rng(0)
    for lags in (0, 1, 2):
        mean, weights = rng.normal(0, 0.3, (3, 3 * lags + 2)), rng.normal(size=3)
        short_run = np.pad(mean[:, 1:-1], ((0, 0), (3, 3)))
        companion = np.eye(3 * lags + 3, k=-3)
        companion[:3] = short_run[:, 3:] - short_run[:, :-3]
        companion[:3, :3] += np.eye(3) + np.outer(mean[:, -1], weights)
        roots = np.linalg.eigvals(companion)
        others = roots[np.argsort(np.abs(roots - 1))[2:]]
        found = ej.VECM(lags=lags).largest_root({"mean": mean, "relation": weights})
        assert found == pytest.approx(np.abs(others).max())


def test_a_gap_that_widens_is_warned_of_and_not_simulated(fit, y):
    widening = {"adjustment[spot]": 0.05, "adjustment[future]": 0.0}
    with pytest.warns(ej.ConvergenceWarning, match="error correction is explosive"):
        wrong = fit.model.restrict(fixed=widening).fit(y)
    with pytest.raises(ej.ModelError, match=r"explosive.*close the gap"):
        fit.model.simulate(wrong.params, 100)
    draws = wrong.target.parameters.arrays(wrong.thetas)
    assert "explosive in 100% of the draws" in fit.model.mean.unit_root_warning(draws)


def test_the_unit_free_prior_does_not_depend_on_the_scale_of_the_relation(y):
    def variances(size):
        mean = ej.VECM({"spot": size, "future": -size}, constant=False)
        return [x.variance for x in ej.Model(mean, prior=ej.Prior.unit_free()).bind(y).priors[:2]]

    np.testing.assert_allclose(variances(1), np.multiply(variances(100), 100**2))


def test_bad_input_is_refused(fit, y, prices):
    with_term = y.assign(x=(prices["spot"] - prices["future"]).shift())
    for message, call in {
        "weights by series": lambda: ej.VECM(1),
        "not zero": lambda: ej.VECM({"spot": 0}),
        "finite number": lambda: ej.VECM({"spot": np.nan}),
        "Did you mean 'future'": lambda: homoskedastic({"spot": 1, "futures": -1}).bind(y),
        "at least two series": lambda: homoskedastic().bind(y["spot"]),
        "has 5 observations": lambda: homoskedastic().bind(y[:5]),
        "collinear": lambda: homoskedastic().bind(y.assign(future=2 * y["spot"])),
        "its own error-correction": lambda: ej.Model(ej.VECM(BASIS, exog="x")).bind(with_term),
        "holds prices": lambda: homoskedastic().bind(prices),
        "lags=40 is too many": lambda: fit.cointegration_test(40),
        "Without data": lambda: fit.model.simulate(fit.params[fit.target.names], 10),
        "give them as": lambda: fit.model.restrict(["relation[future]"]).bind(y),
    }.items():
        with pytest.raises((ej.ModelError, ej.DataError), match=message):
            call()
    plain = ej.Model(variance=CONSTANT).at({"const[spot]": 0, "omega[spot]": 1}, y["spot"])
    for answer in (plain.cointegration_test, lambda: plain.plot("error_correction")):
        with pytest.raises(ej.ModelError, match="no cointegrating relation"):
            answer()


def test_the_commands_options_name_it():
    def mean_of(options):
        return build_model(parser().parse_args(f"fit {options}".split())).mean

    assert mean_of("--mean vecm") == ej.VECM(lags=1)
    assert mean_of("--model bekk --relation spot=1 future=-1") == ej.VECM(BASIS)
    assert mean_of("--mean vecm --lags 2 --no-constant --exog x") == ej.VECM(None, 2, False, "x")
    with pytest.raises(ej.ModelError, match="--relation applies to --mean vecm"):
        mean_of("--mean var --relation spot=1")


@pytest.mark.slow
def test_a_backtest_estimates_each_relation_from_its_own_window(y):
    model, changed = homoskedastic(), y.copy()
    changed.loc[901:, "spot"] += 0.5
    first = ej.backtest(model, y, window=800, refit_every=100)
    with pytest.warns(ej.DataWarning, match="mean of 'spot' is absurd"):  # The basis drifts away.
        second = ej.backtest(model, changed, window=800, refit_every=100)
    assert first.fits.equals(second.fits)
    assert first.value_at_risk.loc[:901].equals(second.value_at_risk.loc[:901])
    assert not first.value_at_risk.loc[902].equals(second.value_at_risk.loc[902])
    alone = model.fit(y[100:900]).filter(y[900:])
    assert first.fits["relation[future]"].iloc[1] == pytest.approx(alone.params["relation[future]"])
    risk = stats.norm.ppf(0.99) * alone.volatility() - alone.fitted_means()
    np.testing.assert_allclose(first.value_at_risk.loc[901:], risk.loc[901:], atol=1e-5)


@pytest.mark.slow
def test_simulated_returns_follow_the_plain_equations():
    """Least squares on a long simulation with two lags and a regressor finds the given values."""
    model = ej.Model(ej.VECM({"future": -2, "spot": 1}, 2, exog={"spot": "x"}), CONSTANT)
    values = {"omega[spot]": 1, "omega[future]": 1, "rho[future,spot]": 0.5}
    names = [name for name in model.bind(_pair_with_x()).names if name not in values]
    values |= dict(zip(names, np.random.default_rng(0).uniform(-0.2, 0.2, len(names)), strict=True))
    values |= {"adjustment[spot]": -0.1, "adjustment[future]": 0.1}
    regressor = pd.DataFrame({"x": np.random.default_rng(1).standard_normal(20_000)})
    data = model.simulate(values, len(regressor), seed=0, regressors=regressor)
    design = {f"ar{k}[{{}},{x}]": data[x].shift(k) for k in (1, 2) for x in SERIES}
    design["adjustment[{}]"] = (data["spot"] - 2 * data["future"]).cumsum().shift()
    x = pd.DataFrame(design | {"beta[{},x]": data["x"], "1": 1.0})[2:]
    errors = np.sqrt(np.diagonal(np.linalg.inv(x.T @ x)))[:-1]
    for series in SERIES:
        right = [values.get(name.format(series), 0.0) for name in x.columns[:-1]]
        assert np.all(np.abs(np.linalg.lstsq(x, data[series][2:])[0][:-1] - right) < 4 * errors)


def _pair_with_x():
    future, noise = walks(0).T.to_numpy()
    spot = 2 * future + np.diff(noise, prepend=0)
    return pd.DataFrame({"spot": spot, "future": future, "x": walks(1)["spot"]})


@pytest.mark.slow
def test_from_the_command_to_a_report(tmp_path, capsys):
    path, data = tmp_path / "fit.nc", "--ecb AUD NZD --start 2014 --end 2019"
    command = f"fit {data} --model ccc --mean vecm --method two-step --format json --save {path}"
    assert main(command.split()) == 0
    printed, fit = json.loads(capsys.readouterr().out), ej.load(path)
    assert printed["relation"] == {"AUD": 1, "NZD": fit.params["relation[NZD]"]}
    assert printed["cointegration_p_value"] == fit.cointegration_test()["p_value"][0]
    text = Page(fit, tmp_path).text
    assert "estimated first by Johansen's method" in text and "Trace tests" in text


@pytest.mark.parametrize(
    ("parts", "method"),
    [
        pytest.param({"variance": ej.BEKK("diagonal")}, "joint", marks=pytest.mark.slow),
        pytest.param(
            {"variance": ej.EGARCH(), "correlation": ej.DCC()}, "two-step", marks=pytest.mark.long
        ),
        pytest.param(
            {"variance": ej.GARCH(asymmetric=True), "errors": ej.StudentT()},
            "joint",
            marks=pytest.mark.long,
        ),
    ],
    ids=["bekk", "egarch", "gjr"],
)
def test_with_any_variance_it_is_the_model_with_the_term_as_a_regressor(parts, method):
    """That holds in the sample. Ahead of it, the moments are those of the simulated paths."""
    y = ej.datasets.ecb_returns(["AUD", "NZD"], "2014", "2019")
    term = (y["AUD"] - y["NZD"]).cumsum().shift(fill_value=0)
    with warnings.catch_warnings(action="ignore"):
        fit = ej.Model(ej.VECM({"AUD": 1, "NZD": -1}), **parts).fit(y, method=method)
        plain = ej.Model(ej.VAR(exog="z"), **parts).fit(
            y.assign(z=term - term.mean()), method=method
        )
    free = fit.target.names
    np.testing.assert_allclose(fit.params[free], plain.params, atol=1e-4)
    np.testing.assert_allclose(fit.std_errors[free], plain.std_errors, rtol=0.01)
    ahead = fit.forecast(60, seed=0)
    basis = ahead.paths.to_numpy().sum(1) @ [1, -1]
    error = basis.std() / np.sqrt(len(basis))
    assert basis.mean() == pytest.approx(ahead.mean.sum() @ [1, -1], abs=4 * error)
    squares = (basis - basis.mean()) ** 2
    variance = ahead._covariance(ahead._every, cumulative=True)[-1] @ [1, -1] @ [1, -1]
    assert squares.mean() == pytest.approx(variance, abs=4 * squares.std() / np.sqrt(len(basis)))


@pytest.mark.long
def test_a_study_in_the_mean_finds_the_series_that_leads(y, tmp_path):
    """Under a wide prior, the posterior of the adjustments is that of least squares."""
    model = dataclasses.replace(homoskedastic(), prior=ej.Prior.unit_free())
    study = ej.causality(y, model=model, kind="mean", seed=0)
    assert study.table.index[0] == "future -> spot only"
    posterior = study.posteriors["both ways"]
    found = posterior.summary().loc[ADJUSTMENTS]
    assert np.all(np.abs(found["mean"] - ESTIMATED["adjustment"]) < 4 * found["mcse"] + 0.001)
    np.testing.assert_allclose(found["sd"], ESTIMATED["errors"], rtol=0.1)
    ratios = posterior.forecast(20, seed=0).hedge_ratios("future")["spot"][[1, 5, 20]]
    np.testing.assert_allclose(ratios, ESTIMATED["hedge"], atol=0.01)
    study.save(tmp_path / "study.nc")
    assert ej.load(tmp_path / "study.nc").table.equals(study.table)
    given = dataclasses.replace(model, mean=ej.VECM(BASIS, 1)).sample(y, seed=0)
    with pytest.warns(ej.DataWarning, match="'estimated' takes as known"):
        ej.compare({"given": given, "estimated": posterior})
