"""Times this checkout beside another one, such as the last release, each job in a new process. Linux only.

python -m benchmarks.beside_release OTHER_CHECKOUT [JOB ...]
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_LUNG = "'Surv(time, status) ~ age + sex + ph.ecog + wt.loss', mami.datasets.lung(), imputer='smcfcs', seed=1"
_BOOT = "inference='+boot', B=B"
_HIV = "**manual_call(), seed=1"
_PAIRS = """
rng = np.random.default_rng(1)
rows = np.arange(2 * {})
data = pd.DataFrame(rng.normal(size=(len(rows), 2)), columns=['x', 'z']).assign(pair=rows // 2, case=rows % 2, time=1)
data['x'] = data.x.mask(rng.random(len(rows)) < 0.2)
"""
_MATCHED = "mami.mami('Surv(time, case) ~ x + z + strata(pair)', data, imputer='mice', seed=1)"
_FITTED = f"fit = mami.mami(imputed_cohort(), {_HIV})"

# By name: what is prepared, the call, and its B. The call is first made with B = 2, so that it has been compiled.
JOBS = {
    "readme": ("", f"mami.mami({_LUNG}, m=10, {_BOOT})", 200),
    "readme_two_cores": ("", f"mami.mami({_LUNG}, m=10, {_BOOT}, ncores=2)", 1000),
    "hiv_smcfcs_two_cores": ("data = cohort()", f"mami.mami(data, {_HIV}, imputer='smcfcs', {_BOOT}, ncores=2)", 200),
    "hiv": ("data = imputed_cohort()", f"[mami.mami(data, {_HIV}) for _ in range(B)]", 10),
    "hiv_bootstrap": ("data = imputed_cohort()", f"mami.mami(data, {_HIV}, {_BOOT})", 100),
    "hiv_two_cores": ("data = imputed_cohort()", f"mami.mami(data, {_HIV}, {_BOOT}, ncores=2)", 100),
    "gaussian": ("data = simulated('gaussian', 500, 20)", "[mami.mami(data, outcome='y') for _ in range(B)]", 10),
    "logistic": (
        "data = simulated('binomial', 1000, 12)",
        "[mami.mami(data, outcome='y', model='binomial') for _ in range(B)]",
        50,
    ),
    "validate": (_FITTED, "fit.validate(B=B, time=365)", 20),
    "risks": (_FITTED, "[fit.predict(times=365) for _ in range(B)]", 20),
    **{f"pairs_{count}": (_PAIRS.format(count), _MATCHED, 2) for count in (200, 400)},
}
_COMPILED = """
import glob, json, time, warnings, numpy as np, pandas as pd, mami
from benchmarks.hiv_manual import manual_call
from benchmarks.problems import *
warnings.simplefilter('ignore')
{0}
B = 2
{1}
B = {2}
started = time.perf_counter()
{1}
seconds = time.perf_counter() - started
children = ' '.join(open(path).read() for path in glob.glob('/proc/self/task/*/children')).split()
peaks = [line.split()[1] for pid in ['self', *children] for line in open(f'/proc/{{pid}}/status') if 'VmHWM' in line]
print(json.dumps([seconds, sum(map(int, peaks)) * 1024 / 1e6]))
"""
_FIRST = f"""
import time
started = time.perf_counter()
import mami
mami.mami({_LUNG})
print([time.perf_counter() - started, 0])
"""


def measured(checkout: Path, job: str) -> tuple[float, float]:
    """Wall seconds, and the peak megabytes of all processes."""
    paths = os.pathsep.join([str(checkout), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as empty_cache:
        if job == "first":
            code = _FIRST
            environment["NUMBA_CACHE_DIR"] = empty_cache
        else:
            code = _COMPILED.format(*JOBS[job])
        command = [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=checkout, env=environment, capture_output=True, check=True)
    seconds, megabytes = json.loads(done.stdout.splitlines()[-1])
    return seconds, megabytes


def main(other: str, *jobs: str) -> None:
    print("| job | here | there | ratio | memory here |\n|---|---|---|---|---|")
    for job in jobs or ("first", *JOBS):
        here, megabytes = measured(Path(__file__).parent.parent, job)
        there, _ = measured(Path(other), job)
        print(f"| {job} | {here:.2f} s | {there:.2f} s | {here / there:.2f} | {megabytes:.0f} MB |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
