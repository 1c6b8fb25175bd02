"""A new model of the variances is one class, as the two examples here show."""

from dataclasses import dataclass
from itertools import product

import jax.numpy as jnp
import numpy as np
import pytest
from cases import assert_mean
from scipy import stats

import eccc_jax as ej
from eccc_jax.model import linalg
from eccc_jax.model.blocks import Block, Channel, Parameter, ParameterGroup
from eccc_jax.model.distributions import PriorDensity
from eccc_jax.model.parts.variance.interface import Variance

BASE = ParameterGroup("base", "level", non_gaussian=True)
SIZE = ParameterGroup("size", "dynamics", channel=Channel.SHOCK, non_gaussian=True, scale_hint=0.1)
BETA = ParameterGroup(
    "beta", PriorDensity(), -1, 1, default=0.8, channel=Channel.VARIANCE, non_gaussian=True
)


@dataclass(frozen=True)
class LogVariance(Variance):
    """log h = base + x, with x = size (|u| - 0.8) + beta x: not linear, and of either sign."""

    groups = (BASE, SIZE, BETA)

    def blocks(self, columns):
        names, n = list(enumerate(columns.series)), len(columns.series)
        base = [Parameter(f"base[{y}]", BASE, (i,), equation=i) for i, y in names]
        beta = [Parameter(f"beta[{y}]", BETA, (i,), equation=i, source=i) for i, y in names]
        size = [
            Parameter(f"size[{y},{x}]", SIZE, (i, j), equation=i, source=j)
            for (i, y), (j, x) in product(names, names)
        ]
        return [
            Block("base", (n,), base),
            Block("size", (n, n), size),
            Block("beta", (n,), beta),
        ]

    def initial(self, p, presample):
        return jnp.zeros_like(p["base"])

    def conditional_variance(self, p, state, het):
        return linalg.each(jnp.exp, p["base"] + state)

    def update(self, p, state, shock, variance):
        arch = linalg.each(lambda e, h: jnp.abs(e) / jnp.sqrt(h) - 0.8, shock, variance)
        return linalg.matvec(p["size"], arch) + p["beta"] * state


SMOOTHING = ParameterGroup("smoothing", PriorDensity(), 0, 1, default=0.9, channel=Channel.VARIANCE)


@dataclass(frozen=True)
class Smoothed(Variance):
    """H = smoothing H + (1 - smoothing) e e': a model of the whole covariance."""

    groups, models_covariance = (SMOOTHING,), True

    def blocks(self, columns):
        return [Block("smoothing", (), [Parameter("smoothing", SMOOTHING)])]

    def initial(self, p, presample):
        return presample.root @ presample.root.T

    def conditional_variance(self, p, state, het):
        return state

    def update(self, p, state, shock, variance):
        return variance * p["smoothing"] + linalg.outer(shock) * (1 - p["smoothing"])


MODEL = ej.Model(ej.VAR(constant=False), LogVariance(), prior=ej.Prior.shrinkage())
TRUTH = {"base[a]": 0.0, "base[b]": 0.5, "beta[a]": 0.9, "beta[b]": 0.8, "rho[b,a]": 0.4}
TRUTH |= {"size[a,a]": 0.3, "size[a,b]": 0.0, "size[b,a]": -0.3, "size[b,b]": 0.35}


def plain_step(x, e):
    """Return the variances of one date, and the state after it."""
    h = np.exp(np.array([0.0, 0.5]) + x)
    return h, (np.abs(e) / np.sqrt(h) - 0.8) @ [[0.3, -0.3], [0.0, 0.35]] + [0.9, 0.8] * x


@pytest.fixture(scope="module")
def y():
    return MODEL.simulate(TRUTH, 1000, seed=0)


def test_it_simulates_filters_and_forecasts_as_a_plain_loop_does(y):
    x, total, rho = np.zeros(2), 0.0, np.array([[1, 0.4], [0.4, 1]])
    for e in y.to_numpy():
        h, x = plain_step(x, e)
        total += stats.multivariate_normal(cov=rho * np.sqrt(np.outer(h, h))).logpdf(e)
    given = MODEL.at(TRUTH, y)
    assert given.log_likelihood == pytest.approx(total, abs=1e-8)
    assert_mean(given.standardised_residuals().to_numpy() ** 2, 1.0)

    forecast, first = given.forecast(2, seed=0, paths=40_000), plain_step(x, 0.0)[0]
    shocks = np.random.default_rng(0).multivariate_normal([0, 0], rho, 4_000) * np.sqrt(first)
    np.testing.assert_allclose(forecast.volatility.loc[1] ** 2, first)
    assert_mean(plain_step(plain_step(x, shocks)[1], 0.0)[0], forecast.volatility.loc[2] ** 2)
    assert not forecast.exact.sel(horizon=2).any()
    with pytest.raises(ej.ModelError, match="LogVariance has no formula for persistence"):
        given.persistence()


@pytest.mark.slow
def test_it_is_fitted_and_sampled_and_its_links_are_weighed(y):
    fit = MODEL.fit(y)
    assert fit.converged
    np.testing.assert_array_less(
        np.abs(fit.params - fit.params.index.map(TRUTH)), 4 * fit.std_errors
    )

    study = ej.causality(y, model=MODEL, seed=0)
    summary = study.posteriors["both ways"].summary()
    assert study.table["converged"].all() and study.table.index[0] == "a -> b only"
    np.testing.assert_array_less(np.abs(summary["mean"] - fit.params), 0.75 * summary["sd"])


def test_a_part_can_model_the_whole_covariance(y):
    model = ej.Model(ej.VAR(constant=False), Smoothed())
    fit = model.fit(y)
    weight, e = fit.params["smoothing"], y.to_numpy()
    covariances = [e.T @ e / len(e)]
    for shock in e:
        covariances.append(weight * covariances[-1] + (1 - weight) * np.outer(shock, shock))
    densities = [
        stats.multivariate_normal.logpdf(x, cov=c) for x, c in zip(e, covariances, strict=False)
    ]
    assert fit.converged and fit.log_likelihood == pytest.approx(sum(densities), abs=1e-8)
    np.testing.assert_allclose(fit.covariance(), covariances[:-1])
    np.testing.assert_allclose(fit.forecast().covariance[0], covariances[-1])
    with pytest.raises(ej.ModelError, match="moves the correlations itself"):
        ej.Model(variance=Smoothed(), correlation=ej.DCC())
    with pytest.raises(ej.ModelError, match="variances and correlations as one"):
        model.fit(y, method="two-step")


@pytest.mark.parametrize(
    ("base", "old", "value", "new"),
    [
        (Variance, "level", lambda self: None, "conditional_variance"),
        (Variance, "whole", True, "models_covariance"),
        (ej.GARCH, "decay", lambda self: None, "persistence_summary"),
        (ej.Normal, "families", (), "groups"),
        (ej.DCC, "stretches", property(lambda self: True), "is_asymmetric"),
        (ej.Prior, "law", lambda self: None, "distribution"),
    ],
)
def test_a_hook_under_an_obsolete_name_is_refused(base, old, value, new):
    with pytest.raises(ej.ModelError, match=rf"Mine\.{old} would be ignored.*`{new}`"):
        type("Mine", (base,), {old: value})


def test_an_obsolete_name_is_free_for_other_uses():
    type("Field", (Variance,), {"decay": 0.94})
    type("OtherKind", (Variance,), {"load": lambda self: None})
    type("Both", (Variance,), {"whole": True, "models_covariance": True})
