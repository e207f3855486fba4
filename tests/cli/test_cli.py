"""The `mami` command."""

import inspect
import subprocess
import sys

import pandas as pd
import pytest

import mami
from mami.cli import main
from mami.cli.flags import GROUPS
from mami.methods.pairings import PAIRINGS
from tests.reference import SHIPPED, load

BIRTHS, GAPS, IMPUTED = (str(SHIPPED / "data" / f"birthwt{ending}.csv") for ending in ("", "_na", "_imp"))


def test_every_argument_has_a_flag():
    arguments = {*inspect.signature(mami.mami).parameters, *inspect.signature(mami.read).parameters}
    arguments |= {name for row in PAIRINGS for name in row.load().defaults}
    flags = {name for group in GROUPS.values() for name in group}
    assert arguments - flags == {"X", "data", "options", "path", "executor"}
    assert flags - arguments == {"output", "plot"}


def test_flags_give_the_python_call(capsys):
    flags = "--outcome 1 --model binomial --add.factor race --var_remove ftv,6 ui --add-interaction race:smoke"
    assert main([IMPUTED, *flags.split(), "--m-lim", "1,4", "--no-revised-var", "--report-exp", "--fixed", "lwt"]) == 0
    fit = mami.mami(
        load("birthwt_imp"), model="binomial", add_factor="race", var_remove=["ftv", "ptl", "ui"], m_lim=(1, 4),
        add_interaction=[("race", "smoke")], revised_var=False, report_exp=True, fixed="lwt",
    )  # fmt: skip
    assert capsys.readouterr().out == f"{fit}\n"


def test_notes_go_to_standard_error(capsys):
    assert main([GAPS, "--formula", "low ~ age + ui", "--missing-data", "CC"]) == 0
    printed = capsys.readouterr()
    assert printed.err.count("Complete cases") == 1
    assert "Complete cases" not in printed.out


def test_outputs(tmp_path):
    names = ["t.csv", "t.md", "t.tex", "p.png", "r.html", "f.mami"]
    outputs = [word for name in names for word in ("--output", str(tmp_path / name))]
    call = [GAPS, "--model", "binomial", "--impute", "mice", "--inference", "+boot", "--B", "5", "--seed", "1"]
    assert main([*call, *outputs]) == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(names)
    expected = mami.mami(load("birthwt_na"), model="binomial", imputer="mice", inference="+boot", B=5, seed=1)
    pd.testing.assert_frame_equal(mami.load(tmp_path / "f.mami").tidy(), expected.tidy())
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "absent.csv"),
        ([BIRTHS, "--outcom", "low"], "Did you mean '--outcome'"),
        ([BIRTHS, "--B", "many"], "expected a number"),
        ([BIRTHS, "--outcome", "0"], "counted from 1"),
        ([BIRTHS, "--output", "table.xyz"], "names no format"),
        ([BIRTHS, "--output", "nowhere/table.csv"], "does not exist"),
        ([BIRTHS, "--output", BIRTHS], "also an input"),
        ([GAPS], "missing values"),
    ],
)
def test_a_mistake_is_one_line(arguments, message, capsys):
    assert main(arguments) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert printed.err.count("\n") == 1
    assert message in printed.err


def test_version_and_help_need_no_numerical_library():
    for flag, expected in (("--version", mami.__version__), ("--help", "examples:")):
        done = subprocess.run([sys.executable, "-X", "importtime", "-m", "mami", flag], capture_output=True, text=True)
        assert expected in done.stdout
        assert "numpy" not in done.stderr


def test_demo(capsys):
    assert main(["demo", "--B", "4"]) == 0
    assert "Estimates for model selection (bootstrap limits):" in capsys.readouterr().out
