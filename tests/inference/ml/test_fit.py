"""The estimators: maxima of the plain likelihood, in any units, under any restrictions."""

import jax
import numpy as np
import pandas as pd
import plain
import pytest

import eccc_jax as ej
from eccc_jax import limits
from eccc_jax.inference.ml import optimiser
from eccc_jax.model.target import Target
from eccc_jax.results import methods

METHODS = ["joint", "two-step"]
PERSISTENCE = {"A[a,a]": 1, "B[a,a]": 1}


def assert_maximum(model, fit, data, moves):
    """No small move, either way, raises the plain loop's likelihood."""
    top = plain.log_likelihood(model, dict(fit.params), data)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(top, abs=1e-6)
    for move in moves:
        step = 3e-4 * pd.Series({move: 1} if isinstance(move, str) else move)
        for moved in fit.params.add(step, fill_value=0), fit.params.sub(step, fill_value=0):
            assert plain.log_likelihood(model, dict(moved[fit.params.index]), data) < top + 1e-7


def test_joint_fit_is_a_maximum_near_the_truth(dcc, fit, y, truth):
    assert_maximum(dcc, fit, y, truth)
    assert fit.boundary == ()
    assert (abs(fit.params - pd.Series(truth)) < 4 * fit.std_errors).all()


def test_two_steps(dcc, fit, y):
    two = dcc.fit(y, method="two-step")
    for name in y:
        alone = ej.Model().fit(y[name]).params
        np.testing.assert_allclose(two.params[alone.index], alone, atol=1e-4)
    assert two.params["rho[b,a]"] == pytest.approx(two.standardised_residuals().corr().iloc[1, 0])
    assert_maximum(dcc, two, y, ["corr_a", "corr_b"])
    assert two.log_likelihood < fit.log_likelihood


@pytest.mark.slow
def test_step_two_with_many_series_and_shaped_errors():
    names = list("abcdefghijk")
    model = ej.Model(ej.VAR(), ej.GARCH(), ej.DCC("sample"), ej.StudentT(skew=True))
    truth = {"corr_a": 0.03, "corr_b": 0.9, "nu": 8}
    for i, x in enumerate(names):
        truth |= {f"omega[{x}]": 0.1, f"A[{x},{x}]": 0.15, f"B[{x},{x}]": 0.7}
        truth |= {f"rho[{x},{other}]": 0.3 for other in names[:i]}
    data = plain.simulate(model, truth, 1250, seed=0)
    fit = model.fit(data, method="two-step")
    assert_maximum(model, fit, data, ["corr_a", "corr_b", "skew[k]", {"nu": 30}])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("units", [[0.01, 0.01], [100, 100], [0.01, 100], [1e-6, 1e6]])
