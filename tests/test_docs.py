"""Every example in the manual and the docstrings runs."""

import contextlib
import doctest
import functools
import inspect
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore:The fit may have stopped on a saddle"
)  # Fake chips have no seed.
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, scope = page.read_text(encoding="utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", text, re.S):
        warns = "# This warns." in example
        with pytest.warns(vq.VarQBMWarning) if warns else contextlib.nullcontext():
            exec(compile(example, str(page), "exec"), scope)
    plt.close("all")
    for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / link).exists()


@pytest.mark.slow
def test_the_site_builds_without_a_warning(tmp_path):
    """The tutorials are not run again here, and of the guide only one page is."""
    for name in ("docs", "demos"):
        built = shutil.ignore_patterns("_build", "_drawn", "reference", "tutorials")
        shutil.copytree(ROOT / name, tmp_path / name, ignore=built)
    for page in ROOT.glob("*.md"):
        shutil.copy(page, tmp_path)
    options = ["--fail-on-warning", "--quiet", "--define", "plot_gallery=0"]
    options += ["--define", "run_examples=data", "docs", "site"]
    subprocess.run([sys.executable, "-m", "sphinx", *options], cwd=tmp_path, check=True)
    pages = {page.stem.split(".")[1]: page for page in tmp_path.glob("site/reference/*.html")}
    assert sorted(pages) == sorted(vq.__all__)
    assert "predict_proba" in (text := pages["QBMClassifier"].read_text(encoding="utf-8"))
    assert "set_fit_request" not in text
    assert "<math" in (tmp_path / "site" / "method.html").read_text(encoding="utf-8")
    assert "[source]" in text
    assert "[source]" in pages["Resources"].read_text(encoding="utf-8")
    assert "Fit.stderr" in pages["Fit"].read_text(encoding="utf-8")
    assert "ndarray" in text
    assert "dtype[" not in text
    page = (tmp_path / "site" / "data.html").read_text(encoding="utf-8")
    assert (
        page.index("_images/data-0-0.png") < page.index("highlight-python") < page.index("printed")
    )
    assert len(list(tmp_path.glob("site/_downloads/*/*.ipynb"))) == len(
        list(ROOT.glob("demos/tutorial_*"))
    )


def is_method(member):
    return inspect.isroutine(member) and not isinstance(member, functools.cached_property)


def public():
    """The exported objects, and the methods that the reference shows."""
    is_plumbing = runpy.run_path(str(ROOT / "docs" / "conf.py"))["is_plumbing"]
    for thing in (getattr(vq, name) for name in vq.__all__):
        yield thing
        for name, member in inspect.getmembers(thing, is_method):
            hidden = name[0] == "_" or ":meta private:" in (member.__doc__ or "")
            if not is_plumbing(None, "class", name, member, hidden, None):
                yield member


def test_every_public_object_is_documented_with_an_example_that_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, parser = doctest.DocTestRunner(), doctest.DocTestParser()
    for thing in {thing.__qualname__: thing for thing in public()}.values():
        text, name = inspect.getdoc(thing), thing.__qualname__
        assert text, name
        if name in vq.__all__:
            assert ">>>" in text, name
        runner.run(parser.get_doctest(text, {"np": np, "qp": qp, "vq": vq}, name, None, None))
    plt.close("all")
    assert runner.tries > 80
    assert runner.failures == 0
