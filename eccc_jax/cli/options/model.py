"""The options that describe a model."""

from argparse import ArgumentParser, BooleanOptionalAction
from functools import partial

from eccc_jax.cli.options.section import section


def model_options(command: ArgumentParser) -> None:
    add = section(command, "model (the options change single parts of --model)", "model_options")
    add(
        "--model",
        "eccc (default): VAR(1), spillovers, t errors, shrinkage prior; the others: constant "
        "mean, no spillovers, normal errors, diffuse prior",
        choices=("eccc", "ccc", "dcc", "vcc", "bekk"),
    )
    each = partial(add, nargs="+", action="extend")
    add("--lags", "lags of the returns in the mean", type=int, metavar="P")
    add("--constant", "whether the mean has a constant", action=BooleanOptionalAction)
    each("--exog", "regressors in the mean", metavar="[SERIES=]NAME")
    add("--variance", "the kind of variance (garch)", choices=("garch", "egarch", "bekk"))
    add("--bekk-form", "the form of BEKK (full)", choices=("full", "diagonal", "scalar"))
    each("--arch", "an order (2), or a list of lags (1,3 or 2,)", metavar="[SERIES=]LAGS")
    each("--garch", "as --arch, for past variances", metavar="[SERIES=]LAGS")
    add(
        "--spillovers", "whether variances depend on the other series", action=BooleanOptionalAction
    )
    add("--asymmetric", "terms for negative shocks in GARCH (GJR) or BEKK", action="store_true")
    each("--het", "regressors in the variance", metavar="[SERIES=]NAME")
    startups = ("mean-square", "zero-shock", "unconditional", "backcast", "first-row")
    add("--startup", "the rule for variances before the first row", choices=startups)
    add("--correlation", "constant or dynamic correlations", choices=("ccc", "dcc", "vcc"))
    add("--dcc-target", "the target of DCC", choices=("estimated", "sample"))
    add("--dcc-asymmetric", "a term for joint falls in DCC", action="store_true")
    add("--errors", "the error distribution", choices=("normal", "t", "ged"))
    add("--nu", "fix the degrees of freedom of t errors", type=float)
    add("--skew", "skewed errors", action="store_true")
    add("--prior", "the prior", choices=("shrinkage", "diffuse", "unit-free"))
    add("--lambda1", "shrinkage variance of the mean and omega (100)", type=float, metavar="V")
    add("--lambda2", "shrinkage variance of the dynamics (0.1)", type=float, metavar="V")
    add("--max-persistence", "the prior's cap on persistence (1)", type=float, metavar="CAP")
    add("--hold-back", "first rows to leave out of the likelihood", type=int, metavar="ROWS")
    each("--zero", "hold parameters at zero, such as 'A[USD,GBP]'", metavar="NAME")
    each("--fix", "hold parameters at values", metavar="NAME=VALUE")
    add(
        "--equal", "parameters of one value; repeatable", nargs="+", action="append", metavar="NAME"
    )
