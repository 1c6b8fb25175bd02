import resource
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from small_study import CONSTRAINT, DIAGONAL, FIXTURES, LATER, MODEL, Y

import eccc_jax as ej
from eccc_jax import limits
from eccc_jax.runtime.shared_arviz import az
from eccc_jax.storage import archive

SHORT_RUN = pytest.mark.filterwarnings("ignore::eccc_jax.ConvergenceWarning")


def assert_same(a, b):
    pd.testing.assert_frame_equal(a, b, check_exact=True)


def test_a_loaded_posterior_answers_and_continues_as_the_original(unbroken, tmp_path):
    unbroken.save(tmp_path / "run.nc")
    loaded = ej.load(tmp_path / "run.nc")
    assert (loaded.seed, loaded.converged, repr(loaded)) == (3, True, repr(unbroken))
    assert loaded.evidence() == unbroken.evidence()
    for question in (
        lambda p: p.summary(),
        lambda p: p.criteria().to_frame(),
        lambda p: p.volatility(),
        lambda p: p.forecast(2, seed=0).volatility,
        lambda p: p.extend(8).draws,
    ):
        assert_same(question(loaded), question(unbroken))


def test_a_filtered_posterior_keeps_its_sample_and_its_appended_data(unbroken, tmp_path):
    carried = unbroken.filter(LATER)
    carried.save(tmp_path / "run.nc")
    loaded = ej.load(tmp_path / "run.nc")
    assert repr(loaded) == repr(unbroken)
    assert loaded.volatility().index[-1] == LATER.index[-1]
    assert_same(loaded.volatility(), carried.volatility())


@SHORT_RUN
def test_a_loaded_estimate_answers_as_the_original(tmp_path):
    estimate = DIAGONAL.fit(Y, cov="robust", constraints=[CONSTRAINT])
    estimate.save(tmp_path / "fit.nc")
    loaded = ej.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(estimate)
    assert_same(loaded.cov_params(), estimate.cov_params())


@SHORT_RUN
def test_format_1_posterior_opens_whole():
    posterior, seen = ej.load(FIXTURES / "posterior.nc"), az.from_netcdf(FIXTURES / "posterior.nc")
    assert (posterior.target.model, posterior.seed, posterior.finished) == (DIAGONAL, 1, True)
    assert_same(posterior.target.table, Y)
    draws, target = posterior.draws, DIAGONAL.bind(Y)
    omega = seen["posterior"]["omega"].sel(equation="USD")
    np.testing.assert_array_equal(omega, draws["omega[USD]"].unstack())
    np.testing.assert_array_equal(seen["observed_data"]["returns"], Y)
    lp = float(seen["sample_stats"]["lp"][-1, -1])
    assert lp == pytest.approx(target.log_density(draws.iloc[-1]), abs=5 * target.prior_constant.se)
    longer = posterior.extend(4).draws
    assert len(longer) == 4 * 36
    assert_same(longer.loc[draws.index], draws)


@SHORT_RUN
def test_format_1_estimate_opens_whole():
    estimate, seen = ej.load(FIXTURES / "estimate.nc"), az.from_netcdf(FIXTURES / "estimate.nc")
    assert_same(estimate.target.table, pd.concat([Y, LATER]))
    assert_same(estimate.target.observations, Y)
    assert estimate.params[list(CONSTRAINT[0])].sum() == pytest.approx(CONSTRAINT[1])
    assert (estimate.record.cov, len(estimate.record.constraint_values)) == ("robust", 1)
    np.testing.assert_array_equal(seen["estimate"]["params"], estimate.params)


@SHORT_RUN
def test_format_1_study_opens_whole_without_fitting(monkeypatch):
    monkeypatch.delattr("eccc_jax.results.methods.sample")
    study = ej.load(FIXTURES / "causality.nc")
    assert list(study.posteriors) == ["both ways", "GBP -> USD only", "USD -> GBP only", "none"]
    assert study.posteriors["both ways"].target.model == MODEL
    assert (study.posteriors["GBP -> USD only"].draws["A[GBP,USD]"] == 0).all()
    assert "The data favour" in study.verdict
    assert len(study.links()) == 2
    assert az.from_netcdf(FIXTURES / "causality.nc")["posterior"]["A"].shape == (4, 32, 2, 2)


def test_any_flipped_bit_or_cut_is_refused(tmp_path):
    whole, path = (FIXTURES / "estimate.nc").read_bytes(), tmp_path / "fit.nc"
    inside = np.random.default_rng(0).integers(len(whole), size=60)
    for position in [0, 8, *inside, *range(len(whole) - 85, len(whole), 4)]:
        flipped = bytearray(whole)
        flipped[position] ^= 1
        for content in (flipped, whole[: max(position, 8)]):
            path.write_bytes(content)
            with pytest.raises(ej.DataError, match=r"fit\.nc is damaged"):
                ej.load(path)


def test_foreign_and_missing_files_are_refused(tmp_path):
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    Y.to_pickle(tmp_path / "pickle.nc")
    (tmp_path / "empty.nc").touch()
    for name in ("other.nc", "pickle.nc", "empty.nc"):
        with pytest.raises(ej.DataError, match="not a result saved by eccc-jax"):
            ej.load(tmp_path / name)
    with pytest.raises(ej.DataError, match="No such file"):
        ej.load(tmp_path / "absent.nc")
    with pytest.raises(ej.DataError, match="not a file"):
        ej.load(tmp_path)


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(archive, "FORMAT", archive.FORMAT + 1)
        ej.load(FIXTURES / "estimate.nc").save(tmp_path / "fit.nc")
    with pytest.raises(ej.DataError, match=r"format \d+, which is newer.*Upgrade"):
        ej.load(tmp_path / "fit.nc")


def test_an_array_past_the_limit_is_not_read(monkeypatch):
    monkeypatch.setattr(limits, "ARRAY_BYTES", 1_000)
    with pytest.raises(ej.DataError, match="past the limit"):
        ej.load(FIXTURES / "posterior.nc")


def test_a_failed_write_leaves_the_earlier_file_whole(unbroken, tmp_path):
    path = shutil.copy(FIXTURES / "estimate.nc", tmp_path / "run.nc")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(ej.DataError, match=r"Cannot write.*too large"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, before[1]))
        try:
            unbroken.save(path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert path.read_bytes() == (FIXTURES / "estimate.nc").read_bytes()
    assert list(tmp_path.iterdir()) == [path]


def test_saving_follows_a_link_and_keeps_permissions(tmp_path):
    real, link = tmp_path / "real.nc", tmp_path / "link.nc"
    real.touch(0o600)
    link.symlink_to(real)
    ej.load(FIXTURES / "estimate.nc").save(link)
    assert link.is_symlink()
    assert real.stat().st_mode & 0o777 == 0o600
    assert isinstance(ej.load(real), ej.Estimate)
