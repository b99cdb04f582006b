"""The code in the README, the manual and the docstrings runs as written, and the links work."""

import doctest
import re
from pathlib import Path

import pytest

import extrapipm

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/getting-started.md",
        "docs/autodiff.md",
        "docs/derivatives.md",
        "docs/fitting.md",
        "docs/linear-algebra.md",
        "docs/nonlinear.md",
        "docs/repeated-solves.md",
        "docs/status.md",
    ],
)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert any("assert" in block for block in blocks)
    exec("\n".join(blocks), {})


@pytest.mark.parametrize("name", extrapipm.__all__)
def test_docstring_examples(name):
    runner = doctest.DocTestRunner()
    for examples in doctest.DocTestFinder().find(getattr(extrapipm, name), globs={}):
        runner.run(examples)
    assert runner.tries and not runner.failures


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
