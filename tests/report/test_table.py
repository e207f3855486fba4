"""The paper's table: its numbers against statsmodels, and each export read back by another program."""

import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import mami
from mami import MamiError
from mami.report.text.rounding import MINUS, Interval, decimals_for, interval_text, p_value_text
from mami.report.text.templating import latex_text
from tests.report_cases import HOSTILE, bootstrapped, clinic, fit, hostile, wide


def printed(estimate, lower, upper, decimals=2):
    return f"{estimate:.{decimals}f} ({lower:.{decimals}f}, {upper:.{decimals}f})".replace("-", MINUS)


def test_unadjusted_and_full_columns_are_those_of_statsmodels():
    smf = pytest.importorskip("statsmodels.formula.api")
    table = fit().table(unadjusted=True)
    for title, formula in (("Unadjusted", "y ~ stage"), ("Full model", "y ~ dose + noise + weak + cd4 + stage")):
        peer, name = smf.ols(formula, clinic()).fit(), "stage[T.bad]"
        expected = [peer.params[name], *peer.conf_int().loc[name]]
        assert table.to_frame().loc[("stage", "bad"), f"{title}, Estimate (95% CI)"] == printed(*expected)
        numbers = table.to_frame(numbers=True).loc["factor(stage)bad", title]
        np.testing.assert_allclose(numbers, [*expected, peer.pvalues[name]], rtol=1e-7)


def test_default_layout():
    result = bootstrapped()
    frame, notes = result.table().to_frame(), " ".join(result.table().footnotes)
    assert list(frame) == [
        "Full model, Estimate (95% CI)",
        "Selected model, Estimate (95% bootstrap CI)",
        "Averaged model, Estimate (95% bootstrap CI)",
        "Importance",
    ]
    assert frame.iloc[1, 2] == printed(*result.coefficients_ma_boot.loc["dose"].iloc[:3])
    assert frame.iloc[1, 1] == printed(*result.coefficients_boot_s.loc["dose"].iloc[:3])
    assert list(frame.index[-4:]) == [("stage", level) for level in ("", "mild", "bad", "worst")]
    assert list(frame.iloc[-4]) == ["", "", "", f"{result.variable_importance['factor(stage)']:.2f}"]
    assert list(frame.iloc[-3]) == ["Reference", "Reference", "Reference", ""]
    assert all(fact in notes for fact in ("n = 120", "M = 3", "B = 40", "AIC"))


def test_without_a_bootstrap_the_notes_say_so():
    table = fit(criterion="BIC").table()
    assert list(table.to_frame().loc[("noise", "")])[1] == "Not selected"
    assert table.to_frame().columns[-1] == "PEP"
    assert "not the bootstrap's" in " ".join(table.footnotes)


def test_ratios_keep_the_digits_that_they_need():
    limits = np.exp(fit().coefficients_full.loc["cd4", ["Estimate", "Lower CI", "Upper CI"]])
    frame = fit().table(report_exp=True).to_frame()
    assert frame.index[0] == ("dose", "")
    assert frame.iloc[3, 0] == printed(*limits, decimals=4)
    assert fit().table(digits=5).to_frame().iloc[1, 0] == printed(*fit().coefficients_full.iloc[1, [0, 2, 3]], 5)


@pytest.mark.parametrize(
    ("values", "ratio", "text"),
    [
        ((0.998, 0.997, 0.999), True, "0.998 (0.997, 0.999)"),
        ((1.4251, 1.0031, 2.01), True, "1.425 (1.003, 2.010)"),
        ((2.41, 1.0, 3.19), True, "2.41 (1.00, 3.19)"),
        ((0.0312, 0.0004, 2.5), True, "0.031 (0.0004, 2.500)"),
        ((480.06, 184.8, 775.31), False, "480 (185, 775)"),
        ((-0.001, -0.2, 0.2), False, "0.00 (-0.20, 0.20)"),
        ((3e-11, 1e-11, 5e-11), False, "3.00e-11 (1.00e-11, 5.00e-11)"),
        ((0.0123, np.nan, np.nan), False, "0.012"),
    ],
)
def test_rounding(values, ratio, text):
    interval = Interval(*values)
    assert interval_text(interval, decimals_for([interval], ratio), ratio) == text.replace("-", MINUS)


def test_p_values():
    texts = [p_value_text(p) for p in (0.0009, 0.0123, 0.04999, 0.05, 0.456, 0.999)]
    assert texts == ["<0.001", "0.012", "0.0499", "0.050", "0.46", ">0.99"]


def test_labels_reach_levels_and_interactions():
    labels = {"stage": "Stage", "factor(stage)mild": "I", "factor(stage)bad": "II", "I(dose^2)": "Dose squared"}
    index = fit("y ~ stage * dose + I(dose^2)").table(labels=labels, intercept=False).to_frame().index
    crossed = "Stage \N{MULTIPLICATION SIGN} dose"
    assert list(index) == [
        *(("Stage", level) for level in ("", "I", "II", "worst")), ("dose", ""), ("Dose squared", ""),
        *((crossed, level) for level in ("", "II", "worst")),
    ]  # fmt: skip


def test_a_factor_with_all_its_levels_has_no_reference():
    assert "Reference" not in str(fit("y ~ stage + dose - 1").table())


def test_importance_by_column_stands_beside_each_level():
    result = fit("y ~ stage + noise", criterion="BIC+", factor_type=False)
    expected = [f"{result.variable_importance[f'factor(stage){level}']:.2f}" for level in ("bad", "worst")]
    assert list(result.table().to_frame()["PEP"].iloc[1:5]) == ["", "", *expected]


