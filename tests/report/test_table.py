import re
import shutil
import subprocess
from html import unescape

import numpy as np
import openpyxl
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from small_study import FIXTURES, Y

import eccc_jax as ej

NAMES = ["=1+1", "S&P_500|x", r"\input{x} $a^2$ 50% #~", "[<b>*x*</b>](y)", "*a--b`c`", "é +1"]
AWKWARD = pd.DataFrame(np.eye(6) - 0.25, pd.Index(NAMES, name="-a_b"), NAMES)


@pytest.fixture(scope="module")
def fitted():
    return ej.load(FIXTURES / "estimate.nc")


def cells(html):
    rows = re.findall(r"<tr>(.*?)</tr>", html, re.DOTALL)
    return [[unescape(x) for x in re.findall(r"<t[hd][^>]*>([^<]*)</t", row)] for row in rows]


def under(rows, label):
    """Return the row with this label, and the next."""
    k = [row[0] for row in rows].index(label)
    return rows[k][1:], rows[k + 1][1:]


def test_fits_stand_side_by_side_with_their_uncertainty(fitted, study):
    full = study.posteriors["both ways"]
    with pytest.warns(ej.ConvergenceWarning, match="Bayes has not converged"):
        errors, intervals = (
            ej.table({"ML": fitted, "Bayes": full}, digits=4, intervals=x, level=0.8)
            for x in (False, True)
        )
    rows, name = cells(errors._repr_html_()), "B[GBP,GBP]"
    ml, bayes = fitted.summary(0.8).loc[name], full.summary(0.8).loc[name]
    assert ml["p"] < 0.01 and rows[0] == ["", "ML", "Bayes"]
    assert under(rows, name) == (
        [f"{ml['estimate']:.4f}***", f"{bayes['mean']:.4f}"],
        [f"({ml['std_error']:.4f})", f"({bayes['sd']:.4f})"],
    )
    assert under(cells(intervals._repr_html_()), name)[1] == [
        f"[{x['lower']:.4f}, {x['upper']:.4f}]" for x in (ml, bayes)
    ]
    assert under(rows, "A[GBP,USD]")[0][0] == ""
    assert [row[0] for row in rows if "[" in row[0]] == full.target.names
    assert under(rows, "Log likelihood")[0] == [f"{fitted.log_likelihood:.4f}", ""]
    assert "NOT converged" in errors.to_markdown() and "samples differ" not in errors.to_markdown()


def test_fixed_values_and_other_samples_are_marked(fitted):
    given = fitted.model.restrict(fixed={"rho[USD,GBP]": 0.5})
    other = given.at(dict(fitted.params) | {"rho[USD,GBP]": 0.5}, Y[5:])
    html = ej.table([fitted, other])._repr_html_()
    assert [row[1] for row in under(cells(html), "rho[USD,GBP]")] == ["0.500", "(fixed)"]
    assert "samples differ" in html and "Given values" in html


def test_small_numbers_keep_two_digits():
    frame = pd.DataFrame(
        {"a": [2.5e-6, 1e-7], "b": [1234.5, 2e-6], "c": [1e-12, np.nan], "n": [1, 2]}
    )
    assert cells(ej.table(frame)._repr_html_())[1:] == [
        ["0", "0.0000025", "1234.500", "1.0e-12", "1"],
        ["1", "0.0000001", "2.0e-06", "", "2"],
    ]


def test_names_stay_text_in_markdown_and_html():
    table = ej.table(AWKWARD, caption="# 1. <i>x</i>")
    rendered = MarkdownIt().enable(["table", "strikethrough"]).render(table.to_markdown())
    for html in (rendered, table._repr_html_()):
        header, *rows = cells(html)
        assert header == ["-a_b", *NAMES] and [row[0] for row in rows] == NAMES
        assert rows[0][1:3] == ["0.750", "-0.250"] and "# 1. &lt;i&gt;x" in html


def test_a_workbook_holds_names_as_text_and_numbers_whole(fitted, tmp_path):
    ej.table(AWKWARD.rename(index={"é +1": "a\0b"})).save(tmp_path / "names.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "names.xlsx").active.rows
    assert [(x.value, x.data_type) for x in header[1:]] == [(name, "s") for name in NAMES]
    assert rows[-1][0].value == "a b" and rows[0][2].value == -0.25
    ej.table(fitted).save(tmp_path / "fit.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "fit.xlsx").active.values)
    assert [x for (x,) in under(rows, "B[GBP,GBP]")] == pytest.approx(
        [fitted.params["B[GBP,GBP]"], fitted.std_errors["B[GBP,GBP]"]], rel=1e-14
    )


def test_latex_escapes_names():
    lines = ej.table(AWKWARD).to_latex().splitlines()
    assert r"S\&P\_500\textbar{}x & $-0.250$ & $0.750$" in "\n".join(lines)
    assert not any(line.startswith(("[", "*", r"\input")) for line in lines)


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="no LaTeX")
def test_latex_compiles_and_prints_the_names(fitted, tmp_path):
    tables = [AWKWARD["=1+1"], pd.Series([1e-12, np.inf] * 40), fitted, ej.describe(Y)]
    body = "".join(ej.table(x, caption=NAMES[1]).to_latex() for x in tables)
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{preamble}\n{body}\\end{{document}}", "utf-8")
    for line in ("pdflatex -halt-on-error -no-shell-escape paper", "pdftotext -layout paper.pdf"):
        subprocess.run(line.split(), cwd=tmp_path, check=True, stdin=subprocess.DEVNULL)
    text = (tmp_path / "paper.txt").read_text("utf-8")
    assert all(x in text for x in ("=1+1", r"\input{x} $a", "50% #", "[<b>*x*</b>](y)", "a--b"))


def test_results_and_studies_show_themselves_in_a_notebook(posterior, estimate, study, names):
    for result, expected in (
        (posterior, f"A[{names[0]},{names[1]}]"),
        (estimate, f"omega[{names[1]}]"),
        (estimate.spillovers(), names[1]),
        (estimate.forecast(), f"{names[1]} volatility"),
        (estimate.systemic_risk(), names[0]),
        (study, f"{study.table['log_evidence'].iloc[0]:.2f}"),
    ):
        assert expected in {x for row in cells(result._repr_html_()) for x in row}
    words = posterior.model.describe()
    assert all(words in unescape(x._repr_html_()) for x in (posterior, estimate, estimate.model))
    assert str(posterior.doubt) in unescape(posterior._repr_html_())


def test_intervals_stand_under_their_values(posterior):
    frame = posterior.hedging(level=0.8)
    html, row = ej.table(frame)._repr_html_(), frame.iloc[0]
    assert cells(html)[2][3] == f"[{row['mean_lower']:.3f}, {row['mean_upper']:.3f}]"
    assert "80% credible" in html


def test_mistakes_are_named(fitted, tmp_path):
    for call, message in (
        (lambda: ej.table(ej.Model()), "got Model"),
        (lambda: ej.table({}), "got an empty dict"),
        (lambda: ej.table({"a": fitted, "b": Y}), "b is a DataFrame"),
        (lambda: ej.table(Y, intervals=True), "Leave out `intervals`"),
        (lambda: ej.table(Y, digits=-1), "digits must be"),
        (lambda: ej.table(Y).save(tmp_path / "table.csv"), "must end in .tex, .md, .xlsx"),
    ):
        with pytest.raises(ej.ModelError, match=message):
            call()
