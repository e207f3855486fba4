"""Each flag gives what its argument or method gives in Python."""

from pathlib import Path

import pandas as pd
import pytest

import mami

LUNG = "Surv(time, status) ~ age + sex * ph.karno"
BIRTHS = "low ~ age + lwt + smoke + ui"
TRIAL = "bdi ~ treatment + month"
BINOMIAL = {"model": "binomial"}
COMPETING = {"cause": "progression", "censored": "censored"}
CALLS = [
    ("birthwt", BIRTHS, BINOMIAL, "--where 'age >= 18 & !ht'", {"where": "age >= 18 & !ht"}),
    ("birthwt", BIRTHS, BINOMIAL, "--delta 2", {"delta": 2}),
    ("birthwt", BIRTHS, BINOMIAL, "--confidence-set 0.9", {"confidence_set": 0.9}),
    ("birthwt", BIRTHS, {"criterion": "g-prior"}, "--g benchmark", {"g": "benchmark"}),
    ("birthwt", BIRTHS, {"criterion": "BIC"}, "--model-prior beta-binomial", {"model_prior": "beta-binomial"}),
    ("birthwt", BIRTHS, {"criterion": "BIC"}, "--model-prior age=0.9,ui=0.1", {"model_prior": {"age": 0.9, "ui": 0.1}}),
    ("birthwt", BIRTHS, {"method": "LASSO", "B": 2}, "--lambda-rule 1se", {"lambda_rule": "1se"}),
    ("birthwt", BIRTHS, {"method": "MS.pooled"}, "--direction forward", {"direction": "forward"}),
    ("birthwt", "race ~ lwt", {}, "--model multinomial", {"model": "multinomial"}),
    ("birthwt", "lwt ~ age", {}, "--model gamma", {"model": "gamma"}),
    ("mgus", "Surv(months, event) ~ age", COMPETING, "--model finegray", {"model": "finegray"}),
    (
        "lung",
        f"{LUNG} + wt.loss",
        {"imputer": "smcfcs"},
        "--auxiliary meal.cal,ph.ecog",
        {"auxiliary": ["meal.cal", "ph.ecog"]},
    ),
    (
        "beat_the_blues",
        TRIAL,
        {"missing_data": "CC"},
        "--id patient --random-slopes month",
        {"id": "patient", "random_slopes": "month"},
    ),
    ("beat_the_blues", TRIAL, {"missing_data": "CC"}, "--id length/patient", {"id": "length/patient"}),
]


@pytest.mark.parametrize(("data", "formula", "shared", "flags", "arguments"), CALLS, ids=[call[3] for call in CALLS])
def test_a_flag_is_its_argument(run, data, formula, shared, flags, arguments):
    getattr(mami.datasets, data)().to_csv("x.csv", index=False)
    more = " ".join(f"--{name} {value}" for name, value in shared.items())
    run(f"x.csv --formula '{formula}' {more} {flags} --seed 1 --output fit.mami")
    expected = mami.mami(formula, "x.csv", seed=1, **shared, **arguments)
    pd.testing.assert_frame_equal(mami.load("fit.mami").tidy(), expected.tidy())


@pytest.fixture(scope="module")
def fit():
    return mami.mami(LUNG, mami.datasets.lung_imputed(), method="full", report_exp=True)


QUESTIONS = {
    "--proportional": lambda fit: fit.tests(kind="proportional").table(),
    "--describe --by sex": lambda fit: fit.describe(by="sex"),
    "--contrast ph.karno --values 60,80 90 --pairs all": lambda fit: fit.contrast(
        "ph.karno", [60, 80, 90], pairs="all"
    ).table(),
    "--contrast sex --by 'cut(age, c(0, 65, Inf))'": lambda fit: fit.contrast(
        "sex", by="cut(age, c(0, 65, Inf))"
    ).table(),
    "--effect sex --time 365 --scale rmst": lambda fit: fit.effect("sex", time=365, scale="rmst").table(),
    "--equation --times 180,365": lambda fit: fit.equation(times=[180, 365]),
    "--missing-table counts": lambda fit: fit.missing_table("counts"),
}


@pytest.mark.parametrize("flags", QUESTIONS)
def test_an_answer_is_printed_and_written(run, fit, flags):
    fit.save("fit.mami")
    printed = run(f"fit.mami {flags} --output t.md")
    assert str(QUESTIONS[flags](fit)) in printed.out
    assert "no effect" not in printed.err
    assert Path(f"t-{flags.split()[0][2:]}.md").exists()


@pytest.mark.parametrize(
    "flags", ["subgroups --term ph.karno --by sex", "schoenfeld --term age", "survival --by sex", "roc --time 365"]
)
def test_a_plot_gets_its_options(run, fit, flags):
    fit.save("fit.mami")
    assert "no effect" not in run(f"fit.mami --plot {flags} --output p.svg").err
    assert "<svg" in Path("p.svg").read_text("utf-8")


def test_a_result_without_data_predicts_and_refuses_the_rest(run, fit):
    fit.save("fit.mami")
    assert "patients' rows" not in run("fit.mami --no-data --output shared.mami").err
    new = mami.datasets.lung().head(3)
    new.to_csv("new.csv", index=False)
    run("shared.mami --predict new.csv --times 365 --output t.csv")
    expected = fit.predict(new, times=[365])["Estimate"]
    assert pd.read_csv("t-predict.csv")["Estimate"].tolist() == pytest.approx(expected.tolist())
    assert "--no-data" in run("shared.mami --effect sex --time 365", status=2).err