def test_each_method_shows_what_it_has():
    assert list(wide().table().to_frame()) == ["LASSO, Estimate (95% CI)"]
    assert list(fit(method="JMA").table().to_frame())[1:] == ["Averaged model, Estimate"]
    several = fit("cbind(y, weak) ~ dose + stage")
    expected = several.coefficients_full.loc[("weak", "dose")].iloc[[0, 2, 3]]
    assert several.table().to_frame().loc[("weak", "dose", "")].iloc[0] == printed(*expected)


def test_screened_and_aliased_columns_are_accounted_for():
    result = fit(screen=1)
    assert any(f"removed {result.screened[0]}" in note for note in result.table().footnotes)
    aliased = mami.mami("y ~ dose + twin", data=clinic().eval("twin = 2 * dose")).table()
    assert aliased.to_frame().iloc[2, 0] == "NE"
    assert "NE, not estimable" in aliased.footnotes[-1]


def test_limits_from_fewer_replicates_are_flagged():
    data = clinic().assign(site=["rare"] + ["common"] * 119)
    result = mami.mami("y ~ dose + site", data=data, inference="+boot", B=20, seed=1)
    count = result.boot_results[0]["factor(site)rare"].count()
    assert f"Fewer replicates could estimate site: rare ({count})." in " ".join(result.table().footnotes)


def first_cells(markup):
    table = markup[markup.index("<table") : markup.index("</table>") + 8].replace("&emsp;", "")
    return ["".join(row[0].itertext()) for row in ElementTree.fromstring(table).find("tbody")]


def test_names_stay_text_in_html_and_markdown():
    table = hostile().table()
    assert first_cells(table.to_html())[1:9] == HOSTILE
    assert table._repr_html_() == table.to_html()
    assert all(name in str(table) for name in HOSTILE)
    parser = pytest.importorskip("markdown_it").MarkdownIt().enable("table")
    assert first_cells(parser.render(table.to_markdown()))[1:9] == HOSTILE
    assert "$" not in table.to_markdown()


def test_names_stay_text_in_spreadsheets(tmp_path):
    hostile().table().save(tmp_path / "t.csv")
    back = pd.read_csv(tmp_path / "t.csv", keep_default_na=False)
    assert list(back["Variable"][1:9]) == ["'" * (name[0] in "=@") + name for name in HOSTILE]
    assert set(back["Level"][-3:]) == {"'+cmd", "'-2+3", "two lines\N{REPLACEMENT CHARACTER}"}
    openpyxl = pytest.importorskip("openpyxl")
    hostile().table().save(tmp_path / "t.XLSX")
    cells = openpyxl.load_workbook(tmp_path / "t.XLSX").active["A"][3:11]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in HOSTILE]


def test_word_holds_the_same_cells(tmp_path):
    docx, table = pytest.importorskip("docx"), hostile().table(unadjusted=True, caption="Mine")
    table.to_word(tmp_path / "t.docx")
    document = docx.Document(tmp_path / "t.docx")
    rows = [[cell.text for cell in row.cells] for row in document.tables[0].rows[2:]]
    assert [row[0] for row in rows[1:9]] == HOSTILE
    assert [row[1:] for row in rows] == table.to_frame().to_numpy().tolist()
    assert [paragraph.text for paragraph in document.paragraphs] == ["Mine", *table.footnotes]


def test_latex_escapes():
    assert latex_text(r"\input{x}") == r"\textbackslash{}input\{x\}"
    assert latex_text("<b>&_%") == r"\textless{}b\textgreater{}\&\_\%"
    assert all(latex_text(name) in hostile().table().to_latex() for name in HOSTILE)
    assert "XeLaTeX" in fit().table(labels={"dose": "доза"}).to_latex().splitlines()[0]


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and Poppler")
def test_latex_compiles(tmp_path):
    tables = hostile().table().to_latex() + fit().table(unadjusted=True).to_latex() + wide().table().to_latex()
    source = (
        r"\documentclass{article}\usepackage{booktabs,longtable,graphicx}\begin{document}"
        + f"\n{tables}\\end{{document}}"
    )
    (tmp_path / "t.tex").write_text(source, encoding="utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, check=True, capture_output=True)
    text = subprocess.check_output(["pdftotext", "t.pdf", "-"], cwd=tmp_path, encoding="utf-8")
    assert all(name in text for name in [*HOSTILE[1:5], "@a--b", "x64"])


def test_a_text_method_writes_if_it_gets_a_path(tmp_path):
    table = fit().table()
    assert table.to_markdown(tmp_path / "t") is None
    table.save(tmp_path / "t.txt")
    assert (tmp_path / "t").read_text(encoding="utf-8") == table.to_markdown()
    assert (tmp_path / "t.txt").read_text(encoding="ascii").strip() == str(table)
    with pytest.raises(MamiError, match=r"End it in one of '\.md'"):
        table.save(tmp_path / "t.pdf")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"labels": {"doze": "Dose"}}, "Did you mean 'dose'"),
        ({"labels": ["Dose"]}, "labels must map"),
        ({"digits": 1.5}, "digits must be"),
        ({"unadjusted": "yes"}, "True or False"),
        ({"averaged": True}, "no averaged model"),
        ({"full": False, "selected": False}, "no estimates"),
        ({"full": False, "p_values": True}, "would mislead"),
        ({"unajusted": True}, "Did you mean 'unadjusted'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(MamiError, match=message):
        fit(method="MS.criterion").table(**arguments)
