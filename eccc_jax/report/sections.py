"""The sections of a report, each a run of tables and plots."""

import contextlib
from collections.abc import Iterator

import pandas as pd

from eccc_jax.analysis.description import describe
from eccc_jax.analysis.risk.hedging import hedging_sheet
from eccc_jax.exceptions import DataWarning, ModelError, warn
from eccc_jax.report.findings import Fit, Subject, has_spillovers, model_words
from eccc_jax.report.markup import Html, bullets, image, paragraph, printed, table
from eccc_jax.results.estimate import Estimate
from eccc_jax.results.posterior import Posterior
from eccc_jax.studies.causality.study import Causality

_HORIZON = 10
_REJECTED = 0.01
_LAGS = 10
_MOST_COLUMNS, _MOST_HEDGED = 10, 4


def comparison(study: Causality) -> Iterator[Html]:
    yield image(study.plot())
    caption = "Log Bayes factors are against the first row; se is a Monte Carlo standard error."
    yield table(caption, study.table)
    if study.question.cause is None:
        yield table("The full model against the one without each direct link.", study.links())
    rows = {name: _sampling(study.posteriors[name]) for name in study.table.index}
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    yield table("The sampling of each model, with its worst R-hat and ESS.", frame)
    yield paragraph(f"The rest of this page is about the most probable model: {frame.index[0]}.")


def robustness(study: Causality) -> Iterator[Html]:
    if study.checked:
        caption = "The probability of each direction, with one change to the model at a time."
        yield table(caption, study.checked.table.round(2))
    else:
        yield paragraph(
            "Other specifications have not been tried. To see them here, call robustness() on the "
            "study first, or give the command --robustness."
        )


def data(subject: Subject) -> Iterator[Html]:
    target = subject.target
    returns = target.table[list(target.series)].iloc[: target.fitted_rows]
    found = describe(returns, min(_LAGS, len(returns) // 3))
    if len(target.series) <= _MOST_COLUMNS:
        yield printed(found.sheet())
    else:
        yield table(f"{found.span}, with tests at {found.lags} lags.", found.table)


def parameters(fit: Fit) -> Iterator[Html]:
    yield bullets(model_words(fit))
    if isinstance(fit, Posterior):
        yield table("Posterior means, with central 95% intervals.", fit.summary())
        yield image(fit.plot("density"))
    else:
        yield _estimates(fit)
        if len(fit.maxima) > 1:
            yield table("The maxima that the fit found, the best first.", fit.maxima.head(6).T)


def sampling(fit: Fit) -> Iterator[Html]:
    if isinstance(fit, Posterior):
        yield paragraph("The chains should overlap, and the autocorrelations should die out.")
        yield image(fit.plot("trace"))
        yield image(fit.plot("autocorrelation"))
        if fit.converged:
            yield paragraph(f"The model has {fit.evidence()}.")


def paths(fit: Fit) -> Iterator[Html]:
    yield image(fit.plot("volatility"))
    if fit.target.recursion.correlations_move:
        yield image(fit.plot("correlation"))
    persistence = fit.persistence().rename_axis("series")
    yield table("Persistence, with half-lives in rows.", persistence)
    if near := ", ".join(persistence.index[persistence["near_boundary"]]):
        warn(
            f"Persistence is near 1 for {near}, so half-lives, long-run variances and far "
            "forecasts are poorly determined.",
            DataWarning,
        )


def spillovers(fit: Fit) -> Iterator[Html]:
    if has_spillovers(fit):
        shares = fit.spillovers()
        yield image(shares.plot())
        caption = "Shares of variance in percent: its own, from the others, and to the others."
        yield table(caption, shares.table.rename_axis("series"))
        yield image(shares.plot("responses"))
        if isinstance(fit, Estimate) and fit.record.method != "given":
            with contextlib.suppress(ModelError):  # The estimates' caption gives the reason.
                yield table("Wald tests of no spillover.", fit.spillover_tests())


def hedging(fit: Fit) -> Iterator[Html]:
    series = fit.target.series[:_MOST_HEDGED]
    if len(series) < len(fit.target.series):
        yield paragraph(f"For the first {len(series)} series. The hedging command gives all pairs.")
    if len(series) > 1:
        yield printed(hedging_sheet(fit.hedging(only=series)))
        yield image(fit.plot("hedge_ratios", only=series))


def systemic_risk(fit: Fit) -> Iterator[Html]:
    if len(fit.target.series) > 1:
        found = fit.systemic_risk(seed=0)
        yield printed(found.sheet())
        yield image(found.plot())


def forecast(fit: Fit) -> Iterator[Html]:
    if fit.target.model.regressors:
        yield paragraph("There is no forecast, as it would need the regressors' future values.")
        return
    ahead = fit.forecast(_HORIZON, seed=0)
    yield image(ahead.plot())
    risks = {
        "value_at_risk": ahead.value_at_risk(),
        "expected_shortfall": ahead.expected_shortfall(),
    }
    frame = pd.DataFrame({name: x.loc[[1, _HORIZON]].unstack() for name, x in risks.items()})
    caption = "Losses at 99%, over all rows up to the horizon, in the units of the data."
    yield table(caption, frame.rename_axis(["series", "horizon"]))


def checks(fit: Fit) -> Iterator[Html]:
    caption = (
        "Ljung-Box tests of the standardised residuals. A small p-value shows missed dynamics."
    )
    tests = fit.ljung_box()
    yield table(caption, tests)
    if missed := [f"the {of} of {x}" for of, x in tests.index[tests["p_value"] < _REJECTED]]:
        warn(f"The model leaves autocorrelation in {', '.join(missed)}.", DataWarning)
    if len(fit.target.series) > 1:
        test = fit.engle_sheppard()
        yield paragraph(
            f"The Engle-Sheppard test of constant correlation gives {test['statistic']:.2f} on "
            f"{test['df']:.0f} degrees of freedom, with p-value {test['p_value']:.2g}. A small "
            "one speaks for DCC or VCC over CCC."
        )
        if test["p_value"] < _REJECTED and not fit.target.recursion.correlations_move:
            warn(
                "The model holds correlations constant, which the Engle-Sheppard test rejects. "
                "See whether DCC or VCC changes the conclusions.",
                DataWarning,
            )
    caption = (
        "The returns against the central 90% of samples simulated from the model. A p-value near "
        "0 or 1 shows a misfit."
    )
    yield table(caption, fit.predictive_check(seed=0))


def _estimates(fit: Estimate) -> Html:
    if fit.record.method == "given":
        return table("These values were given, not estimated.", fit.params.to_frame())
    try:
        caption = f'Estimates, with standard errors (cov="{fit.record.cov}") and 95% intervals.'
        return table(caption, fit.summary())
    except ModelError as refusal:
        return table(f"Estimates. {refusal}", fit.params.to_frame())


def _sampling(posterior: Posterior) -> dict[str, object]:
    (chains, draws, _), diagnostics = posterior.run.draws.shape, posterior.diagnostics
    return {
        "chains": chains,
        "draws": draws,
        "r_hat": diagnostics.r_hat.max(),
        "ess_bulk": diagnostics.ess_bulk.min(),
        "seed": posterior.seed,
        "converged": posterior.converged,
    }
