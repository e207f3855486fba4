"""smcfcs on the HIV cohort: one imputation beside R, and the whole bootstrap."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator

import mami
from benchmarks.hiv_manual import manual_call
from benchmarks.jobs import Row
from benchmarks.problems import cohort, imputed_cohort
from benchmarks.timing import cpu_time, in_r

R_SMCFCS = 11.8  # its time in imputations by R's mice, as measured once on one machine
_BOOTSTRAP = """
import json, os, resource, mami
from benchmarks.hiv_manual import manual_call
from benchmarks.problems import cohort

fit = mami.mami(cohort(), **manual_call(), imputer="smcfcs", inference="+boot", B=200, seed=1, ncores=2)
children = open(f"/proc/self/task/{os.getpid()}/children").read().split()
peaks = [line.split()[1] for pid in ["self", *children] for line in open(f"/proc/{pid}/status") if "VmHWM" in line]
ended = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(json.dumps([len(fit.boot_results[1]), sum(map(int, peaks)) + ended]))
"""


def smcfcs() -> Iterator[Row]:
    data = cohort()
    call = manual_call() | {"report_exp": False}  # the scale of the standard errors
    usual = mami.mami(imputed_cohort(), **call)
    ours = cpu_time(lambda: mami.smcfcs(data, usual.setup.formula, seed=1))
    estimates = mami.mami(ours.value, **call).coefficients_full["Estimate"]
    assert ((estimates - usual.coefficients_full["Estimate"]).abs() < 2 * usual.coefficients_full["Std.Error"]).all()
    theirs = R_SMCFCS * in_r("mice", data, []).seconds
    yield Row("`smcfcs()` on HIV, an imputation", ours.seconds / 5, f"R's smcfcs, as {R_SMCFCS} of mice", theirs, 100)


def smcfcs_bootstrap() -> Iterator[tuple[str, str, str, bool]]:
    """In a new process, with the peak memory of any workers added (Linux)."""
    started = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", _BOOTSTRAP], capture_output=True, check=True)
    seconds = time.perf_counter() - started
    replicates, kilobytes = json.loads(done.stdout)
    assert replicates == 200
    megabytes = kilobytes * 1024 / 1e6
    what = "HIV bootstrap with `smcfcs` on two cores"
    yield what, f"{seconds:.1f} s, {megabytes:.0f} MB", "under 60 s and 500 MB", seconds < 60 and megabytes < 500
