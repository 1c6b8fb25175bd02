from itertools import combinations

import numpy as np
import pandas as pd
import plain
import pytest
from cases import CASES, result, returns, spread_draws
from numpy.testing import assert_allclose

import eccc_jax as ej
from eccc_jax.analysis.predictor import Moments
from eccc_jax.analysis.risk import portfolios
from eccc_jax.analysis.risk.hedging import Hedger

# rmgarch 1.4-2 on the Stata manual's stocks, times 100: mu, omega, alpha and beta; then a and b.
MARGINS = {
    "toyota": (0.0403678645724, 0.0284531460463, 0.0703915878498, 0.920453618389),
    "nissan": (0.0184854524883, 0.0588409207368, 0.0929215188479, 0.895595547543),
    "honda": (0.0571746777577, 0.0359749134033, 0.0558434519175, 0.932964808042),
}
A, B = 0.031317410237, 0.888442641871
# ConnectednessApproach 1.0.4 on those covariances: mean, sd, 5%, 95%, effectiveness, p-value.
REFERENCE = {
    "hedge toyota nissan": [0.55927514, 0.11290975, 0.37823291, 0.73455829, 0.47954814],
    "hedge toyota honda": [0.65926857, 0.09489117, 0.51143648, 0.82703488, 0.56352824],
    "hedge nissan toyota": [0.78547938, 0.17497346, 0.55339973, 1.0919514, 0.48204874],
    "hedge nissan honda": [0.6845484, 0.13893402, 0.49606591, 0.95023918, 0.48413019],
    "hedge honda toyota": [0.79015285, 0.12300125, 0.58094444, 0.96233129, 0.58653398],
    "hedge honda nissan": [0.58362214, 0.11162556, 0.40072542, 0.76601874, 0.49807294],
    "weight toyota nissan": [0.70203631, 0.22091413, 0.32146334, 1, 0.04628177, 0.28772473],
    "weight toyota honda": [0.65088738, 0.21432011, 0.23519675, 0.95375105, 0.02767504, 0.52891616],
    "weight nissan toyota": [0.29796369, 0.22091413, 0, 0.67853666, 0.32836506, 0],
    "weight nissan honda": [0.4060128, 0.21087657, 0.04232354, 0.7611158, 0.20816982, 1.7e-07],
    "weight honda toyota": [0.34911262, 0.21432011, 0.04624895, 0.76480325, 0.21403778, 7e-08],
    "weight honda nissan": [0.5939872, 0.21087657, 0.2388842, 0.95767646, 0.09111468, 0.03210923],
}


def rmgarch_covariances(y):
    """Compute covariances as rmgarch starts them: at the mean square, after shocks of 1."""
    mu, omega, alpha, beta = np.transpose(list(MARGINS.values()))
    e = y - mu
    h = [(e**2).mean(0)]
    for shock in e[:-1]:
        h.append(omega + alpha * shock**2 + beta * h[-1])
    u = e / np.sqrt(h)
    q = target = np.cov(u.T)
    for before, variance in zip([np.ones(3), *u[:-1]], h, strict=True):
        q = (1 - A - B) * target + A * np.outer(before, before) + B * q
        scale = np.sqrt(variance / np.diag(q))
        yield q * np.outer(scale, scale)


def covariances(draws):
    """Compute the covariances, (date, draw, 2, 2), with the plain loop."""
    model = CASES["plain"][0]
    return np.stack([plain.filtered(model, x, returns("plain"))[1] for x in draws], axis=1)


def test_the_table_matches_connectedness_approach(public_data):
    y = 100 * pd.read_csv(public_data / "stocks.csv")[list(MARGINS)]
    h = np.array(list(rmgarch_covariances(y.to_numpy())))[:, None]
    table = Hedger(y, lambda *_: iter([Moments(np.zeros(h.shape[:3]), h)])).table(None)
    assert [" ".join(row) for row in table.index] == list(REFERENCE)
    for row, expected in zip(table.to_numpy(), REFERENCE.values(), strict=True):
        assert_allclose(row[: len(expected)], expected, atol=2e-8)


