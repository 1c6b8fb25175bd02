import numpy as np
import pytest
from cases import returns
from numpy.testing import assert_allclose
from scipy import stats

import eccc_jax as ej


def ljung_box(x, lags):
    x, n = x - x.mean(), len(x)
    return n * (n + 2) * sum((x[k:] @ x[:-k] / (x @ x)) ** 2 / (n - k) for k in range(1, lags + 1))


def test_the_statistics_follow_their_definitions():
    y = returns("skew")
    found = ej.describe(y, lags=3)
    row, x, n = found.table.loc["b"], y["b"].to_numpy(), len(y)
    z, squares = stats.zscore(x), (x - x.mean()) ** 2
    skewness, excess = np.mean(z**3), np.mean(z**4) - 3
    moments = [n, x.mean(), x.std(ddof=1), x.min(), np.median(x), x.max(), skewness, excess]
    assert_allclose(row[:8], moments)
    design = np.column_stack([np.ones(n - 3), *(squares[3 - k : -k] for k in (1, 2, 3))])
    fitted = design @ np.linalg.solve(design.T @ design, design.T @ squares[3:])
    for name, statistic, degrees in (
        ("jarque_bera", n / 6 * (skewness**2 + excess**2 / 4), 2),
        ("ljung_box", ljung_box(x, 3), 3),
        ("ljung_box_squares", ljung_box(squares, 3), 3),
        ("arch_lm", (n - 3) * np.corrcoef(fitted, squares[3:])[0, 1] ** 2, 3),
    ):
        assert_allclose(row[[name, f"{name}_p"]], [statistic, stats.chi2.sf(statistic, degrees)])
    assert_allclose(found.correlations, np.corrcoef(y.T))
    assert f"{row['jarque_bera']:.2f}***" in repr(found) and "ARCH-LM(3)" in repr(found)


def test_prices_and_too_many_lags_are_refused():
    with pytest.raises(ej.DataError, match="price"):
        ej.describe(100 * np.exp(returns("plain").cumsum() / 100))
    with pytest.raises(ej.ModelError, match="Use at most 200"):
        ej.describe(returns("plain"), lags=201)
