"""The examples in the README, the docs and the docstring of `mami()` run."""

import doctest
import re
from pathlib import Path

import pytest

import mami

TOP = Path(__file__).parents[1]
BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```$", re.DOTALL | re.MULTILINE)
PAGES = [page for page in [TOP / "README.md", *sorted(TOP.glob("docs/*.md"))] if BLOCK.search(page.read_text("utf-8"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, capsys):
    text, names = page.read_text("utf-8"), {}
    monkeypatch.chdir(tmp_path)
    for block in BLOCK.findall(text):
        exec(compile(block, str(page), "exec"), names)
    assert set(names) > {"__builtins__"}
    if page.name == "README.md":
        shown = re.search(r"```text\n(.*?)```", text, re.DOTALL)[1]
        assert shown.split() == capsys.readouterr().out.split()


def test_the_docstring_example():
    examples = doctest.DocTestParser().get_doctest(mami.mami.__doc__, {}, "mami", None, None)
    assert doctest.DocTestRunner().run(examples) == (0, 3)
