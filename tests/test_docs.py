"""The examples in the README, the manual and the public docstrings run, and print what they show."""

import doctest
import re

import pytest

import mami
from docs.tools.examples import TOP, pages, with_fresh_output
from mami.api.keywords import _LACKING

DOCSTRINGS = [
    docstring
    for name in [*dir(mami), "JMARegressor", "LAERegressor", "MMARegressor"]
    if name != "__version__"
    for docstring in doctest.DocTestFinder().find(getattr(mami, name), name, globs={"mami": mami})
    if docstring.examples
]


@pytest.mark.parametrize("page", pages(), ids=lambda page: page.name)
def test_a_page_shows_what_its_examples_print(page):
    assert with_fresh_output(page).split() == page.read_text("utf-8").split(), "see docs/tools/examples.py"


def test_a_wrong_output_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nprint(1 + 1)\n```\n\n```text\n3\n```\n")
    assert with_fresh_output(page) == page.read_text().replace("3", "2")


@pytest.mark.parametrize("docstring", DOCSTRINGS, ids=lambda docstring: docstring.name)
def test_a_docstring(docstring, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(docstring).failed == 0


def test_every_refused_argument_of_r_is_listed():
    listed = re.findall(r"`([\w.]+)`", (TOP / "docs" / "differences.md").read_text("utf-8"))
    refused = {name for names in _LACKING.values() for name in names.split()}
    assert refused <= {name.replace(".", "_") for name in listed}
