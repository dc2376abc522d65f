"""The examples in the README and the manual run, and print what they show.

Building the site runs the gallery, and checks the docstrings and the links to headings.
"""

import inspect
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import hkfast as hk

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
RUNNER = runpy.run_path(str(DOCS / "run_examples.py"))


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def examples(page):
    return list(RUNNER["EXAMPLE"].finditer(page.read_text("utf-8")))


def links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    return [(page.parent / target).resolve() for target in targets]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[] if page.name == "README.md" else [pytest.mark.slow])
        for page in PAGES
        if examples(page)
    ],
    ids=name_of,
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for example in examples(page):
        printed = RUNNER["run"](example, namespace)
        # Only a command may leave its output unshown.
        if example["language"] == "python" or example["printed"] is not None:
            assert printed == (example["printed"] or ""), example["code"]
        if example["picture"]:
            assert plt.get_fignums(), example["code"]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    assert [target for target in links(page) if not target.exists()] == []


def test_every_picture_is_shown():
    shown = {target for page in PAGES for target in links(page)}
    assert [path for path in (DOCS / "images").rglob("*.*") if path.resolve() not in shown] == []


@pytest.mark.parametrize("module", [hk, hk.theory, hk.plot], ids=lambda module: module.__name__)
def test_the_api_reference_lists_every_public_name(module):
    text = (DOCS / "reference" / "api.rst").read_text("utf-8")
    section = text.split(f".. module:: {module.__name__}\n")[1].split(".. module::")[0]
    public = [name for name in module.__all__ if not inspect.ismodule(getattr(module, name))]
    assert sorted(re.findall(r"^   (\w+)$", section, re.MULTILINE)) == sorted(public)
