"""The HTML report, and its methods paragraph."""

import base64
import html
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import mami
from mami import MamiError
from mami.report.text.paragraph import methods_paragraph
from tests.report_cases import HOSTILE, bootstrapped, clinic, fit, hostile, wide, with_gaps


def page_of(result, folder, **options):
    result.report(folder / "report.html", **options)
    return (folder / "report.html").read_text(encoding="utf-8")


def test_the_page_stands_alone_and_names_stay_text(tmp_path):
    tags, parser, before = [], HTMLParser(), plt.get_fignums()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    page = page_of(hostile(), tmp_path, title="<script>x</script>")
    parser.feed(page)
    assert not {"b", "script", "link", "a"} & {tag for tag, _ in tags}
    assert "http" not in re.sub(r'base64,[^"]*|http-equiv', "", page)
    assert all(html.escape(name) in page for name in HOSTILE)
    pictures = [
        attributes["src"].removeprefix("data:image/svg+xml;base64,") for tag, attributes in tags if tag == "img"
    ]
    assert len(pictures) == 5
    for picture in pictures:
        assert set(HOSTILE) <= set(ElementTree.fromstring(base64.b64decode(picture)).itertext())
    assert plt.get_fignums() == before


def test_a_loaded_result_gives_the_same_page_and_its_call_the_same_numbers(tmp_path):
    result = mami.mami("y ~ dose + weak", data=with_gaps(), imputer="amelia", m=3, CI=0.9, fixed="weak")
    result.save(tmp_path / "fit.mami")
    page = page_of(result, tmp_path, unadjusted=True)
    assert page == page_of(mami.load(tmp_path / "fit.mami"), tmp_path, unadjusted=True)
    facts = [*result.r_differences, f"Seed: {result.setup.seed}", f"pandas {pd.__version__}", "Unadjusted", "Rubin, D."]
    assert all(fact in html.unescape(page) for fact in facts)
    call = html.unescape(re.search(r'id="call">(.*?)</pre>', page, re.DOTALL)[1])
    pd.testing.assert_frame_equal(eval(call, {"mami": mami, "data": with_gaps()}).tidy(), result.tidy())


def test_a_method_with_little_to_show(tmp_path):
    assert page_of(wide(), tmp_path).count("<img") == 1


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({}, ["120 observations", "the 32 candidate models", "Burnham and Anderson 2004"], ["imputed", "bootstrap"]),
        ({"revised_var": False}, ["between models (Buckland"], ["Burnham and Anderson 2004"]),
        ({"fixed": "dose", "m_lim": (0, 3)}, ["held dose and had at most 3"], ["at least"]),
        ({"method": "MS.criterion", "criterion": "BIC"}, ["stepwise by BIC (Schwarz 1978)"], ["averaged", "AIC"]),
        ({"method": "MS.criterion", "criterion": "CV", "kfold": 4}, ["4-fold cross-validation"], ["stepwise"]),
        ({"criterion": "BIC+", "OR": 50, "prior_param": 0.3}, ["within 50 to 1", "probability of 0.3"], ["Akaike"]),
        ({"method": "LASSO", "alpha": 0.5, "nlambda": 5}, ["elastic net", "Zou and Hastie"], ["LASSO"]),
        ({"method": "MMA"}, ["Mallows", "No confidence intervals"], ["jackknife"]),
        ({"missing_data": "CC", "screen": 1}, ["120 complete cases", "removed noise"], ["imputed"]),
        ({"inference": "+boot", "B": 4}, ["4 bootstrap samples", "repeated the analysis"], ["the imputation"]),
    ],
)
def test_the_paragraph_follows_the_analysis(options, said, unsaid):
    text = methods_paragraph(fit(**options)._fitted).text
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []


def test_the_paragraph_names_the_imputer_only_if_it_is_known():
    text = methods_paragraph(bootstrapped()._fitted).text
    assert all(words in text for words in ("imputed 3 times", "Honaker et al. 2011", "repeated the imputation and"))
    plain = mami.mami("y ~ dose + weak", data=[clinic(), clinic().assign(weak=clinic().noise)])
    assert "imputed twice. " in methods_paragraph(plain._fitted).text


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("report.pdf", {}, r"should end in \.html"),
        ("nowhere/report.html", {}, "does not exist"),
        ("report.html", {"lables": {}}, "Did you mean 'labels'"),
        ("report.html", {"title": 3}, "title must be text"),
    ],
)
def test_bad_arguments_write_nothing(tmp_path, name, options, message):
    with pytest.raises(MamiError, match=message):
        fit().report(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_the_paragraph_says_what_was_drawn_and_counted():
    def paragraph(formula, data, **options):
        result = mami.mami(formula, data=data, inference="+boot", B=3, seed=1, **options)
        return methods_paragraph(result._fitted).text

    data = clinic().assign(pair=lambda rows: rows.index // 2, yes=lambda rows: rows.index % 3, no=2)
    matched = paragraph("Surv(exp(y)) ~ dose + strata(pair)", data)
    assert "samples of whole strata (pair)" in matched
    trials = paragraph("cbind(yes, no) ~ dose", data, model="binomial")
    assert "360 trials (120 rows), with 120 events" in trials
    assert "samples of the trials" in trials
    assert "whole groups (pair), drawn and reweighted as" in paragraph("y ~ dose", data, id="pair", robust=True)


@pytest.mark.parametrize(
    "options",
    [{"sweights": "w", "id": "pair"}, {"fweights": "w", "method": "full"}, {"model": "poisson", "firth": True}],
)
def test_the_call_repeats_the_further_options(options, tmp_path):
    data = clinic().assign(pair=lambda rows: rows.index // 2, w=lambda rows: 1 + rows.index % 3)
    data["y"] = (data.y > 0).astype(int)
    result = mami.mami("y ~ dose", data=data, **options)
    call = html.unescape(re.search(r'id="call">(.*?)</pre>', page_of(result, tmp_path), re.DOTALL)[1])
    pd.testing.assert_frame_equal(eval(call, {"mami": mami, "data": data}).tidy(), result.tidy())
