"""The priors and their normalising constants agree with independent integrals."""

import jax
import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist
from scipy import integrate, special, stats

import eccc_jax as ej

HALF = stats.halfnorm(scale=0.1**0.5)
STATIONARY = {
    1: (-0.0513482, 1e-6),
    2: (-0.6759, 2e-4),
    3: (-3.709, 1e-3),
    4: (-11.314, 7e-3),
    5: (-25.029, 0.019),
}
"""log Pr(stationary) under the note's prior, and its error, from a separate implementation.

For five series it is from subset simulation, as averages over directions err low there.
"""
VOLUME = {1: 0.0, 2: 0.6931471806, 3: 1.5963125911, 4: 2.4593588085, 5: 3.1149613398}
"""The log volume of the correlation matrices."""


def bound(model, n=2):
    return model.bind(np.random.default_rng(0).normal(size=(200, n)))


def plain_point(target):
    values = {"omega": 0.1, "A": 0.02, "B": 0.1, "nu": 7.0, "corr_a": 0.1, "corr_b": 0.5}
    return np.array([values.get(p.group_name, 0.05) for p in target.parameters.free])


@pytest.mark.parametrize("n", [1, 2, 3, *(pytest.param(n, marks=pytest.mark.slow) for n in (4, 5))])
def test_the_notes_prior_is_fully_normalised(n):
    target = bound(ej.eccc(), n)
    constant, error = STATIONARY[n]
    expected = (
        (
            (n + n * n) * stats.norm.logpdf(0.05, scale=10)
            + n * stats.halfnorm.logpdf(0.1, scale=10)
            + n * n * (HALF.logpdf(0.02) + HALF.logpdf(0.1))
            + stats.expon.logpdf(7, 2, 25)
        )
        - constant
        - VOLUME[n]
    )
    assert target.prior_constant.se < 2 * error
    tolerance = 3 * np.hypot(error, target.prior_constant.se)
    assert target.log_prior(plain_point(target)) == pytest.approx(expected, abs=tolerance)


def test_a_one_way_model_is_normalised_anew():
    target = bound(ej.eccc(lags=0).restrict(["A[y2,y1]", "B[y2,y1]"]))
    expected = 2 * stats.norm.logpdf(0.05, scale=10) + 2 * stats.halfnorm.logpdf(0.1, scale=10)
    expected += 3 * (HALF.logpdf(0.02) + HALF.logpdf(0.1)) - 2 * STATIONARY[1][0]
    expected += stats.expon.logpdf(7, 2, 25) - np.log(2)
    assert target.log_prior(plain_point(target)) == pytest.approx(expected, abs=1e-5)


def test_the_diffuse_prior_is_the_papers():
    model = ej.Model(
        ej.VAR(constant=False),
        correlation=ej.DCC("sample"),
        errors=ej.StudentT(skew=True),
        prior=ej.Prior.diffuse(0.989),
    )
    target, wide = bound(model), stats.halfnorm(scale=10)
    triangle = integrate.quad(lambda a: wide.pdf(a) * wide.cdf(0.989 - a), 0, 0.989)[0]
    expected = wide.logpdf([0.1, 0.1, 0.02, 0.02, 0.1, 0.1, 0.1, 0.5]).sum() - 3 * np.log(triangle)
    expected += 2 * stats.halfnorm.logpdf(0.05, scale=1.25) + stats.truncnorm.logpdf(
        7, -0.6, np.inf, 8, 10
    )
    theta = plain_point(target)
    assert target.prior_constant.se < 1e-3
    assert target.log_prior(theta) == pytest.approx(expected, abs=4 * target.prior_constant.se)
    theta[target.names.index("corr_b")] = 0.89
    assert target.log_prior(theta) == -np.inf
    assert np.isfinite(target.log_likelihood(theta))


def shrunk(n, distributions=None, **parts):
    prior = ej.Prior.shrinkage(0.1, 0.1).replace(distributions or {})
    return ej.Model(ej.VAR(constant=False), prior=prior, **parts), n


