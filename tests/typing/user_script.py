"""What a user writes. mypy checks it, and reports each `type: ignore` below that no longer hides an error."""

from typing import assert_type

import mami


def analysis() -> None:
    data = mami.datasets.lung()
    formula = "Surv(time, status) ~ age + sex * wt.loss"
    imputed = mami.smcfcs(data, formula, seed=1)
    assert_type(imputed, mami.Imputations)
    assert_type(mami.mice(data).shift({"wt.loss": 5}), mami.Imputations)
    fit = mami.mami(formula, data=imputed, criterion="BIC", inference="+boot", B=200)
    assert_type(fit, mami.Result)
    assert_type(mami.mami(formula, data, imputer="smcfcs"), mami.Result)
    assert_type(fit.notes, list[str])
    assert_type(fit.table(), mami.PaperTable)
    assert_type(mami.load("fit.mami"), mami.Result)
    assert_type(mami.mataci("low ~ smoke", mami.datasets.birthwt()), mami.MataciResult)


def mistakes(fit: mami.Result) -> None:
    mami.no_such_name()  # type: ignore[attr-defined]
    fit.no_such_table()  # type: ignore[attr-defined]
    mami.mami("y ~ x", data="data.csv", model="logistic")  # type: ignore[call-overload]
    mami.mami("y ~ x", data="data.csv", criterion="aic")  # type: ignore[call-overload]
    fit.summary(which="best")  # type: ignore[arg-type]
