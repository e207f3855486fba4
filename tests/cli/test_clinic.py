"""From a clinic's own file to a report, by the command alone."""

import csv
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mami
from mami.cli.messages import in_flags

FORMULA = "Surv(left - entered, dead) ~ age + bmi + sex"


@pytest.fixture
def births(run):
    data = mami.datasets.birthwt()
    data.to_csv("births.csv", index=False)
    return data


def clinic(n=150):
    """Writes clinic.xlsx, and gives its clean data."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"age": rng.integers(30, 85, n), "bmi": rng.normal(27, 4, n).round(1)})
    data["sex"] = rng.choice(["female", "male"], n)
    data["days"] = np.ceil(rng.exponential(900 * np.exp(-0.03 * (data["age"] - 60))))
    data["dead"] = rng.integers(0, 3, n).clip(max=1)
    data.loc[::12, "bmi"] = np.nan
    entered = pd.Timestamp("2015-01-01") + pd.to_timedelta(rng.integers(0, 900, n), "D")
    left = entered + pd.to_timedelta(data["days"], "D")
    kept = data.drop(columns="days").fillna(999).assign(entered=entered, left=left.dt.strftime("%d.%m.%Y"))
    book = openpyxl.Workbook()
    book.active.append(["Heart clinic, follow-up of 2024"])
    book.active.append(["patient", *kept.columns])
    book.active.append([None, "years", "kg/m2", None, "1 = yes", "date", "date"])
    for number, row in enumerate(kept.itertuples(index=False), start=1001):
        book.active.append([number, *row])
    book.active.append(["Mean", kept["age"].mean(), kept["bmi"].mean(), None, kept["dead"].mean()])
    book.save("clinic.xlsx")
    return data


def test_a_workbook_gives_the_clean_data_s_numbers(run):
    clean = clinic()
    assert "--skip 3" in run("describe clinic.xlsx", status=2).err
    described = run("describe clinic.xlsx --skip 1 3")
    assert "--na-values bmi=999" in described.err
    assert "Row 154 holds the mean" in described.err
    assert re.search(r"left +date +0 \(0%\) +2015", described.out)

    call = f"clinic.xlsx --skip 1 3 --na-values bmi=999 --formula '{FORMULA}' --impute smcfcs --seed 1"
    printed = run(f"{call} --output report.html --output fit.mami")
    assert "fit.mami holds the patients' rows" in printed.err
    expected = mami.mami("Surv(days, dead) ~ age + bmi + sex", clean, imputer="smcfcs", seed=1)
    pd.testing.assert_frame_equal(mami.load("fit.mami").tidy(), expected.tidy())
    with open("report.html", encoding="utf-8") as report:
        assert f"{expected.coefficients_ma.loc['age', 'Estimate']:.3f}" in report.read()


def test_the_manual_s_commands_run(run):
    clinic()
    page = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text("utf-8").replace("\\\n", "")
    commands = re.findall(r"^mami (.*clinic\.xlsx.*)", page, re.MULTILINE)
    for command in commands:
        run(command)
    assert {"report.html", "imputed.csv", "imputed.png"} <= {path.name for path in Path().iterdir()}
    given = mami.read("clinic.xlsx", skip=[1, 3])
    assert mami.read("imputed.csv").imputations[0]["left"].tolist() == given["left"].tolist()


@pytest.mark.parametrize("ending", [".csv", ".dta", ".sav"])
def test_saved_imputations_give_the_analysis_in_one_step(run, ending):
    data = mami.datasets.lung().rename(columns=lambda name: name.replace(".", "_"))
    data["sex"] = data["sex"].map({1: "-ve", 2: "=A1"}).mask(data.index < 5)
    data.to_csv("lung.csv", index=False)
    formula = "Surv(time, status) ~ age + sex + wt_loss"
    run(f"impute lung.csv --formula '{formula}' --m 3 --seed 1 --output imputed{ending}")
    imputed = mami.read(f"imputed{ending}")
    assert imputed.original.isna().sum().tolist() == data.isna().sum().tolist()
    expected = mami.mami(formula, data, imputer="smcfcs", m=3, seed=1)
    pd.testing.assert_frame_equal(mami.mami(formula, imputed).tidy(), expected.tidy())
    if ending == ".csv":
        assert set(pd.read_csv("imputed.csv")["sex"].dropna()) == {"'-ve", "'=A1"}


def test_a_shift_is_that_of_python(run):
    mami.datasets.lung().to_csv("lung.csv", index=False)
    formula = "Surv(time, status) ~ age + wt.loss"
    run(f"impute lung.csv --formula '{formula}' --seed 1 --output imputed.csv")
    run(f"lung.csv --formula '{formula}' --impute smcfcs --seed 1 --shift wt.loss=-8 --output fit.mami")
    expected = mami.mami(formula, mami.read("imputed.csv").shift({"wt.loss": -8}))
    pd.testing.assert_frame_equal(mami.load("fit.mami").tidy(), expected.tidy())


@pytest.mark.parametrize(
    ("content", "codes", "observed"),
    [
        ("x,y\n99,1\n999,-9\n99.999,-99\n", "99,999", [1, 3]),
        ("x,y\n99,1\n999,-9\n5,-99\n", "-9,-99", [3, 1]),
        ("x,y\n99,99\n999,1\n5,2\n", "x=99,999,y=1", [1, 2]),
        ("x;y\n9,9;1,5\n9;2\n5;9\n", "9,9", [2, 3]),
        ('x,y\n"no, never",1\nno,2\nn=0,3\n', "'no, never' n=0", [1, 3]),
    ],
)
def test_commas_part_codes_unless_the_word_is_in_the_data(run, tmp_path, content, codes, observed):
    (tmp_path / "x.csv").write_text(content)
    missing = re.findall(r"(\d) \(\d+%\)", run(f"describe x.csv --na-values {codes}").out)
    assert [3 - int(count) for count in missing] == observed


def test_each_note_is_printed_once(run, births, tmp_path):
    births["arm"] = ["a", "A", "b"] * 63
    (tmp_path / "x.csv").write_text("Birth study\n" + births.to_csv(index=False))
    printed = run("x.csv --formula 'lwt ~ age + arm' --method full")
    assert printed.err.count("names were taken from row 2") == printed.err.count("differ only in case") == 1


def test_table_flags_print_the_table_and_idle_flags_get_a_note(run, births):
    call = "births.csv --formula 'low ~ lwt + age' --model binomial --method full --report-exp"
    assert "Weight (lb), per 10" in run(f"{call} --per lwt=10,age=5 --labels 'lwt=Weight (lb)'").out
    notes = run(f"{call} --which full --no-data --impute mice --B 50").err
    assert all(f"{flag} has no effect" in notes for flag in ("--which", "--no-data", "--impute", "--B"))


def test_new_patients_are_read_by_themselves_and_keep_their_identifier(run, births, tmp_path):
    births.loc[0, "lwt"] = 999
    (tmp_path / "x.csv").write_text("Birth study\n" + births.to_csv(index=False, sep=";"))
    (tmp_path / "new.csv").write_text("patient,lwt,race\n=P1,120,1\nP2,999,3\n")
    (tmp_path / "one.csv").write_text("lwt\n120\n130\n")
    call = "x.csv --sep ';' --header 2 --factors low,race --na-values lwt=999 --missing-data CC --model binomial"
    run(f"{call} --formula 'low ~ lwt + race' --predict new.csv --output t.csv")
    with open("t-predict.csv", encoding="utf-8-sig") as file:
        first, second = csv.DictReader(file)
    assert (first["patient"], first["Scale of Std.Error"]) == ("'=P1", "logit")
    assert second["Estimate"] == ""
    run(f"{call} --formula 'low ~ lwt' --predict one.csv --output t.csv")
    assert pd.read_csv("t-predict.csv")["row"].tolist() == [1, 2]


def test_levels_are_compared_as_typed(run, births):
    births.assign(site=["01", "1", "-ve"] * 63).to_csv("x.csv", index=False)
    printed = run("x.csv --formula 'lwt ~ site' --factors site --effect site --values 01,-ve --output fit.mami")
    assert str(mami.load("fit.mami").effect("site", ["01", "-ve"]).table()) in printed.out


@pytest.mark.parametrize(
    ("python", "command"),
    [
        ("Use imputer='smcfcs' or missing_data='CC'.", "Use --impute smcfcs or --missing-data CC."),
        ("B has no effect without inference='+boot'.", "--B has no effect without --inference +boot."),
        ("var_remove: no column 'id=3'; use robust=True.", "--var-remove: no column 'id=3'; use --robust."),
        ("Or read the file with na_values={'a b': [9, 99]}.", "Or give --na-values 'a b=9,99'."),
        ("ns(age, df=3) needs validate(B=0), or id=.", "ns(age, df=3) needs --validate --validate-B 0, or --id."),
        ("Set the option header, as R's read.csv does.", "Set --header, as R's read.csv does."),
    ],
)
def test_messages_name_flags(python, command):
    assert in_flags(python) == command
