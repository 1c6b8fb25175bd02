import dataclasses
import datetime

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from small_study import DIAGONAL, FIXTURES, Y

import eccc_jax as ej
from eccc_jax.model.target import Target
from eccc_jax.results.inference_data import observed_data
from eccc_jax.runtime.shared_arviz import az
from eccc_jax.storage.codec import ARGUMENTS, decode, encode, fingerprint

N = len(Y)
HOURS = pd.date_range("2020-03-25", periods=N, freq="h")  # Across a change of the clocks.
INDEXES = {
    "dates": Y.index,
    "business days": pd.bdate_range("2020-01-01", periods=N, unit="s"),
    "named zone": HOURS.tz_localize("UTC").tz_convert("Europe/London"),
    "dateutil zone": HOURS.tz_localize("UTC").tz_convert("dateutil/Asia/Tokyo"),
    "utc": HOURS.tz_localize("UTC"),
    "offset": HOURS.tz_localize(datetime.timezone(datetime.timedelta(hours=-3.5))),
    "nanoseconds": pd.date_range("2020-01-01", periods=N, freq="1001ns"),
    "months": pd.period_range("1990-01", periods=N, freq="M", name="month"),
    "fiscal quarters": pd.period_range("1950Q1", periods=N, freq="Q-MAR"),
    "date objects": pd.Index(Y.index.date),
    "durations": pd.timedelta_range(0, periods=N, freq="5min"),
    "text": pd.Index([f"día/{k}" for k in range(N)], name=("a", 1)),
    "range": pd.RangeIndex(5, 5 + 2 * N, 2),
    "integers": pd.Index(np.arange(N, dtype="int32") ** 2),
    "nullable": pd.Index([*range(N - 1), None], dtype="Int64"),
    "floats": pd.Index(1990 + np.arange(N) / 12),
    "mixed": pd.Index([Y.index[0], "b", 2.5, None, (1, "x"), *range(N - 5)], dtype=object),
    "categories": pd.CategoricalIndex([f"c{k % 3}" for k in range(N)], ordered=True),
    "intervals": pd.interval_range(0, N),
    "levels": pd.MultiIndex.from_arrays([Y.index.year, Y.index], names=["year", "date"]),
}
DISTRIBUTIONS = [
    dist.AsymmetricLaplace(0.1, 0.7, 1.3),
    dist.Beta(2.1, 3),
    dist.Cauchy(0.1, 0.3),
    dist.Chi2(3.3),
    dist.Exponential(np.float32(0.1)),
    dist.Gamma(jnp.float32(2.1), 0.1),
    dist.Gumbel(0.1, 0.3),
    dist.HalfCauchy(0.3),
    dist.HalfNormal(np.float64(0.3)),
    dist.InverseGamma(2.1, 0.3),
    dist.Kumaraswamy(2.1, 0.3),
    dist.LKJ(2, 1.7),
    dist.Laplace(0.1, 0.3),
    dist.LogNormal(0.1, 0.3),
    dist.LogUniform(0.1, 3.3),
    dist.Logistic(0.1, 0.3),
    dist.Normal(0, jnp.asarray(0.3)),
    dist.Pareto(0.1, 2.1),
    dist.StudentT(4.1, 0.1, 0.3),
    dist.TruncatedNormal(0.1, 0.3, low=0.1),
    dist.TruncatedNormal(0.1, 0.3, high=0.7),
    dist.TruncatedCauchy(0.1, 0.3, low=0.1, high=0.7),
    dist.Uniform(0.1, 0.7),
    dist.Weibull(0.3, 2.1),
]


def through_the_codec(value):
    tree, arrays = encode(value)
    return decode(tree, arrays.__getitem__)


@pytest.fixture(scope="module")
def run():
    return ej.load(FIXTURES / "posterior.nc").run


@pytest.mark.parametrize("kind", INDEXES)
def test_every_kind_of_index_comes_back(kind, run, tmp_path):
    table = Y.set_axis(INDEXES[kind])
    ej.Posterior(Target(DIAGONAL, table), run).save(tmp_path / "run.nc")
    loaded = ej.load(tmp_path / "run.nc").target.table
    pd.testing.assert_frame_equal(loaded, table, check_exact=True, check_index_type=True)
    assert fingerprint(loaded) == fingerprint(table)
    if kind in ("named zone", "months", "levels"):
        assert az.from_netcdf(tmp_path / "run.nc")["observed_data"]["returns"].shape == Y.shape


@pytest.mark.parametrize(
    "kind", ["named zone", "months", "date objects", "intervals", "mixed", "levels"]
)
def test_xarray_can_write_the_labels_that_arviz_is_given(kind, tmp_path):
    observed = observed_data(Target(DIAGONAL, Y.set_axis(INDEXES[kind])).data)
    observed.to_netcdf(tmp_path / "observed.nc", engine="h5netcdf")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "observed.nc"), observed)


def test_other_programs_see_names_with_wide_spaces_as_they_are(tmp_path):
    names = ["日経\u3000225", "S&P\xa0500"]
    target = ej.Model().bind(Y.set_axis(names, axis=1))
    ej.Estimate(target, np.zeros(len(target.names))).save(tmp_path / "fit.nc")
    assert list(xr.load_dataset(tmp_path / "fit.nc", group="observed_data")["series"]) == names


