"""Every example in the README and the docs runs as written, and prints what its page shows."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from printed import stale_lines

from eccc_jax import __version__

ROOT = Path(__file__).parents[1]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs" / "tutorial.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(
    r"^```(python|sh)\n(.*?)^```\n(?:\s*^```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE
)
END = "<the end of an example>"


class Example(NamedTuple):
    code: str
    shown: str
    """The output that the page shows, in a text block directly after the example."""


def as_python(shell):
    """Run the lines that call this package. The others install it, or start long jobs."""
    lines = [line for line in shell.splitlines() if line.startswith("eccc-jax ")]
    calls = [[sys.executable, "-m", "eccc_jax", *shlex.split(x, comments=True)[1:]] for x in lines]
    return "".join(f"import subprocess; subprocess.run({call!r}, check=True)\n" for call in calls)


def examples(page):
    found = [
        Example(code if language == "python" else as_python(code), shown)
        for language, code, shown in EXAMPLE.findall(page.read_text("utf-8"))
    ]
    return [example for example in found if example.code]


def outputs(found, folder):
    """Run examples in order, in one process. Return what each printed, warnings included."""
    done = subprocess.run(
        [sys.executable, "-u", "-c", "".join(f"{x.code}print({END!r})\n" for x in found)],
        cwd=folder,
        env=os.environ | {"COLUMNS": "", "PYTHONIOENCODING": "utf-8"},  # The default width.
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stdout
    return done.stdout.split(END)[:-1]


def case(page):
    marks = [pytest.mark.long] * (page.stem in ("command-line", "network", "plots"))
    return pytest.param(page, id=page.name, marks=marks)


@pytest.mark.slow
@pytest.mark.parametrize("page", [case(page) for page in PAGES if examples(page)])
def test_examples_run_and_print_what_is_shown(page, tmp_path):
    found = examples(page)
    if page == README:  # The tutorial's prices.csv stands in for the reader's own.
        found.insert(0, examples(TUTORIAL)[0])
    faults = [
        "\n".join(["The page shows:", *stale, "", "But the example prints:", fresh])
        for example, fresh in zip(found, outputs(found, tmp_path), strict=True)
        if (stale := stale_lines(example.shown, fresh, example.code))
    ]
    if faults:
        pytest.fail("\n".join(faults), pytrace=False)


def test_only_a_text_block_directly_after_an_example_is_its_output(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```python\nx = 6\n```\n\nWords.\n\n```text\nno output\n```\n\n"
        "```python\nprint(7 * x)\n```\n\n```text\n42\n```\n\n"
        "```sh\nmake test\neccc-jax --version  # A comment.\n```\n"
    )
    found = examples(page)
    assert [example.shown for example in found] == ["", "42\n", ""]
    nothing, answer, version = outputs(found, tmp_path)
    assert (nothing, answer.strip()) == ("", "42") and __version__ in version


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for picture in re.findall(r'<img src="([^"]*)"', page.read_text()):
        assert (page.parent / picture).exists()
