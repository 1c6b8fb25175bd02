import base64

import pandas as pd
import pytest
from pages import Page
from small_study import FIXTURES

import eccc_jax as ej
from eccc_jax.report.page import write_report
from eccc_jax.results.fit_views import FitView, PosteriorView
from eccc_jax.results.view import Output, View
from eccc_jax.tables.html import Tabular
from eccc_jax.tables.sheet import headed

TAGS = "html head meta link title style body main h1 h2 section p ul li div img table"


@pytest.fixture
def keep(monkeypatch):
    """Leave out the other sections, whose plots take most of the time."""

    sections = FitView.sections

    def only(*headings):
        monkeypatch.setattr(FitView, "sections", lambda x: {h: sections(x)[h] for h in headings})
        monkeypatch.setattr(PosteriorView, "sampler_section", lambda _: ())

    return only


def test_a_whole_page_stands_alone_and_keeps_names_as_text(posterior, names, tmp_path):
    written = Page(posterior, tmp_path)
    assert written.tags == {*TAGS.split(), "thead", "tbody", "tr", "th", "td"}
    assert all(address.startswith("data:") for address in written.addresses)
    assert "url(" not in written.text and "@import" not in written.text
    pictures = [base64.b64decode(x.partition(",")[2]) for x in written.addresses if "png" in x]
    assert len(pictures) == 9 and all(x.startswith(b"\x89PNG") for x in pictures)
    assert {*names, *posterior.view.sections(), *posterior.summary().index} <= set(written.texts)
    assert f"{posterior.draws.iloc[:, 0].mean():.4g}" in written.texts
    assert written.text.index("cannot be trusted") < written.text.index("Verdict")
    assert "Not shown" not in written.text
    assert posterior.model.describe() in written.texts and "GARCH(arch" not in written.text
    assert f"{posterior.hedging()['effectiveness'].iloc[0]:.3f}" in written.texts
    assert posterior.systemic_risk().event in written.text and "Jarque-Bera" in written.texts


def test_a_study_gives_its_verdict_after_the_reasons_to_distrust_it(study, keep, tmp_path):
    keep()
    written = Page(study, tmp_path)
    assert written.text.index("R-hat is") < written.text.index(study.verdict)
    assert {f"{x:.2f}" for x in study.table["log_evidence"]} <= set(written.texts)


def test_a_converged_estimate_raises_no_alarm(keep, tmp_path):
    keep("Model and parameters", "Spillovers")
    estimate = ej.load(FIXTURES / "estimate.nc")
    written = Page(estimate, tmp_path)
    assert "cannot be trusted" not in written.text and "Spillovers" not in written.texts
    assert f"{estimate.std_errors['omega[GBP]']:.4g}" in written.texts
    assert "Carried forward over 10 more" in written.text


def test_a_failed_fit_and_its_boundary_are_said(estimate, keep, tmp_path):
    keep()
    record = estimate.record._replace(method="joint", converged=False, boundary=("omega[x]",))
    text = Page(ej.Estimate(estimate.target, estimate.thetas[0], record), tmp_path).text
    assert "cannot be trusted" in text and "on the boundary (omega[x])" in text


def test_warnings_about_the_data_reach_the_page(estimate, keep, tmp_path):
    keep("Model and parameters")
    data = estimate.target.table.copy()
    data.iloc[100, 0] = 80.0
    with pytest.warns(ej.DataWarning) as caught:
        doubtful = estimate.target.model.at(estimate.params, data)
    written = Page(doubtful, tmp_path)
    assert str(caught[0].message) in written.texts and "given, not estimated" in written.text


def test_a_rejected_check_is_a_warning(estimate, keep, tmp_path):
    keep("Checks of the model")
    data = estimate.target.table
    smoothed = estimate.target.model.at(estimate.params, data.rolling(2, min_periods=1).mean())
    assert "leaves autocorrelation in the residuals" in Page(smoothed, tmp_path).text


def test_a_failed_write_leaves_the_earlier_page(estimate, keep, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    keep()
    (path := tmp_path / "page.html").write_text("earlier")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(ej.DataError, match="No space"):
        write_report(estimate, path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "earlier"


def test_a_new_kind_of_result_needs_only_a_sheet_and_a_view(estimate, tmp_path):
    class RankingView(View):
        kind = "Ranking"

        def output(self):
            return Output(repr(self.result), self.result.table, self.facts())

        def sections(self):
            return {"Losses": iter(["Smaller is better.", self.result.sheet()])}

    class Ranking(Tabular):
        view = property(RankingView)
        target, table = estimate.target, pd.DataFrame({"loss": [1.25]}, ["DCC"])
        verdict, converged, doubt = "DCC wins.", True, None

        def sheet(self):
            return headed(self.table)

    ranking = Ranking()
    assert {"DCC wins.", "Losses", "1.250"} <= set(Page(ranking, tmp_path).texts)
    assert "1.250" in ranking.view.output().text and "1.250" in ej.table(ranking).to_latex()


def test_mistakes_are_named(estimate, tmp_path):
    with pytest.raises(ej.ModelError, match="got Model"):
        write_report(ej.Model(), tmp_path / "page.html")
    with pytest.raises(ej.DataError, match="no directory"):
        write_report(estimate, tmp_path / "absent" / "page.html")
