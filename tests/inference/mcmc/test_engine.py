"""A default run keeps the engine's shape, and each of its steps is right by itself."""

import jax
import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import optimize, special, stats
from small_study import DIAGONAL, Y

import eccc_jax as ej
from eccc_jax.inference.mcmc import evidence, metropolis, mode, warmup
from eccc_jax.inference.mcmc.diagnostics import arviz_diagnostics, diagnose, least_mixed
from eccc_jax.inference.mcmc.space import Space
from eccc_jax.runtime.shared_arviz import az


class Spy:
    """Stands in for a function, and keeps the arguments and the result of each call."""

    def __init__(self, patch, owner, name):
        self.function, self.calls = getattr(owner, name), []
        patch.setattr(owner, name, self)

    def __call__(self, *args, **options):
        self.calls.append((args, result := self.function(*args, **options)))
        return result

    def program(self):
        """Lower the last call. The text names the source of each operation that is not dead."""
        with jax.enable_x64(True):
            lowered = jax.jit(self.function.__wrapped__).lower(*self.calls[-1][0])
        return lowered.as_text(debug_info=True)


@pytest.fixture(scope="module")
def default_run():
    steps = {
        "_value_and_gradient": mode,
        "_lbfgs_direction": mode,
        "find_mode": warmup,
        "sweeps": metropolis,
        "_chib_jeliazkov": evidence,
    }
    with pytest.MonkeyPatch.context() as patch:
        spies = {name: Spy(patch, module, name) for name, module in steps.items()}
        posterior = DIAGONAL.sample(Y, seed=3)
        posterior.evidence()
    return posterior, spies


def test_optax_finds_the_mode_with_the_exact_gradient(default_run):
    _, spies = default_run
    assert "transpose(jvp(" in spies["_value_and_gradient"].program()
    assert "scale_by_lbfgs" in spies["_lbfgs_direction"].program()
    (((_, centre, width, _), found),) = spies["find_mode"].calls
    # The mode lies along a direction that optax gave, from a point where it had the exact gradient.
    cosines = {}
    for (gradient, _, x), (direction, _) in spies["_lbfgs_direction"].calls:
        if (step := (found.position - (centre + width * x))).any():
            along = width * direction
            cosines[step @ along / np.linalg.norm(step) / np.linalg.norm(along)] = gradient
    assert max(cosines) == pytest.approx(1, abs=1e-9)
    exact = [-width * gradient for _, (_, gradient) in spies["_value_and_gradient"].calls]
    assert any(np.array_equal(cosines[max(cosines)], gradient) for gradient in exact)


def test_the_mode_and_its_curvature_are_those_of_the_density(default_run):
    posterior, spies = default_run
    space, found = Space.of(posterior.target), spies["find_mode"].calls[0][1]
    root = warmup.square_root(found.covariance)[:, -len(posterior.target.names) :]

    def loss(z):
        return -space.at(np.atleast_2d(found.position + z @ root.T))

    zero = np.zeros(root.shape[1])
    assert loss(zero)[0] - optimize.minimize(lambda z: loss(z)[0], zero).fun < 0.2
    # In the axes of the covariance, the curvature is 1.
    steps = 0.01 * np.eye(len(zero))
    np.testing.assert_allclose(
        (loss(steps) + loss(-steps) - 2 * loss(zero)) / 0.01**2, 1, rtol=0.05
    )


def test_blackjaxs_kernel_takes_the_steps(default_run):
    posterior, spies = default_run
    program = spies["sweeps"].program()
    assert "build_rmh.<locals>.kernel" in program
    assert "compute_acceptance_ratio" in program
    traces = [trace.chains.theta for _, trace in spies["sweeps"].calls]
    assert np.isin(posterior.run.draws[:, -1], np.concatenate(traces, axis=None)).all()


def test_the_evidence_is_that_of_the_jitted_estimator(default_run):
    posterior, spies = default_run
    assert "stablehlo.exponential" in spies["_chib_jeliazkov"].program()
    ((_, (value, _)),) = spies["_chib_jeliazkov"].calls
    assert posterior.evidence().value == value - posterior.target.prior_constant.value


def test_the_summary_takes_its_diagnostics_from_arviz_when_asked(monkeypatch):
    for name, value in {"rhat": 7.0, "ess": 8.0, "mcse": 0.0}.items():
        monkeypatch.setattr(array_stats, name, lambda *_, value=value, **__: value)
    posterior = DIAGONAL.sample(Y, seed=3)
    assert posterior.converged
    reported = posterior.summary()[["r_hat", "ess_bulk", "ess_tail", "mcse", "mcse_sd"]]
    assert (reported == [7, 8, 8, 0, 0]).all(axis=None)