def test_positions_by_date_follow_from_the_covariances():
    fit, h = result("plain"), covariances([CASES["plain"][1]])[:, 0]
    free = (h[:, 1, 1] - h[:, 0, 1]) / (h[:, 0, 0] - 2 * h[:, 0, 1] + h[:, 1, 1])
    assert free.max() > 1
    assert_allclose(fit.hedge_ratios("b"), h[:, 1] / h[:, 1, 1:])
    assert_allclose(fit.minimum_variance_weights(), np.transpose([free, 1 - free]))
    long_only = fit.minimum_variance_weights(long_only=True, only=["b", "a"])
    assert list(long_only) == ["b", "a"] and long_only.index.equals(returns("plain").index)
    assert_allclose(long_only["a"], free.clip(0, 1))
    assert_allclose(fit.hedging().loc["weight", "a"].loc["b", "mean"], free.clip(0, 1).mean())


@pytest.mark.parametrize(("case", "draws"), [("plain", spread_draws()), ("skew", None)])
def test_a_forecast_is_the_twin_of_the_next_date(case, draws):
    whole = returns(case)
    fit = result(case, whole[:-1], draws)
    ahead, later = fit.forecast(), fit.filter(whole[-1:])
    assert_allclose(later.hedge_ratios("a")[-1:], ahead.hedge_ratios("a"))
    assert_allclose(
        later.minimum_variance_weights(long_only=True)[-1:],
        ahead.minimum_variance_weights(long_only=True),
    )


def test_bands_span_the_positions_of_single_draws():
    post, h, y = (
        result("plain", draws=spread_draws()),
        covariances(spread_draws()),
        returns("plain"),
    )
    ratios = h[..., 0, 1] / h[..., 1, 1]
    band = post.interval("hedge_ratios", 0.8, hedge="b")
    assert_allclose([end["a"] for end in band], np.quantile(ratios, [0.1, 0.9], axis=1))
    weights = (h[..., 1, 1] - h[..., 0, 1]) / (np.trace(h, 0, 2, 3) - 2 * h[..., 0, 1])
    band = post.interval("minimum_variance_weights", 0.8, long_only=True)
    assert_allclose([end["a"] for end in band], np.quantile(weights.clip(0, 1), [0.1, 0.9], axis=1))
    hedged = y[["a"]].to_numpy() - ratios * y[["b"]].to_numpy()
    row = post.hedging(level=0.8).loc["hedge", "a", "b"]
    effectiveness = 1 - hedged.var(0, ddof=1) / y["a"].var()
    for name, values in (("mean", ratios.mean(0)), ("effectiveness", effectiveness)):
        assert_allclose(row[[f"{name}_lower", f"{name}_upper"]], np.quantile(values, [0.1, 0.9]))


@pytest.mark.parametrize("pivots", [1, 12])
def test_long_only_weights_are_the_best_over_all_subsets(pivots, monkeypatch):
    monkeypatch.setattr(portfolios, "_PIVOTS", pivots)
    rng = np.random.default_rng(0)
    roots = (rng.normal(size=(40, 5, 6)) + 1) * rng.lognormal(size=(40, 5, 1))
    stack = roots @ roots.mT
    subsets = [list(x) for size in range(1, 6) for x in combinations(range(5), size)]
    for h, found in zip(stack, portfolios.minimum_variance_weights(stack, True), strict=True):
        solved = (np.linalg.solve(h[np.ix_(x, x)], np.ones(len(x))) for x in subsets)
        assert found.min() >= 0 and found.sum() == pytest.approx(1)
        assert_allclose(found @ h @ found, min(1 / x.sum() for x in solved if x.min() > 0))


def test_mistakes_are_named():
    fit = result("plain")
    for call, message in (
        (lambda: fit.hedge_ratios("B"), "Did you mean 'b'"),
        (lambda: fit.hedging(only=["a"]), "two series or more"),
        (lambda: fit.minimum_variance_weights(only=[]), "is empty"),
        (lambda: fit.interval("hedge_ratios"), "hedge=None is not known"),
        (lambda: fit.interval("volatility", hedge="a"), "Leave out `hedge`"),
    ):
        with pytest.raises(ej.ModelError, match=message):
            call()
