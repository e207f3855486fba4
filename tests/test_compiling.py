"""The cache of compiled code."""

import subprocess
import sys

import mami
from mami.methods.search.tree import walk
from mami.methods.search.warm import walk_signature
from tests.oracle import outcome_of, simulated


def test_one_compiled_search_serves_every_family_and_is_the_one_prepared():
    for family in ("gaussian", "binomial", "poisson", "cox"):
        mami.mami(simulated(family), subset="dc(x1, x2)", **outcome_of(family))
    assert walk.signatures == [walk_signature()]


def run_kernel(folder, prelude=""):
    code = f"{prelude}import caller; print(caller.outer(1))"
    return subprocess.run([sys.executable, "-B", "-c", code], cwd=folder, capture_output=True, text=True, check=True)


def write_kernels(folder, step):
    header = "from mami.compiled import kernel\n"
    (folder / "callee.py").write_text(f"{header}@kernel\ndef inner(x):\n    return x + {step}\n")
    if not (folder / "caller.py").exists():
        (folder / "caller.py").write_text(
            f"{header}from callee import inner\n@kernel\ndef outer(x):\n    return inner(x)\n"
        )


def test_changing_a_kernel_renews_the_cache_of_its_callers(tmp_path):
    for step in (1, 2):
        write_kernels(tmp_path, step)
        assert run_kernel(tmp_path).stdout == f"{1 + step}\n"


def test_kernels_run_where_nothing_can_be_written(tmp_path):
    write_kernels(tmp_path, 1)
    # numba probes a cache folder with a temporary file. Permissions would not stop root.
    refuse = "import tempfile; tempfile.TemporaryFile = lambda **_: open('no/such/folder'); "
    assert run_kernel(tmp_path, refuse).stdout == "2\n"
    assert not list(tmp_path.rglob("*.nbi"))
