"""The `mami` command."""

import inspect
import io
import re
import subprocess
import sys

import pandas as pd
import pytest

import mami
from mami.api.plotting import KINDS
from mami.cli import main
from mami.cli.compiling import ANALYSES
from mami.cli.flags import GROUPS, OUTPUT, PLOT_KINDS, QUESTIONS, SHIFTING
from mami.families.registry import FAMILIES
from mami.methods.criteria.registry import CRITERIA
from mami.methods.pairings import PAIRINGS
from tests.reference import SHIPPED, load

BIRTHS, INCOMPLETE, IMPUTED = (str(SHIPPED / "data" / f"birthwt{ending}.csv") for ending in ("", "_na", "_imp"))


def test_every_argument_has_a_flag():
    arguments = {*inspect.signature(mami.mami).parameters, *inspect.signature(mami.read).parameters}
    arguments |= {name for row in PAIRINGS for name in row.implementation.defaults}
    flags = {name for group in GROUPS.values() for name in group}
    assert arguments - flags == {"X", "data", "options", "path", "executor"}
    assert flags - arguments == {*OUTPUT, *QUESTIONS, *SHIFTING}


def test_flags_give_the_python_call(capsys):
    flags = "--outcome 1 --model binomial --add.factor race --var_remove ftv,6 ui --add-interaction race:smoke"
    assert main([IMPUTED, *flags.split(), "--m-lim", "1,4", "--no-revised-var", "--report-exp", "--fixed", "lwt"]) == 0
    fit = mami.mami(
        load("birthwt_imp"),
        model="binomial",
        add_factor="race",
        var_remove=["ftv", "ptl", "ui"],
        m_lim=(1, 4),
        add_interaction=[("race", "smoke")],
        revised_var=False,
        report_exp=True,
        fixed="lwt",
    )
    assert capsys.readouterr().out == f"{fit}\n".replace("r_compat=True", "--r-compat")


def test_notes_go_to_standard_error(capsys):
    assert main([INCOMPLETE, "--formula", "low ~ age + ui", "--missing-data", "CC"]) == 0
    printed = capsys.readouterr()
    assert printed.err.count("Complete cases") == 1
    assert "Complete cases" not in printed.out


def test_outputs(tmp_path):
    names = ["t.csv", "t.md", "t.tex", "p.png", "r.html", "f.mami"]
    outputs = [word for name in names for word in ("--output", str(tmp_path / name))]
    call = [INCOMPLETE, "--model", "binomial", "--impute", "mice", "--inference", "+boot", "--B", "5", "--seed", "1"]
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
        ([BIRTHS, "--family", "binomial"], "Did you mean '--model'"),
        ([BIRTHS, "--output", "x" * 300 + ".csv"], "cannot be written"),
        ([BIRTHS[:-5] + "[t].csv", "--output", BIRTHS], "also an input"),
        ([BIRTHS, "--values", "1", "2"], "--values goes with --effect"),
        ([BIRTHS, "--per", "age"], "such as age=10"),
        (["fit.mami", "--criterion", "BIC"], "finished result"),
        (["compile", "--B", "5"], "takes no flags"),
        ([BIRTHS, "--B", "many"], "expected a number"),
        ([BIRTHS, "--outcome", "0"], "counted from 1"),
        ([BIRTHS, "--output", "table.xyz"], "names no format"),
        ([BIRTHS, "--output", "nowhere/table.csv"], "does not exist"),
        ([BIRTHS, "--output", BIRTHS], "also an input"),
        ([INCOMPLETE], "--impute smcfcs"),
        ([BIRTHS, "-outcome", "low"], "no flag -outcome"),
        (["impute", INCOMPLETE], "needs a file to write"),
        (["describe"], "needs a file"),
        ([BIRTHS, "--skip", "two"], "expected lines"),
        ([INCOMPLETE, "--shift", "age=1"], "--shift moves imputed values"),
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


@pytest.mark.parametrize(
    ("flag", "known"), [("model", FAMILIES), ("criterion", CRITERIA), ("method", {row.method for row in PAIRINGS})]
)
def test_choices_are_those_of_the_registries(flag, known, capsys):
    assert main([BIRTHS, f"--{flag}", "?"]) == 2
    assert set(re.findall(r"'([\w.+-]+)'", capsys.readouterr().err)) == set(known)
    (described,) = (group[flag]["help"] for group in GROUPS.values() if flag in group)
    assert set(re.split(r", | or ", described.replace(" (default)", ""))) <= set(known)


def test_a_western_console(tmp_path, monkeypatch):
    load("birthwt").rename(columns={"lwt": "体重"}).assign(β=["a", "A", "b"] * 63).to_csv(tmp_path / "x.csv")
    streams = {name: io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True) for name in ("stdout", "stderr")}
    for name, stream in streams.items():
        monkeypatch.setattr(sys, name, stream)
    assert main([str(tmp_path / "x.csv"), "--formula", "age ~ 体重 + β"]) == 0
    assert rb"\u4f53\u91cd" in streams["stdout"].buffer.getvalue()
    assert rb"\u03b2" in streams["stderr"].buffer.getvalue()


def test_compile_runs_every_family_and_method(capsys):
    assert {more.get("model") for _, more in ANALYSES} >= set(FAMILIES)
    assert {more.get("method", "MA.criterion") for _, more in ANALYSES} == {row.method for row in PAIRINGS}
    assert main(["compile"]) == 0
    assert "everything is compiled" in capsys.readouterr().err


def test_demo(capsys):
    assert main(["demo", "--B", "2", "--m", "2"]) == 0
    printed = capsys.readouterr().out
    assert printed.count("Lower CI") == 1
    truth, estimate = map(float, re.search(r"age, per 10 +(\S+) +(\S+)", printed).groups())
    assert truth == 1.28
    assert estimate == pytest.approx(truth, abs=0.15)


def test_answers_are_printed_written_and_reported(tmp_path, capsys):
    call = [IMPUTED, "--formula", "low ~ lwt + smoke + factor(race)", "--model", "binomial", "--per", "lwt=10"]
    questions = (
        f"--effect race --values 1 3 --predict {BIRTHS} --validate-on {BIRTHS} --tests --selection-frequency".split()
    )
    outputs = [word for name in ("t.md", "r.html", "f.mami") for word in ("--output", str(tmp_path / name))]
    assert main([*call, *questions, *outputs]) == 0
    fit = mami.load(tmp_path / "f.mami")
    effect = fit.effect("race", [1, 3])
    assert str(effect.table()) in capsys.readouterr().out
    assert (tmp_path / "t-effect.md").read_text("utf-8") == effect.to_markdown()
    assert (tmp_path / "t-tests.md").read_text("utf-8") == fit.tests().to_markdown()
    assert "lwt, per 10" in (tmp_path / "t.md").read_text("utf-8")
    assert "External" in (tmp_path / "r.html").read_text("utf-8")
    predicted = pd.read_csv(tmp_path / "t-predict.csv")["Estimate"]
    assert predicted.tolist() == pytest.approx(fit.predict(load("birthwt"))["Estimate"].tolist())

    plot = ["--plot", "effect", "--term", "lwt", "--output", str(tmp_path / "p.png")]
    assert main([str(tmp_path / "f.mami"), "--effect", "lwf", *plot]) == 2
    assert "Did you mean 'lwt'" in capsys.readouterr().err
    assert (tmp_path / "p.png").exists()


def test_every_plot_has_a_name():
    assert PLOT_KINDS == KINDS
