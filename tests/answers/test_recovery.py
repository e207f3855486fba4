"""The net under the imputers: the comparison with the complete cases, and the recovery of hidden values."""

import numpy as np
import pandas as pd
import pytest

import mami
from mami.answers.recovery import recovery

NET = "complete cases by more than chance"


def patients(by_outcome=False, n=600):
    rng = np.random.default_rng(1)
    x, z = rng.normal(size=(2, n))
    y = x + z + rng.normal(size=n)
    chance = 1 / (1 + np.exp(0.7 - (y if by_outcome else z)))
    return pd.DataFrame({"y": y, "x": np.where(rng.random(n) < chance, np.nan, x), "z": z})


def hot_deck(frame, m, rng):
    """It ignores the outcome, and so weakens the slope."""
    drawn = [rng.choice(frame["x"].dropna(), len(frame)) for _ in range(m)]
    return [frame.assign(x=frame["x"].where(frame["x"].notna(), values)) for values in drawn]


def analyse(frame, imputer, formula="y ~ x + z", **options):
    return mami.mami(formula, frame, method="full", imputer=imputer, seed=1, **options)


def test_a_poor_imputer_gets_a_note_and_a_sound_one_does_not():
    (note,) = analyse(patients(), hot_deck).notes
    assert NET in note
    assert "'x'" in note
    assert not analyse(patients(), "mice").notes


def test_no_note_where_the_complete_cases_are_biased_or_values_were_shifted():
    assert not analyse(patients(by_outcome=True, n=4000), "amelia").notes
    shifted = mami.mice(patients(), seed=1).shift(x=3)
    assert not mami.mami("y ~ x + z", shifted, method="full").notes


@pytest.mark.parametrize("by_outcome", [False, True])
def test_recovery_marks_a_poor_imputer_only(by_outcome):
    poor, sound = (analyse(patients(by_outcome), imputer) for imputer in (hot_deck, "amelia"))
    found = recovery(poor._fitted, poor._origin)
    assert found.reweighted == by_outcome
    assert found.flagged[1]
    assert "'x'" in found.notes[0]
    # What it finds is the bias of the analysis itself.
    assert found.shift[1] == pytest.approx(poor.coefficients_full.loc["x", "Estimate"] - 1, abs=0.12)
    assert not recovery(sound._fitted, sound._origin).flagged.any()


def test_recovery_hides_a_persons_value_in_all_their_rows():
    frame = patients(n=150).loc[np.repeat(np.arange(150), 3)].reset_index(names="id")
    frame["y"] += np.random.default_rng(2).normal(size=450)
    shares = []

    def imputer(resample, m, rng):
        shares.extend(resample["x"].isna().groupby(resample["id"]).mean())
        return hot_deck(resample, m, rng)

    fit = analyse(frame, imputer, "y ~ x + z + (1 | id)", m=2)
    recovery(fit._fitted, fit._origin)
    assert set(shares) == {0.0, 1.0}
    assert np.mean(shares) == pytest.approx(frame["x"].isna().mean(), abs=0.08)


def test_recovery_needs_something_imputed():
    fit = mami.mami("y ~ z", patients(), method="full")
    with pytest.raises(mami.MamiError, match="nothing was imputed"):
        recovery(fit._fitted, fit._origin)


def test_the_complete_cases_keep_a_surveys_degrees_of_freedom():
    row = np.arange(600)
    frame = patients().assign(unit=row % 12, region=row % 6, w=1.0 + row % 5)
    design = {"id": "unit", "survey_strata": "region", "sweights": "w"}
    table = analyse(frame, "mice", **design).missing_table("estimates").to_frame(numbers=True)
    expected = analyse(frame, None, missing_data="CC", **design).coefficients_full.loc["x"]
    np.testing.assert_allclose(table.loc["x"].to_numpy(float)[:3], expected[["Estimate", "Lower CI", "Upper CI"]])
