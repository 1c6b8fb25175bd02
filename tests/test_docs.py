"""Every example in the README and the docs runs as written, page by page."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import eccc_jax as ej

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("eccc-jax ")]


def write_the_readers_files(folder):
    returns = ej.datasets.ecb_returns(["GBP", "USD"], "2008-08-14", "2013-12-31")
    np.exp(returns.cumsum() / 100).set_axis(["A", "B"], axis=1).to_csv(folder / "prices.csv")
    ranges = np.exp(returns.abs().ewm(span=5).mean() / 100)
    for name, file in (("GBP", "nikkei.csv"), ("USD", "wig20.csv")):
        close, reach = 1000 * np.exp(returns[name].cumsum() / 100), ranges[name]
        bars = {"Open": close, "High": close * reach, "Low": close / reach, "Close": close}
        pd.DataFrame(bars).to_csv(folder / file)
    week = ej.datasets.ecb_returns(["GBP", "USD", "JPY"]).tail(5).shift(7, freq="D")
    week.to_csv(folder / "this-week.csv")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") or commands(p)], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path):
    write_the_readers_files(tmp_path)
    script = ["-c", "\n".join(blocks(page, "python"))]
    for arguments in [*(["-m", "eccc_jax", *command] for command in commands(page)), script]:
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
