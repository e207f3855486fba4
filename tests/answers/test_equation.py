"""The written equation gives `predict()`'s numbers to a reader who has nothing else."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import mami

COX = "Surv(time, status) ~ rcs(age, 4) + factor(ph.ecog > 0) + stage * sex + wt.loss"
HOSTILE = '=HYPERLINK("x")'
SIDES = [
    "ns(age, 3) * sex",
    "age + ns(age, knots = c(55, 65)) + stage",
    "bs(age, df = 5) + bs(wt.loss, df = 3, degree = 2)",
    "poly(age, 3) + poly(wt.loss, ph.karno, degree = 2)",
    "poly(age, 2, raw = TRUE) + scale(wt.loss) + center(log(ph.karno, 2)) + I(-(age - mean(age))^2 * sex)",
    "cut(age, c(0, 60, 70, Inf)) + cut(wt.loss, 3, labels = c('a', 'b', 'a'), right = FALSE) + relevel(stage, 'II')",
    "interaction(stage, sex) + I(age > median(age)) + I(ph.ecog %in% c(0, 2)) + round(wt.loss / 2)",
    "factor(sex, levels = c(2, 1), labels = c('f', 'm')) + as.numeric(stage) + ifelse(age > 60, 'old', 'young')",
    "0 + stage + I(stage == 'II'):age + pmin(wt.loss, 10) + I(age %% 7) + I(!(sex == 1 & age < 60)) + offset(sex / 9)",
]


@pytest.fixture(scope="module")
def imputed():
    sets = mami.datasets.lung_imputed().imputations[:2]
    stages = np.array(["I", "II", "ii"])[np.arange(len(sets[0])) % 3]
    return [one.assign(stage=stages, cause=(one.status == one.status.max()) * (1 + one.index % 2)) for one in sets]


def by_hand(term, patient):
    """R's notation is nearly Python's."""
    names = {name.replace(".", "_"): value for name, value in patient.items()}
    code = re.sub(r"(?<=[a-z])\.(?=[a-z])", "_", term.removesuffix(" (constant)")).replace("^", "**")
    return eval(code, {"pmax": max, "exp": np.exp}, names)


def test_a_reader_of_the_printed_equation_gets_the_risks(imputed):
    fit = mami.mami(f"{COX} + strata(fit)", [one.assign(fit=imputed[0]["ph.karno"] > 70) for one in imputed])
    lines = [
        [cell.strip(" *") for cell in re.split(r"\s{2,}", line.strip())]
        for line in str(fit.equation([180, 365])).splitlines()
    ]
    starts = [line[0] for line in lines]
    terms = lines[starts.index("Linear predictor") + 1 : starts.index("lp = the sum")]
    strata = lines[starts.index("Baseline cumulative hazard") + 1 : starts.index("H1 = the sum")]
    risks = [start.split(" = ")[1] for start in starts if start.startswith("risk by time")]
    new = imputed[0].head(30).assign(fit=np.arange(30) % 2 == 0, age=np.linspace(25, 95, 30))
    found = []
    for patient in new.to_dict("records"):
        sums = {"lp": sum(by_hand(term[0], patient) * float(term[1]) for term in terms)}
        sums |= {f"H{at}": sum(by_hand(row[0], patient) * float(row[at]) for row in strata) for at in (1, 2)}
        found += [by_hand(risk, sums) for risk in risks]
    np.testing.assert_allclose(found, fit.predict(new, times=[180, 365])["Estimate"], rtol=1e-5)


@pytest.mark.parametrize("side", SIDES)
def test_every_kind_of_term_is_written_out_also_beyond_the_data(imputed, side):
    fit = mami.mami(f"meal.cal ~ {side}", imputed, method="full")
    written = fit.equation().to_frame(numbers=True)["lp"]
    new = imputed[0].assign(age=np.linspace(20, 100, len(imputed[0])))
    # A model of the written terms, with their coefficients as an offset, has nothing left to explain.
    total = " + ".join(f"({coefficient!r}) * {term}" for term, coefficient in written.items())
    predicted = fit.predict(new)["Estimate"].to_numpy()
    rest = mami.mami(
        f"I(predicted - ({total})) ~ noise",
        new.assign(predicted=predicted + np.arange(len(new)) % 2, noise=np.arange(len(new)) % 2),
        method="full",
    )
    np.testing.assert_allclose(rest.coefficients_full[["Estimate", "Std.Error"]], [[0, 0], [1, 0]], atol=1e-4)


@pytest.mark.parametrize(
    ("formula", "options", "times"),
    [
        ("I(cause > 0) ~ age + stage", {"model": "binomial", "method": "LASSO"}, None),
        ("time ~ age + stage + offset(log(ph.karno))", {"model": "negbin"}, None),
        ("cbind(time, meal.cal) ~ age + stage", {}, None),
        ("ordered(cause) ~ age + stage", {"model": "ordinal"}, None),
        ("stage ~ age + sex", {"model": "multinomial"}, None),
        ("Surv(time, cause) ~ age + stage", {"model": "finegray", "cause": 2}, 300),
        ("Surv(time, status) ~ age + sex + sex:period(200)", {}, None),
    ],
)
def test_the_worked_example_is_a_prediction(imputed, formula, options, times):
    fit = mami.mami(formula, imputed, seed=1, **options)
    example = fit.equation(times).to_frame().iloc[:, -1]
    patient = {name.split(":")[0]: value for name, value in example["Patient"].iloc[1:].items()}
    new = pd.DataFrame([{name: value if name == "stage" else float(value) for name, value in patient.items()}])
    np.testing.assert_allclose(
        example["Prediction"].iloc[1:].astype(float), fit.predict(new, times=times)["Estimate"], rtol=1e-4
    )


@pytest.mark.parametrize(
    ("formula", "options"),
    [("Surv(time, cause) ~ age + sex", {"cause": 1}), ("Surv(time, status) ~ age + sex + sex:period(200)", {})],
)
def test_a_risk_that_adds_up_several_hazards_is_refused(imputed, formula, options):
    with pytest.raises(mami.MamiError, match="No single equation"):
        mami.mami(formula, imputed, method="full", **options).equation(365)


def test_names_in_the_calculator_stay_text(imputed, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    data = imputed[0].assign(**{HOSTILE: imputed[0].stage.map({"I": HOSTILE, "II": '")+1', "ii": "@x"})})
    mami.mami(f"age ~ `{HOSTILE}`", data).equation().save(tmp_path / "risk.xlsx")
    cells = [cell for sheet in openpyxl.load_workbook(tmp_path / "risk.xlsx") for row in sheet for cell in row]
    formulas = [cell.value for cell in cells if cell.data_type == "f"]
    assert [cell.data_type for cell in cells if cell.value == HOSTILE].count("s") >= 2
    assert formulas
    assert not any("HYPERLINK" in re.sub(r'"(?:[^"]|"")*"', "", formula) for formula in formulas)


@pytest.mark.skipif(shutil.which("soffice") is None, reason="needs LibreOffice")
def test_the_workbook_calculates_the_same_in_libreoffice(imputed, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    patient = imputed[0].iloc[[5]]
    fits = [
        (mami.mami(COX, imputed), 365),
        *((mami.mami(f"meal.cal ~ {side}", imputed, method="full"), None) for side in SIDES),
    ]
    cases = [(fit, times, patient) for fit, times in fits] + [(*fits[0], patient.assign(stage="III"))]
    for number, (fit, times, row) in enumerate(cases):
        fit.equation(times).save(tmp_path / f"{number}.xlsx")
        book = openpyxl.load_workbook(tmp_path / f"{number}.xlsx")
        for name, value, *_ in book.active:
            if name.value in row and value.data_type != "f":
                value.value = row[name.value].tolist()[0]
        book.save(tmp_path / f"{number}.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "csv", *sorted(tmp_path.glob("*.xlsx"))]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=300)
    found = []
    for number in range(len(cases)):
        sheet = pd.read_csv(tmp_path / f"{number}.csv", header=None, keep_default_na=False, encoding="latin-1")
        found.append(sheet.iloc[list(sheet[0]).index("Prediction") + 1, 1])
    assert found.pop() == "#N/A"
    right = [fit.predict(patient, times=times)["Estimate"].item() for fit, times in fits]
    np.testing.assert_allclose(np.array(found, dtype=float), right, rtol=1e-7)
