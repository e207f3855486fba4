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
    code = f"{prelude}from example import caller; print(caller.outer(1))"
    return subprocess.run([sys.executable, "-B", "-c", code], cwd=folder, capture_output=True, text=True, check=True)


def write_kernels(folder, step, factor=1):
    """`outer` calls `inner`, which reads a constant from a third file. Unchanged files keep their time stamps."""
    header = "from mami.numerics.compiled import kernel\n"
    sources = {
        "__init__": "",
        "constants": f"FACTOR = {factor}\n",
        "callee": f"{header}from example.constants import FACTOR\n@kernel\ndef inner(x):\n"
        f"    return FACTOR * (x + {step})\n",
        "caller": f"{header}from example.callee import inner\n@kernel\ndef outer(x):\n    return inner(x)\n",
    }
    (folder / "example").mkdir(exist_ok=True)
    for name, source in sources.items():
        path = folder / "example" / f"{name}.py"
        if not path.exists() or path.read_text() != source:
            path.write_text(source)


def test_changing_a_kernel_or_a_constant_renews_the_cache_of_all_that_use_it(tmp_path):
    for step, factor in ((1, 1), (2, 1), (2, 5)):
        write_kernels(tmp_path, step, factor)
        assert run_kernel(tmp_path).stdout == f"{factor * (1 + step)}\n"


def test_kernels_run_where_nothing_can_be_written(tmp_path):
    write_kernels(tmp_path, 1)
    # numba probes a cache folder with a temporary file. Permissions would not stop root.
    refuse = "import tempfile; tempfile.TemporaryFile = lambda **_: open('no/such/folder'); "
    assert run_kernel(tmp_path, refuse).stdout == "2\n"
    assert not list(tmp_path.rglob("*.nbi"))
