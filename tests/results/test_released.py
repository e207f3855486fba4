"""Results that version 0.1.0 saved show the numbers that they were saved with, whatever has been corrected since."""

import json
from pathlib import Path

import pytest

import mami
from tests.saved_by_release.views import views

FOLDER = Path(__file__).parents[1] / "saved_by_release"
SAMPLES = ("bootstrap", "cox", "cox-buckland", "cox-strata", "products", "no-intercept", "polynomial", "lasso")
FITTED_AGAIN = ("table", "more models")  # so they agree to the accuracy of a fit, not of a copy


def assert_shows_what_it_did(fit, sample):
    shown = views(fit)
    for view, columns in json.loads((FOLDER / f"{sample}.json").read_text()).items():
        tolerance = 1e-6 if view in FITTED_AGAIN or sample == "cox-buckland" else 1e-12
        for column, expected in columns.items():
            if not isinstance(expected[0], str):
                expected = pytest.approx(expected, rel=tolerance, nan_ok=True)
            assert shown[view][column] == expected, (view, column)


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_released_result_keeps_its_numbers_also_when_it_is_saved_again(sample, tmp_path):
    fit = mami.load(FOLDER / f"{sample}.mami")
    assert_shows_what_it_did(fit, sample)
    fit.save(tmp_path / "again.mami")
    assert_shows_what_it_did(mami.load(tmp_path / "again.mami"), sample)
