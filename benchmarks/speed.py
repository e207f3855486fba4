"""Times every job beside its baseline, checks each answer, and prints Markdown tables.

    python -m benchmarks.speed [JOB ...]

Needs lifelines, and Rscript with survival, glmnet, lme4, Amelia, mice, nnet and jsonlite. Run it on an idle machine.
"""

import os
import platform
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # for R too

import mami
from benchmarks import jobs, scale
from benchmarks.compatible import smcfcs, smcfcs_bootstrap
from benchmarks.weak_terms import weak_terms
from benchmarks.wide_lasso import wide_lasso

JOBS = {**jobs.JOBS, "weak_terms": weak_terms, "wide_lasso": wide_lasso, "smcfcs": smcfcs}
FIGURES = {**scale.FIGURES, "smcfcs_bootstrap": smcfcs_bootstrap}


def duration(seconds: float) -> str:
    length, unit = next((one for one in ((3600, "h"), (60, "min"), (1, "s")) if seconds >= 2 * one[0]), (1e-3, "ms"))
    return f"{seconds / length:,.{1 if seconds < 20 * length else 0}f} {unit}"


def processor() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    return names[0].partition(": ")[2] if names else platform.processor()


def main(names: list[str]) -> None:
    if unknown := set(names) - {*JOBS, *FIGURES}:
        sys.exit(f"No job {', '.join(unknown)}. Choose from {', '.join([*JOBS, *FIGURES])}.")
    warnings.simplefilter("ignore", mami.MamiWarning)
    versions = [f"{name} {version(name)}" for name in ("mami", "numba", "numpy", "pandas", "lifelines")]
    print("| job | mami | baseline | its time | ratio | target |\n|---|---|---|---|---|---|")
    for row in (row for name, job in JOBS.items() if name in names or not names for row in job()):
        ratio = row.theirs / row.ours
        target = "" if row.target is None else f"{row.target:,}x{'' if ratio >= row.target else ', MISSED'}"
        cells = [row.job, duration(row.ours), row.baseline, duration(row.theirs), f"{ratio:,.0f}x", target]
        print(f"| {' | '.join(cells)} |", flush=True)
        versions += filter(None, [row.version])
    print("\n| figure | measured | target |\n|---|---|---|")
    for what, measured, limit, met in (
        row for name, one in FIGURES.items() if name in names or not names for row in one()
    ):
        print(f"| {what} | {measured} | {limit}{'' if met else ', MISSED'} |", flush=True)
    print(f"\n{processor()}, {os.cpu_count()} cores; Python {platform.python_version()}, {', '.join(versions)}.")
    print("HIV data:", "R MAMI's cohort." if os.environ.get("MAMI_HIV") else "mami.datasets.hiv_cohort().")


if __name__ == "__main__":
    main(sys.argv[1:])
