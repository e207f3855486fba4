"""Results that a release saved show the numbers that they were saved with, whatever has been corrected since."""

import json
import zipfile
from pathlib import Path

import pytest

import mami
from tests.results.by_release.make import FOLDER
from tests.results.by_release.make import views as family_views
from tests.saved_by_release.views import views, views_of_format_2

TESTS = Path(__file__).parents[1]
OF_FORMAT_1 = ("bootstrap", "cox", "cox-buckland", "cox-strata", "products", "no-intercept", "polynomial", "lasso")
OF_FORMAT_2 = ("result-2", "result-2-survey")
SAMPLES = [(TESTS / "saved_by_release" / name, views) for name in OF_FORMAT_1]
SAMPLES += [(TESTS / "saved" / name, views_of_format_2) for name in OF_FORMAT_2]
# These agree to the accuracy of a fit, not of a copy.
FITTED_AGAIN = ("table", "more models", "tests", "missing estimates")


def assert_shows_what_it_did(shown, sample):
    for view, columns in json.loads(sample.with_suffix(".json").read_text()).items():
        tolerance = 1e-6 if view in FITTED_AGAIN or sample.name == "cox-buckland" else 1e-12
        for column, expected in columns.items():
            if not isinstance(expected[0], str):
                expected = pytest.approx(expected, rel=tolerance, nan_ok=True)
            assert shown[view][column] == expected, (view, column)


@pytest.mark.parametrize(("sample", "views_of"), SAMPLES, ids=[*OF_FORMAT_1, *OF_FORMAT_2])
def test_a_released_result_keeps_its_numbers_also_when_it_is_saved_again(sample, views_of, tmp_path):
    fit = mami.load(sample.with_suffix(".mami"))
    assert_shows_what_it_did(views_of(fit), sample)
    fit.save(tmp_path / "again.mami")
    assert_shows_what_it_did(views_of(mami.load(tmp_path / "again.mami")), sample)


SHOWN = {folder: json.loads((folder / "shown.json").read_text()) for folder in sorted(FOLDER.glob("format-*"))}
CURRENT = max(SHOWN)


@pytest.mark.parametrize(
    ("folder", "name"), [(folder, name) for folder in SHOWN for name in SHOWN[folder]], ids=lambda part: Path(part).name
)
def test_a_released_result_of_every_family_answers_as_it_did(folder, name):
    shown = family_views(mami.load(folder / f"{name}.mami"))
    for view, columns in SHOWN[folder][name].items():
        for column, expected in columns.items():
            if not isinstance(expected[0], str):
                expected = pytest.approx(expected, rel=1e-7, abs=1e-9, nan_ok=True)
            assert shown[view][column] == expected, (view, column)


@pytest.mark.parametrize("name", SHOWN[CURRENT])
def test_no_record_has_changed_its_fields_within_the_current_format(name, tmp_path):
    """A released version could not open a file of its own format that has further fields."""

    def written(path):
        with zipfile.ZipFile(path) as archive:
            return json.loads(archive.read("result.json"))

    mami.load(CURRENT / f"{name}.mami").save(tmp_path / "again.mami")
    assert json.dumps(written(tmp_path / "again.mami")) == json.dumps(written(CURRENT / f"{name}.mami"))
