"""The first table, against pandas and against the same people written in other ways."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami
from mami import MamiError, describe
from tests.report_cases import HOSTILE, clinic, with_gaps


def trial():
    return with_gaps().assign(arm=np.where(np.arange(120) % 5 < 2, "drug", "placebo"), w=1 + np.arange(120) % 4)


def numbers(*data, **options):
    return describe(*data, **options).to_frame(numbers=True)


def test_statistics_are_those_of_pandas():
    data = trial()
    found = numbers(data, by="arm")
    weak = data.groupby("arm").weak
    expected = {"mean": weak.mean(), "SD": weak.std(), "median": weak.median(), "upper quartile": weak.quantile(0.75)}
    for statistic, values in (expected | {"n": weak.count(), "missing": weak.size() - weak.count()}).items():
        assert_allclose(found.loc[("weak", statistic)].iloc[1:3], values)
    assert_allclose(found.loc[("weak", "mean"), "SMD"], np.ptp(weak.mean().to_numpy()) / weak.var().mean() ** 0.5)
    shares = pd.crosstab(data.arm, data.stage, normalize="index")
    assert_allclose(found.loc[("stage", "bad: share")].iloc[1:3], shares["bad"])
    one, other = shares.to_numpy()[:, 1:]
    spread = (np.diag(one + other) - np.outer(one, one) - np.outer(other, other)) / 2
    assert_allclose(found.loc[("stage", "n"), "SMD"] ** 2, (one - other) @ np.linalg.solve(spread, one - other))


def test_cells():
    data = pd.DataFrame(
        {"age": [60.0, 62, 64, 66, 68, 70], "stay": [1, 2, 3, 4, 5.5, 90], "male": [0, 1, 1, 1, 0, None]}
    )
    assert describe(data).to_frame()["Overall (n = 6)"].to_dict() == {
        ("age, mean (SD)", ""): "65.0 (3.7)",
        ("stay, median (quartiles)", ""): "3.5 (2.2, 5.1)",
        ("male, n (%)", ""): "",
        ("male, n (%)", "0"): "2 (40.0)",
        ("male, n (%)", "1"): "3 (60.0)",
        ("male, n (%)", "Missing, n"): "1",
    }


def test_frequency_weights_equal_repeated_rows():
    data = trial()
    repeated = data.loc[data.index.repeat(data.w)].drop(columns="w")
    pd.testing.assert_frame_equal(numbers(data, by="arm", fweights="w"), numbers(repeated, by="arm"))


def test_sampling_weights_change_shares_and_not_counts():
    data = trial()
    found = numbers(data, sweights="w")["Overall"]
    assert_allclose(found["dose", "mean"], np.average(data.dose, weights=data.w))
    assert_allclose(found["stage", "bad: share"], np.average(data.stage == "bad", weights=data.w))
    assert found["stage", "bad: n"] == (data.stage == "bad").sum()
    pd.testing.assert_frame_equal(numbers(data.assign(w=1e-3), sweights="w"), numbers(data.drop(columns="w")))


def test_rows_outside_change_nothing():
    data = trial()
    wild = pd.concat([data, data.assign(w=0, dose=1e9, arm="other", noise=np.nan)])
    pd.testing.assert_frame_equal(numbers(wild, by="arm", sweights="w"), numbers(data, by="arm", sweights="w"))
    pd.testing.assert_frame_equal(numbers(wild, by="arm", where="w > 0"), numbers(data, by="arm"))
    assert "w > 0 were analysed, which left out 120 rows" in describe(wild, where="w > 0").footnotes[0]


def test_what_is_constant_within_a_person_counts_once():
    people = trial()[["cd4", "stage", "arm", "w"]].reset_index(names="patient")
    visits = people.loc[people.index.repeat(people.w)].assign(score=lambda data: np.arange(len(data)) / 7)
    found = numbers(visits, by="arm", id="patient")
    for name in ("cd4", "stage"):
        pd.testing.assert_frame_equal(found.loc[name], numbers(people, by="arm").loc[name])
    assert found.loc[("score", "n"), "Overall"] == len(visits)


def test_imputations_are_pooled_and_an_imputed_by_is_taken_as_it_is():
    imputed = mami.mice(with_gaps(), m=3, seed=1)
    found = numbers(imputed, by="weak > 0")
    assert_allclose(found.loc[("weak", "mean"), "Overall"], np.mean([one.weak.mean() for one in imputed]))
    assert_allclose(found.loc[("", "n"), "weak > 0 = TRUE"], np.mean([(one.weak > 0).sum() for one in imputed]))
    assert found.loc[("weak", "missing"), "Overall"] == 20
    pd.testing.assert_frame_equal(numbers(imputed, imputed=False), numbers(with_gaps()))
    pd.testing.assert_frame_equal(numbers([clinic()] * 3), numbers(clinic()))


def test_nothing_is_left_out_unsaid():
    data = trial().assign(name=[f"p{number}" for number in range(120)], seen=pd.Timestamp("2020-01-01"))
    data.loc[:6, "arm"] = None
    notes = " ".join(describe(data, by="arm").footnotes)
    assert "Overall includes 7 whose arm is missing" in notes
    assert "no values: name and seen" in notes


def test_groups_without_a_common_value_are_infinitely_far_apart():
    data = trial().assign(twin=lambda data: data.arm)
    assert numbers(data, by="arm").loc[("twin", "n"), "SMD"] == np.inf


def test_names_stay_text():
    data = pd.DataFrame({name: np.resize(HOSTILE[:2], 9) for name in HOSTILE})
    table = describe(data, by=HOSTILE[0])
    assert "<b>" not in table.to_html()
    assert r"\input" not in table.to_latex()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "dose"}, "'dose' has 120 different values"),
        ({"by": "amr"}, "no column 'amr'"),
        ({"by": ["arm", "stage"]}, "one column or expression"),
        ({"columns": ["dose"], "categorical": ["dose"]}, "nothing to describe in 'dose'"),
        ({"fweights": "cd4", "where": "cd4 > 0"}, "holds fractions"),
        ({"sweights": "dose"}, "negative"),
        ({"labels": {"dos": "Dose"}}, "Did you mean 'dose'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(MamiError, match=message):
        describe(trial(), **options)


def test_a_column_that_the_imputer_left_out_is_not_called_imputed():
    data = with_gaps().assign(cd4=lambda rows: rows.cd4.mask(rows.index < 9))
    cells = describe(mami.smcfcs(data, "y ~ weak", m=2, seed=1), columns=["weak", "cd4"]).to_frame().droplevel(0)
    assert cells.loc[["Imputed, n", "Missing, n"]].to_numpy().ravel().tolist() == ["20", "9"]


def test_a_result_describes_what_it_computes_from_dates():
    data = clinic().assign(born=pd.Timestamp("1960-01-01"))
    data["seen"] = data.born + pd.to_timedelta(data.cd4.round() * 20, "D")
    data.loc[:4, "born"] = pd.NaT
    result = mami.mami("y ~ I((seen - born)/365.25) + dose", data, method="full", missing_data="CC")
    table = result.describe(labels={"I((seen - born)/365.25)": "Age"})
    assert list(table.to_frame().index.unique(0)) == ["y, mean (SD)", "dose, mean (SD)", "Age, mean (SD)"]
    age = (data.seen - data.born).dt.days / 365.25
    assert_allclose(table.to_frame(numbers=True).loc[("(seen - born)/365.25", "mean")], age.mean())
