"""BEKK, EGARCH and asymmetric DCC work in the command, the report and backtests."""

import io
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from pages import Page

import eccc_jax as ej
from eccc_jax.cli import main, parser
from eccc_jax.cli.models import build_model

OPTIONS = {
    "--model bekk --asymmetric": ej.Model(variance=ej.BEKK(asymmetric=True)),
    "--model dcc --variance egarch --spillovers --dcc-asymmetric --errors t": ej.Model(
        variance=ej.EGARCH(True), correlation=ej.DCC(asymmetric=True), errors=ej.StudentT()
    ),
}
DATA = "--ecb SEK NOK --start 2009 --end 2012"


def model_of(options):
    return build_model(parser().parse_args(f"fit {options}".split()))


def test_options_name_the_parts():
    for options, model in OPTIONS.items():
        assert model_of(options) == model
    assert model_of("--variance bekk --bekk-form scalar").variance == ej.BEKK("scalar")
    assert model_of("--startup first-row").variance.start == "first-row"
    with pytest.raises(ej.ModelError, match="--arch applies to --variance garch, not to bekk"):
        model_of("--model bekk --arch 2")
    with pytest.raises(ej.ModelError, match="--dcc-asymmetric applies to --correlation dcc"):
        model_of("--dcc-asymmetric")


@pytest.mark.slow
@pytest.mark.parametrize("options", OPTIONS)
def test_from_the_command_to_a_report_and_a_backtest(options, tmp_path, capsys):
    path, model = tmp_path / "fit.nc", OPTIONS[options]
    command = f"fit {DATA} {options} --method joint --spillover-tests --format csv --save {path}"
    assert main(command.split()) == 0
    printed, fit = pd.read_csv(io.StringIO(capsys.readouterr().out)), ej.load(path)
    assert main(["fit", str(path), "--maxima", "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)["table"][0]["log_likelihood"] == fit.log_likelihood
    assert fit.model == model

    y = ej.datasets.ecb_returns(["SEK", "NOK"], "2009", "2013-01")
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_allclose(printed["p_value"], fit.spillover_tests()["p_value"])
        page = Page(fit, tmp_path)
        ahead = fit.forecast(1).value_at_risk()
        backtest = ej.backtest(model, y, window=len(fit.target.table), refit_every=100)
    assert "SEK does not spill into NOK's variance" in page.text
    assert model.describe() in page.text and "CoVaR" in page.text
    np.testing.assert_allclose(backtest.value_at_risk.iloc[0], ahead.iloc[0], rtol=1e-4)
    np.testing.assert_allclose(
        fit.filter(y["2013":]).hedge_ratios("NOK").loc["2013":].iloc[0],
        fit.forecast(1).hedge_ratios("NOK").iloc[0],
    )
