"""Printouts, tables, reports and citations name what was fitted, and nothing else. Users paste them into papers."""

import html
import re

import numpy as np
import pytest

import mami
from tests.contract.entries import ALL_WORKING, ENTRIES, WORKING, by_role, first_of_each, result_of, sampled

METHOD_SOURCES = {
    "MA.criterion": set(),
    "MS.criterion": set(),
    "MS.pooled": {"Wood"},
    "full": set(),
    "LASSO": {"Tibshirani, R. (1996)"},
    "LAE": {"Tibshirani, R. (1996)", "Schomaker, M. (2012)"},
    "MMA": {"Hansen, B. E. (2007)"},
    "JMA": {"Racine"},
}
CRITERION_SOURCES = {
    "AIC": {"Akaike"},
    "BIC": {"Schwarz"},
    "AICc": {"Hurvich"},
    "BIC+": {"Schwarz", "Madigan"},
}
WORDED = sampled(WORKING, by_role, lambda case: (case.entry, case.method), lambda case: (case.method, case.criterion))


def is_cox(case):
    return case.entry.call["model"] == "cox"


# Drawing the plots makes a report slow, so each family gets those whose words depend on it.
REPORTED = sampled(
    [case for case in ALL_WORKING if case.method in ("MA.criterion", "LASSO")],
    lambda case: case.entry,
    lambda case: (case.entry.grouping.get(case.role), case.role in ("slopes", "nested", "breslow") and case.role),
    lambda case: (is_cox(case), case.method, case.criterion == "BIC+"),
)


def on_one_line(text):
    return " ".join(str(text).split())


def named(field, text):
    """Which of all the families' words of this kind the text holds."""
    words = {getattr(entry.words, field) for entry in ENTRIES} - {None}
    flags = re.NOFLAG if field == "abbreviation" else re.IGNORECASE
    pattern = "|".join(rf"\b{re.escape(word)}" for word in sorted(words, key=len, reverse=True))
    found = re.findall(rf"({pattern})s?\b", re.sub(r"(?i)(ratio)s of", r"\1 of", text), flags)
    return {word for word in words if word.lower() in map(str.lower, found)}


def assert_family_words(case, text, *fields):
    for field in fields:
        assert named(field, text) == {getattr(case.entry.words, field)} - {None}


def assert_grouping(case, text):
    for phrase in ("random intercept", "frailty"):
        assert (phrase in text) == (phrase == case.entry.grouping.get(case.role))
    assert case.entry.grouping.get(case.role, "") in text


def criterion_used(case):
    if case.entry.model.quasi and case.criterion in ("AIC", "AICc") and not case.rows(None).robust:
        return f"Q{case.criterion}"
    return case.criterion


def has_breslow_ties(case):
    return is_cox(case) and (case.criterion == "BIC+" or case.method == "LASSO")


@pytest.mark.parametrize("case", WORDED, ids=str)
def test_printout_and_table(case):
    result = result_of(case)
    assert str(result).startswith(f"{case.entry.words.title} model, {case.method}")
    table = result.table(report_exp=case.entry.words.ratio is not None)
    text = on_one_line(table)
    assert_family_words(case, text, "regression", "ratio", "abbreviation")
    assert_grouping(case, text)
    if case.entry.words.ratio:
        assert f"{case.entry.words.abbreviation}, {case.entry.words.ratio}" in text
    if case.method.endswith(".criterion"):
        information_criteria = set(re.findall(r"\bQ?[AB]ICc?\b", text))
        assert information_criteria == {criterion_used(case).rstrip("+")} - {"CV", "GCV"}
    if case.role == "breslow":
        assert "Breslow" in text
        assert "Efron" not in text
    elif has_breslow_ties(case):
        assert re.search(r"Breslow's after selection.*otherwise Efron's", text)
    elif case.entry.name != "finegray":
        assert "Breslow" not in text
    assert ("Firth" in text) == (case.role == "firth")
    assert "robust" in text.lower() or not case.rows(None).robust
    coefficients = result.coefficients_full["Estimate"]
    estimate = coefficients[coefficients.index.get_level_values(-1) == "x1"].iloc[0]
    printed = re.search(r"x1 (-?[\d.]+) \(", text)[1]
    assert float(printed) == pytest.approx(np.exp(estimate) if case.entry.words.ratio else estimate, abs=0.005)


@pytest.mark.parametrize("case", WORDED, ids=str)
def test_citation(case):
    text = on_one_line(mami.citation(result_of(case)))
    wanted = {"Schomaker, M. and Heumann", "Rubin", *case.entry.words.sources, *METHOD_SOURCES[case.method]}
    if case.method.endswith(".criterion"):
        wanted |= CRITERION_SOURCES.get(criterion_used(case), set())
    if case.method in ("LASSO", "LAE"):
        wanted.add(case.entry.words.path_source)
    if case.role == "firth":
        wanted.add("Firth")
    if case.role == "frailty":
        wanted.add("Therneau")
    assert {source for source in wanted if source not in text} == set()
    foreign = {"Schwarz", "Madigan", "Racine", "Simon", "Tibshirani, R. (1996)", "Schomaker, M. (2012)"}
    foreign.update(source for entry in ENTRIES for source in entry.words.sources)
    assert {source for source in foreign - wanted if source in text} == set()


@pytest.mark.parametrize("case", REPORTED, ids=str)
def test_report(case, tmp_path):
    result = case.analyse(report_exp=case.entry.words.ratio is not None)
    assert_family_words(case, on_one_line(result), "ratio")
    result.report(tmp_path / "report.html")
    page = re.sub(r"<(svg|style).*?</\1>", "", (tmp_path / "report.html").read_text("utf-8"), flags=re.DOTALL)
    text = on_one_line(html.unescape(re.sub(r"<[^>]+>", " ", page)))
    assert_family_words(case, text, "ratio", "abbreviation")
    methods = text[text.index("We analysed") : text.index("References")]
    assert_family_words(case, methods, "regression")
    assert_grouping(case, methods)
    ties = re.findall(r"with (\w+)'s method for ties", methods)
    if case.entry.name == "finegray":
        assert ties in ([], ["Breslow"])
    elif not is_cox(case):
        assert not ties
    else:
        assert ties == ["Breslow" if has_breslow_ties(case) or case.role == "breslow" else "Efron"]


@pytest.mark.parametrize("case", first_of_each(ALL_WORKING, lambda case: case.entry), ids=str)
def test_events_and_trials_are_those_of_the_data(case):
    frame = case.people[0]
    expected = {}
    if "event" in frame:
        expected["events"] = (frame["event"] == 1).sum()
    elif "binomial" in case.entry.call["model"]:
        expected["events"] = frame["y"].sum()
    if "failures" in frame:
        expected["trials"] = (frame["y"] + frame["failures"]).sum()
    for shown in (result_of(case), result_of(case).table()):
        found = re.findall(r"(\d+) (events|trials)", on_one_line(shown).replace(" cases", " events"))
        assert {word: int(count) for count, word in found} == expected
