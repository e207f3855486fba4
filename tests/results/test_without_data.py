"""A result that is saved for sharing holds no patient; and the labels of a whole one come back as they were."""

import datetime
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import mami
from tests.answers.cohort import cohort

DATA = cohort(157)
INCOMPLETE = DATA[["event", "x", "a", "f", "g"]].assign(
    x=DATA["x"].mask(DATA["years"] > 2.5), g="ward-" + DATA["g"].astype(str)
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("shared") / "fit.mami"
    options = {"imputer": "mice", "m": 2, "id": "g", "sweights": DATA["years"] * (DATA["grade"] > 0), "seed": 1}
    mami.mami("event ~ x + a + f", INCOMPLETE, model="binomial", inference="+boot", B=3, **options).save(
        path, data=False
    )
    return path


def test_the_file_holds_no_row_and_no_label(path):
    with zipfile.ZipFile(path) as archive:
        text = archive.read("result.json").decode()
        arrays = [np.load(io.BytesIO(archive.read(name))) for name in archive.namelist() if name.endswith(".npy")]
    assert "patient-" not in text
    assert "ward-" not in text
    assert max(max(array.shape, default=1) for array in arrays) <= 20
    assert not any(repr(value) in text for value in DATA[["x", "years"]].to_numpy().ravel().tolist())


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda fit: fit.predict(), "predict() without newdata"),
        (lambda fit: fit.effect("a"), "effect()"),
        (lambda fit: fit.contrast("a"), "contrast()"),
        (lambda fit: fit.validate(DATA), "validate()"),
        (lambda fit: fit.refit(), "refit()"),
        (lambda fit: fit.describe(), "describe()"),
        (lambda fit: fit.missing_table(), "missing_table()"),
        (lambda fit: fit.table(counts=True), "table(counts=True)"),
        (lambda fit: fit.plot(kind="calibration"), "plot(kind='calibration')"),
        (lambda fit: fit.report("page.html"), "report()"),
    ],
)
def test_the_rest_is_refused_by_name(path, call, name):
    with pytest.raises(mami.MamiError, match="saved with data=False") as raised:
        call(mami.load(path))
    assert str(raised.value).startswith(name)


def test_what_needs_no_rows_is_still_there(path):
    fit = mami.load(path)
    assert all(fit.plot(kind=kind).axes for kind in ("bootstrap", "forest", "importance", "models"))
    assert len(fit.tests()) == len(fit.selection_frequency) == 3
    assert "Wald test" in str(fit.tests().table())


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=157, freq="D", tz="Europe/Berlin"),
        pd.date_range("2020", periods=157, freq="D", tz=datetime.timezone(datetime.timedelta(hours=2))),
        pd.period_range("2020", periods=157, freq="M"),
        pd.timedelta_range(0, periods=157),
        pd.interval_range(0, 157),
        pd.Index(pd.date_range("2020", periods=157).date),
        pd.CategoricalIndex(pd.period_range("2020", periods=157, freq="M")),
        pd.Index([(row, "a") for row in range(157)], tupleize_cols=False),
        pd.Index(range(157), dtype="Int64"),
        pd.MultiIndex.from_arrays([DATA.index, pd.period_range("2020", periods=157, freq="M")]),
    ],
    ids=lambda index: str(index.dtype),
)
def test_saved_labels_line_up_with_the_data(index, tmp_path):
    mami.mami("y ~ x", DATA.set_axis(index)).save(tmp_path / "fit.mami")
    assert mami.load(tmp_path / "fit.mami").predict().index.tolist() == index.tolist()