@st.composite
def models_and_names(draw):
    text = st.text(min_size=1, max_size=6) | st.sampled_from(["EUR/USD", "a, b", "日経", "x]", "."])
    names = draw(st.lists(text, min_size=3, max_size=3, unique=True))
    a, b, x = names
    regressors = st.sampled_from([None, [x], {b: [x]}])
    lags = st.sampled_from([1, 2, [1, 3], {a: 1, b: [2]}])
    skew, flag = draw(st.booleans()), st.booleans()
    errors = [ej.Normal(skew=skew), ej.StudentT(skew=skew), ej.StudentT(7), ej.GED(skew=skew)]
    model = ej.Model(
        ej.VAR(draw(st.integers(0, 2)), draw(flag), draw(regressors)),
        ej.GARCH(draw(lags), draw(lags), draw(flag), draw(flag), "backcast", draw(regressors)),
        draw(st.sampled_from([ej.CCC(), ej.DCC(), ej.DCC("sample"), ej.VCC()])),
        draw(st.sampled_from(errors)),
        draw(st.sampled_from([ej.Prior.diffuse(0.99), ej.Prior.shrinkage(10, 1 / 3)])),
        hold_back=draw(st.sampled_from([None, 4])),
    )
    if draw(flag):
        model = model.restrict(fixed={f"omega[{a}]": draw(st.floats(1e-9, 10))})
    else:
        model = model.restrict(equal=[[f"omega[{a}]", f"omega[{b}]"]])
    return model, names if model.regressors else names[:2]


@settings(max_examples=25)
@given(models_and_names(), st.sampled_from(list(INDEXES)), st.integers(0, 2**32))
def test_any_model_and_names_come_back(tmp_path_factory, drawn, kind, seed):
    (model, names), rng = drawn, np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(N, len(names))), INDEXES[kind], names)
    target, path = Target(model, table), tmp_path_factory.mktemp("saved") / "fit.nc"
    estimate = ej.Estimate(target, rng.normal(size=len(target.names)))
    estimate.save(path)
    loaded = ej.load(path)
    assert loaded.target.model == model
    pd.testing.assert_frame_equal(loaded.target.table, table, check_exact=True)
    pd.testing.assert_series_equal(loaded.params, estimate.params, check_exact=True)


def test_flags_and_array_settings_come_back(run, tmp_path):
    diverging = np.random.default_rng(0).random(run.draws.shape[:2]) < 0.5
    given = dataclasses.replace(run.settings, start=run.draws[:, 0], proposal_cov=np.eye(7))
    changed = run._replace(settings=given, statistics=run.statistics | {"diverging": diverging})
    ej.Posterior(DIAGONAL.bind(Y), changed).save(tmp_path / "run.nc")
    assert fingerprint(ej.load(tmp_path / "run.nc").run) == fingerprint(changed)
    seen = az.from_netcdf(tmp_path / "run.nc")["sample_stats"]["diverging"]
    np.testing.assert_array_equal(seen.to_numpy(), diverging, strict=True)


def test_odd_names_come_back_in_a_posterior(run, tmp_path):
    a, b = names = ["EUR/USD, spot", "日経\0\n]"]
    zeros = [f"{m}[{y},{x}]" for m in "AB" for y, x in (names, (b, a))]
    model = ej.Model(DIAGONAL.mean, DIAGONAL.variance, prior=DIAGONAL.prior).restrict(zeros)
    posterior = ej.Posterior(Target(model, Y.set_axis(names, axis=1)), run)
    posterior.save(tmp_path / "run.nc")
    pd.testing.assert_frame_equal(ej.load(tmp_path / "run.nc").draws, posterior.draws)
    assert az.from_netcdf(tmp_path / "run.nc")["posterior"]["equation"][0] == a


@pytest.mark.parametrize("distribution", DISTRIBUTIONS, ids=lambda x: type(x).__name__)
def test_a_numpyro_prior_comes_back_to_the_last_digit(distribution):
    loaded = through_the_codec(distribution)
    assert type(loaded) is type(distribution)
    for ours, theirs in zip(jax.tree.leaves(loaded), jax.tree.leaves(distribution), strict=True):
        assert np.asarray(ours).tolist() == np.asarray(theirs).tolist()
    assert fingerprint(loaded) == fingerprint(distribution)


def test_every_listed_prior_is_tested_above():
    assert {type(distribution).__name__ for distribution in DISTRIBUTIONS} == set(ARGUMENTS)


def test_a_replaced_prior_comes_back_from_a_file(tmp_path):
    with jax.enable_x64(True):
        prior = ej.Prior.diffuse().replace({"A": dist.Beta(2.1, 9.3), "rho": dist.LKJ(2, 1.7)})
    target = ej.Model(prior=prior).bind(Y)
    ej.Estimate(target, np.zeros(len(target.names))).save(tmp_path / "fit.nc")
    priors = dict(ej.load(tmp_path / "fit.nc").target.model.prior.replaced)
    assert float(priors["A"]._dirichlet.concentration.tolist()[1]) == 9.3
    assert (priors["rho"].dimension, float(priors["rho"].concentration)) == (2, 1.7)


def test_fingerprints_tell_values_apart_but_not_spellings():
    assert fingerprint(ej.eccc(1, 100)) == fingerprint(ej.eccc(1, np.float64(100)))
    assert fingerprint(ej.eccc(1, 100)) != fingerprint(ej.eccc(1, 100.000001))
    assert fingerprint(Y) != fingerprint(Y.mask(Y.max() == Y, np.nextafter(Y, 9)))