@pytest.mark.parametrize(("chains", "draws"), [(64, 300), (3, 2_001), (1, 70_000)])
@pytest.mark.parametrize("symmetric", [False, True])
def test_chib_jeliazkov_gives_the_constant_of_a_normal_kernel(chains, draws, symmetric):
    """The kernel is exp(-x**2 / 2), and the proposal is normal with an sd of 2 about 0."""
    rng, proposal, results = np.random.default_rng(0), stats.norm(0, 2), []
    for _ in range(60):
        x, proposed = rng.normal(size=(chains, draws)), 2 * rng.normal(size=5_000)
        log_w = [-(z**2) / 2 - (0 if symmetric else proposal.logpdf(z)) for z in (0.0, x, proposed)]
        results.append(evidence.chib_jeliazkov(*log_w, proposal.logpdf(x) if symmetric else 0.0))
    values, errors = np.transpose(results)
    assert values.mean() == pytest.approx(np.log(2 * np.pi) / 2, abs=4 * stats.sem(values))
    assert values.std(ddof=1) == pytest.approx(errors.mean(), rel=4 / np.sqrt(2 * 60))


def test_chib_jeliazkov_is_its_formula_far_from_zero_and_with_inadmissible_proposals():
    rng = np.random.default_rng(0)
    posterior, proposals = rng.normal(-2e4, 2, (30, 50)), rng.normal(-2e4, 3, 700)
    proposals[::3] = -np.inf
    arrivals = np.exp(np.minimum(-2e4 - posterior, 0)).mean(1)
    departures = np.exp(np.minimum(proposals + 2e4, 0))
    value = -2e4 - special.logsumexp(np.log(arrivals), b=1 / 30) + np.log(departures.mean())
    se = np.hypot(*(stats.sem(x) / x.mean() for x in (arrivals, departures)))
    found = evidence.chib_jeliazkov(-2e4, posterior, proposals, 0.0)
    assert found == pytest.approx((value, se), rel=1e-10)


def autoregressions(chains, draws):
    x = np.random.default_rng(0).normal(size=(chains, draws, 4))
    for t in range(1, draws):
        x[:, t] += [0.0, 0.7, 0.9, -0.3] * x[:, t - 1]
    x[0, :, 2] *= 2
    return x.round(1)  # Rejections leave ties.


@pytest.mark.parametrize(("chains", "draws"), [(4, 1_000), (64, 257), (1, 999), (2, 5)])
def test_the_stopping_rule_agrees_with_arviz(chains, draws):
    x = autoregressions(chains, draws)
    ours, theirs = diagnose(x), arviz_diagnostics(x)
    np.testing.assert_allclose(ours.r_hat, theirs["r_hat"], rtol=1e-9, equal_nan=False)
    np.testing.assert_allclose(ours.ess_bulk, theirs["ess_bulk"], rtol=1e-9, equal_nan=False)
    errors = ours.sd_error * x.std((0, 1))
    np.testing.assert_allclose(errors, theirs["mcse_sd"], rtol=1 / (chains * draws))


@pytest.mark.parametrize("unit", [1.0, 1e-20])
def test_the_summarys_diagnostics_are_those_of_arvizs_own_functions_in_any_units(unit):
    x = autoregressions(4, 1_000)
    found = arviz_diagnostics(x * 2.0 ** np.round(np.log2(unit)))
    for k, own in enumerate(np.moveaxis(x, 2, 0)):
        expected = {
            "r_hat": az.rhat(own),
            "ess_bulk": az.ess(own),
            "mcse": az.mcse(own) * 2.0 ** np.round(np.log2(unit)),
            "mcse_sd": az.mcse(own, method="sd") * 2.0 ** np.round(np.log2(unit)),
            "ess_tail": az.ess(own, method="tail", prob=(0.05, 0.95)),
        }
        for name, value in expected.items():
            assert found[name][k] == pytest.approx(np.ravel(value)[0], rel=1e-3, abs=0), name


@pytest.mark.parametrize(("chains", "draws"), [(1, 1), (1, 7), (4, 3)])
def test_too_few_draws_have_no_diagnostics(chains, draws):
    with pytest.warns(ej.ConvergenceWarning):
        summary = DIAGONAL.sample(Y, seed=0, chains=chains, draws=draws).summary()
    assert summary[["r_hat", "ess_bulk", "ess_tail", "mcse", "mcse_sd"]].isna().all(axis=None)


def test_the_least_mixed_parameters_hold_the_worst_of_each_diagnostic():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(64, 256, 12)) * np.logspace(-6, 6, 12)
    x[..., 3] += 0.3 * x[..., 3].std() * rng.normal(size=(64, 1))
    x[0, :20, 8] *= 10
    whole, few = diagnose(x), diagnose(least_mixed(x))
    assert len(few.r_hat) <= 4
    assert few.shortfall == whole.shortfall > 1
    assert few.sd_error.max() == whole.sd_error[8] == whole.sd_error.max()
