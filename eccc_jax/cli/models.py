"""From options to a model."""

import dataclasses
from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from eccc_jax.api import Model, eccc
from eccc_jax.cli.arguments import flag
from eccc_jax.exceptions import ModelError
from eccc_jax.model.parts import BEKK, CCC, DCC, EGARCH, GARCH, GED, VAR, VCC, Normal, StudentT
from eccc_jax.model.parts.correlation.interface import Correlation
from eccc_jax.model.parts.errors import Errors
from eccc_jax.model.parts.variance.interface import Variance
from eccc_jax.model.prior import Prior

_VARIANCE_OPTIONS = {
    "garch": {"arch", "garch", "spillovers", "asymmetric"},
    "egarch": {"spillovers"},
    "bekk": {"bekk_form", "asymmetric"},
}


def build_model(options: Namespace) -> Model:
    """The model that `--model` names, with the parts that the other options change."""
    wozniak = options.model in (None, "eccc")
    base = eccc() if wozniak else Model()
    mean = VAR(
        _given(options.lags, base.mean.lags),
        _given(options.constant, True),
        _regressors("--exog", options.exog),
    )
    parts = (
        _variance(options, base),
        _correlation(options),
        _errors(options, "t" if wozniak else "normal"),
        _prior(options, base),
    )
    model = Model(mean, *parts, hold_back=options.hold_back)
    return model.restrict(options.zero or (), numbers("--fix", options.fix), options.equal or ())


def network_arguments(options: Namespace, data: pd.DataFrame) -> dict[str, Any]:
    """Those of `network` that the options give."""
    if options.breaks and options.no_breaks:
        raise ModelError("Give --breaks or --no-breaks, not both.")
    dates: dict[str, Any] = _by_series("--breaks", options.breaks or ())
    if not isinstance(data.index, pd.DatetimeIndex):
        dates = {x: [_number("--breaks", row, int) for row in rows] for x, rows in dates.items()}
    groups = [word if word in data else word.split(",") for word in options.closing_order or ()]
    return {
        "link_prior": options.link_prior,
        "breaks": dates.get("", dates) or not options.no_breaks,
        "closing_order": groups or None,
        "seed": options.seed,
        "max_iterations": options.max_iterations,
        "progress": options.progress,
    } | ({} if options.lags is None else {"lags": options.lags})


def numbers(flag: str, words: Sequence[str] | None) -> dict[str, float]:
    """Read words of the form NAME=VALUE."""
    values = {}
    for word in words or ():
        name, _, value = word.rpartition("=")
        if not name or name in values:
            raise ModelError(f"{flag} takes NAME=VALUE, once for each name; got {word!r}.")
        values[name] = _number(flag, value, float)
    return values


def constraints(options: Namespace) -> list[tuple[dict[str, float], float]]:
    return [
        (numbers("--constraint", terms), _number("--constraint", value, float))
        for *terms, value in options.constraint or ()
    ]


def _given(value: Any, default: Any) -> Any:
    return default if value is None else value


def _number(flag: str, text: str, kind: Callable[[str], Any]) -> Any:
    try:
        return kind(text)
    except ValueError:
        raise ModelError(f"{flag} has {text!r} where it needs a number. See --help.") from None


def _by_series(flag: str, words: Sequence[str]) -> dict[str, list[str]]:
    """The values of words [SERIES=]VALUE, with those for all series under the empty name."""
    values: dict[str, list[str]] = {}
    for word in words:
        series, _, value = word.rpartition("=")
        values.setdefault(series, []).append(value)
    if "" in values and len(values) > 1:
        raise ModelError(f"{flag} takes values for all series, or each as SERIES=VALUE; not both.")
    return values


def _regressors(flag: str, words: Sequence[str] | None) -> Any:
    values = _by_series(flag, words or ())
    return values.get("", values)


def _lags(flag: str, words: Sequence[str] | None) -> Any:
    def read(texts: list[str]) -> int | list[int]:
        text = ",".join(texts)
        lags = [_number(flag, lag, int) for lag in text.removesuffix(",").split(",")]
        return lags if "," in text else lags[0]

    values = {series: read(texts) for series, texts in _by_series(flag, words or ["1"]).items()}
    return values.get("", values)


def _variance(options: Namespace, base: Model) -> Variance:
    kind = options.variance or ("bekk" if options.model == "bekk" else "garch")
    for name in sorted(set().union(*_VARIANCE_OPTIONS.values()) - _VARIANCE_OPTIONS[kind]):
        if getattr(options, name) is not None:
            suited = " or ".join(x for x, names in _VARIANCE_OPTIONS.items() if name in names)
            raise ModelError(f"{flag(name)} applies to --variance {suited}, not to {kind}.")
    spillovers = _given(options.spillovers, options.model in (None, "eccc"))
    asymmetric, het = bool(options.asymmetric), _regressors("--het", options.het)
    if kind == "bekk":
        return BEKK(options.bekk_form or "full", asymmetric, options.startup or "first-row", het)
    if kind == "egarch":
        return EGARCH(spillovers, options.startup or "first-row", het)
    lags = _lags("--arch", options.arch), _lags("--garch", options.garch)
    return GARCH(*lags, spillovers, asymmetric, options.startup or base.variance.start, het)


def _correlation(options: Namespace) -> Correlation:
    kind = options.correlation or options.model
    if kind == "dcc":
        return DCC(options.dcc_target or "estimated", bool(options.dcc_asymmetric))
    for name in ("dcc_target", "dcc_asymmetric"):
        if getattr(options, name):
            raise ModelError(f"{flag(name)} applies to DCC. Add --correlation dcc.")
    return VCC() if kind == "vcc" else CCC()


def _errors(options: Namespace, default: str) -> Errors:
    kind, skew = options.errors or default, bool(options.skew)
    if kind == "t":
        return StudentT(options.nu, skew=skew)
    if options.nu is not None:
        raise ModelError("--nu applies to Student-t errors. Add --errors t.")
    return GED(skew=skew) if kind == "ged" else Normal(skew=skew)


def _prior(options: Namespace, base: Model) -> Prior:
    priors = {
        "shrinkage": Prior.shrinkage(),
        "diffuse": Prior.diffuse(),
        "unit-free": Prior.unit_free(),
    }
    prior = priors.get(options.prior, base.prior)
    cap, lambdas = _given(options.max_persistence, 1.0), (options.lambda1, options.lambda2)
    if prior.variances:
        return Prior(tuple(map(_given, lambdas, prior.variances)), cap)
    if lambdas != (None, None):
        raise ModelError("--lambda1 and --lambda2 apply to --prior shrinkage.")
    return dataclasses.replace(prior, max_persistence=cap)