GJR = ej.GARCH(asymmetric=True)
CASES = {
    "asymmetry": (*shrunk(1, variance=GJR), {}),
    "asymmetry against a fixed A": (*shrunk(1, variance=GJR), {"fixed": {"A[y1,y1]": 0.2}}),
    "a fixed negative G": (*shrunk(1, variance=GJR), {"fixed": {"G[y1,y1]": -0.2}}),
    "ties and a fixed spillover": (
        *shrunk(2, variance=ej.GARCH(garch=0, spillovers=True)),
        {"equal": [["A[y1,y1]", "A[y2,y2]"]], "fixed": {"A[y1,y2]": 0.9}},
    ),
    "a fixed correlation": (*shrunk(3, variance=ej.GARCH(0, 0)), {"fixed": {"rho[y2,y1]": 0.6}}),
    "own priors": (
        *shrunk(1, {"omega": dist.Normal(0.2, 0.3), "A": dist.Beta(2.0, 3.0)}),
        {},
    ),
    "LKJ": (*shrunk(3, {"rho": dist.LKJ(3, 2.0)}, variance=ej.GARCH(0, 0)), {}),
    "a scalar prior on rho": (
        *shrunk(3, {"rho": dist.Normal(0.3, 0.5)}, variance=ej.GARCH(0, 0)),
        {},
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_the_prior_integrates_to_one(name):
    model, n, restrictions = CASES[name]
    target = bound(model.restrict(**restrictions), n)
    lower = np.array([max(p.group.lower, -1.6) for p in target.parameters.free])
    upper = np.array([1.0 if p.group_name in ("B", "rho") else 1.6 for p in target.parameters.free])
    points = lower + (upper - lower) * stats.qmc.Sobol(len(lower), rng=0).random(2**19)
    with jax.enable_x64(True):
        values = np.exp(jax.vmap(target.log_prior)(points)) * np.prod(upper - lower)
    assert stats.sem(values) < 0.02
    assert values.mean() == pytest.approx(
        1, abs=3 * np.hypot(stats.sem(values), target.prior_constant.se)
    )


@pytest.mark.parametrize(
    ("distributions", "message"),
    [
        ({"omega": dist.ImproperUniform(dist.constraints.positive, (), ())}, "improper"),
        ({"B": dist.Normal(5.0, 0.1)}, "too little mass"),
        ({"nu": dist.Gamma(2.0, 0.1)}, "does not have"),
        ({"omgea": dist.Gamma(2.0, 0.1)}, "Did you mean 'omega'"),
        ({"A": dist.Normal(np.zeros(2), 1.0)}, "scalar distribution"),
        ({"A": stats.norm()}, "NumPyro"),
    ],
)
def test_a_prior_that_cannot_be_normalised_is_refused(distributions, message):
    with pytest.raises(ej.ModelError, match=message):
        target = bound(ej.Model(prior=ej.Prior.diffuse().replace(distributions)), 1)
        target.log_prior(plain_point(target))


@pytest.mark.slow
def test_the_likelihood_serves_inside_a_numpyro_model():
    """In JAX's default float32, with only the constant free, the posterior is a known normal."""
    y = np.random.default_rng(0).normal(0.3, 1, 200)
    target = ej.Model(variance=ej.GARCH(0, 0)).restrict(fixed={"omega[y1]": 1.0}).bind(y)

    def model():
        constant = numpyro.sample("constant", dist.Normal(0, 0.1))
        numpyro.factor("returns", target.log_likelihood(constant[None]))

    run = numpyro.infer.MCMC(
        numpyro.infer.NUTS(model), num_warmup=200, num_samples=2000, progress_bar=False
    )
    run.run(jax.random.key(0))
    draws = np.asarray(run.get_samples()["constant"])
    error = 300**-0.5 / np.sqrt(numpyro.diagnostics.effective_sample_size(draws[None]))
    assert draws.mean() == pytest.approx(y.sum() / 300, abs=4 * error)


def test_a_wide_prior_on_spillovers_is_normalised():
    """Most of this prior's stationary probability has one spillover huge and the other tiny.

    With two series and no B, there is one constraint: A[1,2] A[2,1] < (1 - A[1,1]) (1 - A[2,2]).
    """
    model = ej.Model(ej.VAR(constant=False), ej.GARCH(garch=0, spillovers=True))
    wide, (x, w) = stats.halfnorm(scale=10), np.polynomial.legendre.leggauss(60)
    x, w = (x + 1) / 2, w / 2 * wide.pdf((x + 1) / 2)

    def product_below(limit):  # The product of two half-normals has a Bessel density.
        return special.iti0k0(limit / 100)[1] * 2 / np.pi

    for restrictions, diagonal, constant in [
        ({}, 2, w @ product_below(np.outer(1 - x, 1 - x)) @ w),
        ({"equal": [["A[y1,y1]", "A[y2,y2]"]]}, 1, w @ product_below((1 - x) ** 2)),
        ({"fixed": {"A[y1,y1]": 0.3}}, 1, w @ product_below(0.7 * (1 - x))),
    ]:
        target = bound(model.restrict(**restrictions))
        expected = 2 * wide.logpdf(0.1) + (2 + diagonal) * wide.logpdf(0.02) - np.log(2 * constant)
        assert target.prior_constant.se < 0.01
        error = 4 * target.prior_constant.se
        assert target.log_prior(plain_point(target)) == pytest.approx(expected, abs=error)


def test_a_constant_theta_serves_inside_the_users_trace():
    target = bound(ej.Model(variance=ej.GARCH(0, 0)), 1)
    gain = jax.jit(lambda x: target.log_density(x) - target.log_density([0.0, 1.0]))
    expected = target.log_density([0.1, 1.0]) - target.log_density([0.0, 1.0])
    assert gain(np.array([0.1, 1.0])) == pytest.approx(expected, abs=1e-3)