def test_units_do_not_matter(dcc, y, method, units):
    base, scaled = (dcc.fit(data, method=method) for data in (y, y * units))
    factors = np.r_[units, np.square(units), np.ones(7)]
    np.testing.assert_allclose(scaled.params / factors, base.params, rtol=1e-4)
    np.testing.assert_allclose(scaled.std_errors / factors, base.std_errors, rtol=1e-3)
    jacobian = len(y) * np.log(units).sum()
    assert scaled.log_likelihood + jacobian == pytest.approx(base.log_likelihood, abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_users_start(dcc, y, truth, method):
    expected = dcc.fit(y, method=method).params
    for start in truth, list(truth.values()), expected, {"A[a,a]": 0.6, "corr_b": 0.5}:
        np.testing.assert_allclose(
            dcc.fit(y, method=method, start=start).params, expected, atol=2e-4
        )


def test_the_prior_plays_no_part(fit, y):
    model = ej.Model(correlation=ej.DCC(), prior=ej.Prior.shrinkage(1e-3, 1e-3, 0.5))
    assert model.fit(y).params.equals(fit.params)


def test_restrictions_and_constraints(dcc, y):
    model = dcc.restrict(zero="const[b]", fixed={"corr_b": 0.8}, equal=[["A[a,a]", "A[b,b]"]])
    fit = model.fit(y, constraints=[(PERSISTENCE, 0.95), ({"A[b,b]": 2, "B[a,a]": 2}, 1.9)])
    params, errors = fit.params, fit.std_errors
    assert params["A[a,a]"] + params["B[a,a]"] == pytest.approx(0.95, abs=1e-12)
    assert (params["const[b]"], params["corr_b"], errors["corr_b"]) == (0, 0.8, 0)
    assert errors["A[a,a]"] == errors["A[b,b]"] == pytest.approx(errors["B[a,a]"])
    assert fit.aic == pytest.approx(2 * 7 - 2 * fit.log_likelihood)
    assert_maximum(model, fit, y, ["omega[a]", "corr_a", {"A[a,a]": 1, "A[b,b]": 1, "B[a,a]": -1}])
    assert list(fit.summary()["note"][["corr_b", "A[b,b]"]]) == ["fixed", "equal to A[a,a]"]


@pytest.mark.parametrize("method", METHODS)
def test_constraints_can_say_what_restrictions_say(dcc, y, method):
    restricted = dcc.restrict(fixed={"rho[b,a]": 0.4}, equal=[["B[a,a]", "B[b,b]"]])
    constraints = [({"rho[b,a]": 1}, 0.4), ({"B[a,a]": 1, "B[b,b]": -1}, 0)]
    one, other = (
        restricted.fit(y, method=method),
        dcc.fit(y, method=method, constraints=constraints),
    )
    np.testing.assert_allclose(one.params, other.params, atol=2e-4)
    np.testing.assert_allclose(one.std_errors, other.std_errors, rtol=1e-2)
    assert one.bic == pytest.approx(other.bic, abs=1e-2)


@pytest.mark.slow
def test_two_step_vcc_recovers_rho_which_sample_correlations_miss(truth):
    model = ej.Model(correlation=ej.VCC())
    data = plain.simulate(model, truth | {"corr_a": 0.2, "corr_b": 0.75}, 1250, seed=0)
    assert_maximum(model, model.fit(data, method="two-step"), data, ["rho[b,a]", "corr_a"])


@pytest.mark.slow
def test_spillovers_between_currencies():
    data = ej.datasets.ecb_returns(["GBP", "USD"], start="2008-08-15").iloc[:1250]
    model = ej.eccc()
    fit = model.fit(data)
    assert_maximum(model, fit, data, ["A[USD,GBP]", "B[GBP,GBP]", "B[USD,USD]"])
    for way in "USD,GBP", "GBP,USD":
        one_way = model.restrict(zero=[f"A[{way}]", f"B[{way}]"]).fit(data)
        assert one_way.log_likelihood < fit.log_likelihood + 1e-6
    assert fit.boundary
    assert fit.std_errors[list(fit.boundary)].isna().all()
    assert fit.std_errors.drop(list(fit.boundary)).gt(0).all()
    assert set(fit.summary()["note"][list(fit.boundary)]) == {"boundary"}

    two = model.fit(data * [0.01, 100], method="two-step")
    assert two.converged
    assert 0 < fit.log_likelihood - two.log_likelihood < len(fit.params)


def test_failure_to_converge_is_said(dcc, y, monkeypatch):
    monkeypatch.setattr(optimiser, "_ROUNDS", 1)
    monkeypatch.setattr(optimiser, "_ITERATIONS", 1)
    with pytest.warns(ej.ConvergenceWarning, match="did not converge"):
        fit = dcc.fit(y, start={"omega[a]": 1.0})
    assert not fit.converged


@pytest.mark.parametrize("method", METHODS)
def test_windows_of_one_capacity_share_a_compilation(dcc, y, truth, method):
    def refit(length):
        return methods.fit(
            Target(dcc, y.iloc[: length + 20], length, 1250), method, "oim", truth, ()
        )

    refit(700)
    events = []

    def listen(event, duration, **_):
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    window = refit(1000)
    jax.monitoring.unregister_event_duration_listener(listen)
    assert not [event for event in events if "backend_compile" in event]
    assert_maximum(dcc, window, y.iloc[:1000], ["corr_a"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "twostep"}, "Did you mean 'two-step'"),
        ({"cov": "sandwich"}, "cov='sandwich' is not known"),
        ({"start": {"omega[c]": 1}}, "no parameter 'omega\\[c\\]'"),
        ({"start": {"A[a,a]": 0.5, "B[a,a]": 0.6}}, "must be below 1"),
        ({"constraints": [PERSISTENCE]}, "pairs of weights and a value"),
        ({"constraints": (PERSISTENCE, 0.9)}, "pairs of weights and a value"),
        ({"constraints": [(PERSISTENCE, 0.9), (PERSISTENCE, 0.8)]}, "contradict"),
        ({"constraints": [(PERSISTENCE, 1)]}, "constrain it to 0.9999"),
        ({"constraints": [({"A[a,a]": 1}, -0.1)]}, "No admissible values"),
        ({"constraints": [({"A[a,a]": 1, "corr_a": -1}, 0)], "method": "two-step"}, "both steps"),
    ],
)
def test_bad_arguments(dcc, y, options, message):
    with pytest.raises(ej.ModelError, match=message):
        dcc.fit(y, **options)


def test_fixed_values_must_leave_something_admissible(dcc, y, truth):
    with pytest.raises(ej.ModelError, match="With these fixed values, the persistence"):
        dcc.restrict(fixed={"A[a,a]": 0.2, "B[a,a]": 0.9}).fit(y)
    with pytest.raises(ej.ModelError, match="nothing to fit"):
        dcc.restrict(fixed=truth).fit(y)


def test_a_joint_fit_past_the_limit_is_refused(dcc):
    data = np.random.default_rng(0).standard_normal((300, 50))
    with pytest.raises(ej.ModelError, match=rf"1,427 .* {limits.FITTED_PARAMETERS:,}.*two-step"):
        dcc.fit(data)
