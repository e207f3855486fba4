"""The cache of compiled code."""

import json
import os
import subprocess
import sys

import pytest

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


BY_ADDRESS = """
import numba
from mami.numerics.compiled import address_of, caller, lean_kernel

SIGNATURE = numba.float64(numba.float64)
call = caller(SIGNATURE)

def doubled(x):
    return 2 * x

@lean_kernel
def outer(address, x):
    return call(address, x) + 1

def run():
    value = outer(address_of(doubled, SIGNATURE), 3.0)
    print(value, "cached" if outer.stats.cache_hits else "compiled", end="")
"""


def run_by_address(folder, prelude=""):
    command = [sys.executable, "-B", "-c", f"{prelude}import example; example.run()"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout


def cache_files(folder):
    return [path for path in folder.rglob("*.nb[ic]") if path.is_file()]


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("damage", [flip_a_bit, lambda path: path.write_bytes(path.read_bytes()[:40])])
def test_a_damaged_cache_is_compiled_again_and_replaced(tmp_path, damage):
    (tmp_path / "example.py").write_text(BY_ADDRESS)
    assert run_by_address(tmp_path) == "7.0 compiled"
    for path in cache_files(tmp_path):
        damage(path)
    assert run_by_address(tmp_path) == "7.0 compiled"
    assert run_by_address(tmp_path) == "7.0 cached"


def test_a_full_disk_means_compiling_again(tmp_path):
    (tmp_path / "example.py").write_text(BY_ADDRESS)
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); "
    pytest.importorskip("resource")
    assert run_by_address(tmp_path, no_room) == "7.0 compiled"
    assert run_by_address(tmp_path) == "7.0 compiled"


def test_a_new_version_compiles_again(tmp_path):
    (tmp_path / "example.py").write_text(BY_ADDRESS)
    assert run_by_address(tmp_path) == "7.0 compiled"
    assert run_by_address(tmp_path, "import mami.version; mami.version.__version__ = '99'; ") == "7.0 compiled"


def test_analyses_agree_without_the_private_parts_of_numba():
    code = (
        "import json, mami; data = mami.datasets.lung_imputed(); "
        "print(json.dumps(list(mami.mami('Surv(time, status) ~ age + sex', data=data).coefficients_ma['Std.Error'])))"
    )
    environment = os.environ | {"MAMI_PLAIN_NUMBA": "1"}
    plain = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
    usual = mami.mami("Surv(time, status) ~ age + sex", data=mami.datasets.lung_imputed())
    assert json.loads(plain.stdout) == pytest.approx(list(usual.coefficients_ma["Std.Error"]), rel=1e-9)
