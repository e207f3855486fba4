"""`citation()` and CITATION.cff."""

import re
from pathlib import Path

import pytest

import mami
from mami import MamiError
from mami.report.text.sources import SOURCES
from tests.report_cases import bootstrapped, clinic, fit


def keys(bibtex):
    return re.findall(r"^@\w+\{(\w+),$", bibtex, re.MULTILINE)


def test_the_method_and_the_software_come_first():
    text = " ".join(mami.citation().split())
    assert text.startswith("Please cite: Schomaker, M. and Heumann, C. (2014). Model selection and model averaging")
    assert "71, 758-770. doi:10.1016/j.csda.2013.02.017 The mami developers." in text
    assert f"version {mami.__version__}" in text


def test_bibtex_is_well_formed():
    bibtex = mami.citation(format="bibtex")
    assert keys(bibtex) == ["schomaker2014", "mami", *list(SOURCES)[1:]]
    assert all(entry.count("{") == entry.count("}") for entry in bibtex.split("\n\n"))
    assert bibtex.isascii()
    assert not re.search(r"(?<!\\)[&%_#]", bibtex)
    assert "author = {{The mami developers}}" in bibtex


def test_a_result_cites_only_its_own_methods():
    assert keys(mami.citation(fit(method="JMA"), "bibtex")) == ["schomaker2014", "mami", "hansen2012"]
    assert set(keys(mami.citation("bibtex", result=bootstrapped()))) == {
        "schomaker2014", "mami", "honaker2011", "akaike1974", "buckland1997", "burnham2004", "rubin1987",
    }  # fmt: skip
    assert keys(mami.citation(mami.mma(clinic(), "y ~ dose"), "bibtex")) == ["mami", "hansen2007"]
    assert "Zheng" in mami.citation(mami.mopt("y ~ dose", clinic()))


def test_bad_arguments():
    with pytest.raises(MamiError, match="Did you mean 'bibtex'"):
        mami.citation("BibTeX")
    with pytest.raises(MamiError, match="result must come from"):
        mami.citation(result=clinic())


def test_the_citation_file_agrees_with_the_package():
    text = (Path(__file__).parents[2] / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {mami.__version__}\n" in text
    entries = text.split("\n  - type: ")[1:]
    assert len(entries) == len(SOURCES)
    for source in SOURCES.values():
        details = (source.title, f"year: {source.year}", source.volume, source.doi)
        assert any(all(detail in entry for detail in details) for entry in entries), source.key
