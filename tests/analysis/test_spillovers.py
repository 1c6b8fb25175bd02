import numpy as np
from cases import RICH, result, returns, spread_draws
from numpy.testing import assert_allclose
from plain import Loop


def test_shares_split_the_variance_that_each_series_shocks_build_up():
    loop = Loop(RICH)
    e = loop.filter(returns("rich"))[0]
    contributions, arch = (
        np.zeros((2, 2)),
        loop.A * (e**2).mean(0) + loop.G * (e**2 * (e < 0)).mean(0),
    )
    for _ in range(500):
        contributions = arch + loop.B @ contributions
    shares, spillovers = (
        100 * contributions / contributions.sum(1, keepdims=True),
        result("rich").spillovers(),
    )
    assert_allclose(spillovers.shares, shares)
    (own, received), (sent, _) = shares
    assert_allclose(spillovers.table.loc["a"], [own, received, sent, sent - received])
    assert_allclose(spillovers.total, (received + sent) / 2)


def test_a_one_way_spillover_shows_in_one_direction_with_bands():
    draws = spread_draws()
    spillovers = result("plain", draws=draws).spillovers()
    assert_allclose(spillovers.shares.loc["a", "b"], 0, atol=1e-12)
    assert not spillovers.responses.sel(series="a", source="b").any()
    each = [result("plain", draws=[values]).spillovers() for values in draws]
    for name in ("shares", "table", "total", "responses"):
        values = [getattr(one, name) for one in each]
        assert_allclose(getattr(spillovers, name), np.mean(values, axis=0), atol=1e-12)
        expected = np.quantile(values, [0.1, 0.9], axis=0)
        assert_allclose(spillovers.interval(name, 0.8), expected, atol=1e-12)


def test_responses_are_powers_of_the_persistence_matrix():
    loop = Loop(RICH)
    variance = (loop.filter(returns("rich"))[0] ** 2).mean(0)
    powers = np.array([np.linalg.matrix_power(loop.A + loop.G / 2 + loop.B, k) for k in range(20)])
    for shock, impact in ((-2, 3 * loop.A + 3.5 * loop.G), (3, 8 * loop.A - 0.5 * loop.G)):
        assert_allclose(
            result("rich").spillovers(shock=shock).responses, powers @ (impact * variance)
        )
