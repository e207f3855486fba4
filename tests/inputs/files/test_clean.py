"""The quick reader gives what the careful one gives, or declines."""

import gzip
import io
import random
import sys

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mami
from mami import MamiError
from mami.inputs.files import blocks, reader
from mami.inputs.files.clean import read_clean
from mami.inputs.files.delimited import read_delimited
from mami.inputs.files.missing_codes import MissingCodes
from mami.inputs.files.options import Options

ROWS = 260
COLUMNS = {
    "real": lambda rng: repr(rng.gauss(0, 1)),
    "wide": lambda rng: f"{rng.gauss(0, 1) * 10.0 ** rng.randint(-320, 12):.{rng.randint(0, 25)}e}",
    "thousandths": lambda rng: f"{rng.uniform(1, 900):.3f}",
    "whole": lambda rng: str(rng.randint(-5, 99)),
    "whole reals": lambda rng: f"{rng.randint(0, 9)}.000",
    "incomplete": lambda rng: rng.choice(["", "NA", "1.5", "7", "-99"]),
    "spelt missing": lambda rng: rng.choice([".", "NaN", "null", "-", "2.25", "3"]),
    "empty": lambda rng: "",
    "words": lambda rng: rng.choice(["low", "high", "Low", "Zürich", "", "NA", "n/a"]),
    "quoted": lambda rng: rng.choice(['"a, b; c"', '"say ""no"""', '"NA"', '""', "plain"]),
    "flags": lambda rng: rng.choice(["TRUE", "false", "True"]),
    "grouped": lambda rng: rng.choice(['"1,234"', "950"]),
    "commas": lambda rng: rng.choice(['"1,25"', '"3,500"']),
    "long": lambda rng: str(202401150000000000 + rng.randint(0, 10**6)),
}
ODD_CELLS = [
    *(
        "refused",
        "<5",
        "inf",
        "-Infinity",
        "nan",
        "1e999",
        "0x1A",
        "1_0",
        "+3",
        "--3",
        "+-3",
        "1e",
        "e5",
        "1.2.3",
        "5.",
    ),
    *(".5", "-0", "0.5", "1.234", '"1,5"', '"1,234"', '"7"', " 7", "7 ", ' "a,b"', '"a"b', 'a"b', '"open', '"a\nb"'),
    *("\r", "\0", "\x1a", "\ufeff1", "\uff17", "9007199254740993", "Total", "# end", "", "1,5", "1\t5", "\udcff"),
]
OPTIONS = [
    *[Options()] * 8,
    Options(decimal="."),
    Options(decimal=","),
    Options(na_values=MissingCodes(["-99", "refused", "1.5"])),
    Options(factors=(1,)),
    Options(header=1),
    Options(header=2),
]


def generated(rng):
    """A table as a program writes it, often with one or two things that people do to it."""
    separator = rng.choice(",,;\t")
    kinds = rng.choices(list(COLUMNS), [4, 2, 3, 4, *[1] * (len(COLUMNS) - 4)], k=rng.randint(2, 4))
    rows = [[f"x{place}" for place in range(len(kinds))]]
    rows += [[COLUMNS[kind](rng) for kind in kinds] for _ in range(ROWS)]
    if separator != "," and rng.random() < 0.4:
        rows = [[cell.replace(".", ",") if cell != "." else cell for cell in row] for row in rows]
    if rng.random() < 0.2:
        rows = [[str(number or ""), *row] for number, row in enumerate(rows)]
    for _ in range(rng.choice([0, 1, 1, 2])):
        row = rng.choice([rows[0], rows[1], rows[-1], rng.choice(rows), rng.choice(rows[-50:])])
        row[rng.randrange(len(row))] = rng.choice(ODD_CELLS)
    if rng.random() < 0.25:
        sums = pd.DataFrame(rows[1:]).apply(pd.to_numeric, errors="coerce").sum().map("{:g}".format).tolist()
        width = len(rows[0])
        extra = rng.choice([[], [""] * width, ["NA"] * width, ["# note", *[""] * (width - 1)], ["1"], sums, rows[1]])
        rows.insert(rng.choice([0, 230, len(rows), len(rows)]), extra)
    ending = rng.choice(["\n", "\r\n"])
    text = rng.choice(["", "\ufeff"]) + ending.join(map(separator.join, rows)) + ending * rng.choice([0, 1, 1, 3])
    return text.encode(errors="surrogateescape")


def outcome(read, source, options):
    notes = []
    try:
        return read(source, options, notes), notes
    except MamiError as error:
        return str(error), []


def check(seed, monkeypatch):
    """Whether the quick reader took the file."""
    rng = random.Random(seed)
    content = generated(rng)
    options = rng.choice(OPTIONS)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", int(len(content) * rng.choice([0.02, 0.1, 2])))
    quick, quick_notes = outcome(read_clean, io.BytesIO(content), options)
    if quick is None:
        assert quick_notes == []
        return False
    careful, careful_notes = outcome(read_delimited, content, options)
    assert quick_notes == careful_notes, seed
    assert type(quick) is type(careful), seed
    if isinstance(careful, str):
        assert quick == careful, seed
    else:
        assert_frame_equal(quick, careful, check_exact=True, obj=f"seed {seed}")
    return True


def test_the_same_table_notes_and_errors(monkeypatch):
    assert sum(check(seed, monkeypatch) for seed in range(200)) > 70


@pytest.mark.parametrize(
    "writing", [{"index": False}, {}, {"sep": ";", "decimal": ","}, {"na_rep": "NaN", "sep": "\t"}]
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_what_programs_write_is_read_quickly(tmp_path, monkeypatch, writing, pack):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"x": rng.normal(size=3000), "n": rng.poisson(3, 3000), "arm": rng.choice(["a", "b"], 3000)})
    frame.loc[::7, "x"] = np.nan
    (tmp_path / "x.csv").write_bytes(pack(frame.to_csv(**writing).encode()))
    monkeypatch.setattr(reader, "_LEAST_STREAMED_BYTES", 0)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 10_000)
    with monkeypatch.context() as patch:
        patch.setattr(reader, "read_delimited", None)
        assert_frame_equal(mami.read(tmp_path / "x.csv"), frame, check_exact=True)
    monkeypatch.setitem(sys.modules, "pyarrow.csv", None)
    assert_frame_equal(mami.read(tmp_path / "x.csv"), frame, check_exact=True)
