"""Every example in the manual and the docstrings runs."""

import doctest
import re
import runpy
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, scope = page.read_text(encoding="utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(compile(example, str(page), "exec"), scope)
    for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / link).exists()


def test_the_api_page_is_current_and_complete():
    builder = runpy.run_path(str(ROOT / "docs" / "build_api.py"))
    assert builder["page"]() == builder["PAGE"].read_text(encoding="utf-8"), "Run: make api"
    assert sorted(" ".join(builder["GROUPS"].values()).split()) == sorted(vq.__all__)


def test_docstring_examples():
    runner, scope = doctest.DocTestRunner(), {"np": np, "qp": qp, "vq": vq}
    for name in vq.__all__:
        for example in doctest.DocTestFinder().find(getattr(vq, name), globs=scope):
            runner.run(example)
    assert runner.tries > 10
    assert runner.failures == 0
