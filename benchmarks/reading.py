"""Time and memory of `mami.read` on a clean CSV file, against `pandas.read_csv`.

    python -m benchmarks.reading [--rows 200000 2000000] [--kinds numbers mixed]

Each reader runs in a fresh process. Time is CPU time, and memory is the rise of the peak, both after the imports.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import mami

COLUMNS = 30
ROWS_AT_ONCE = 50_000
KINDS = ("numbers", "mixed", "identifiers")
READERS = ("pandas", "mami")
_MIB_OF_MAXRSS = 2**-20 if sys.platform == "darwin" else 2**-10


def table(kind: str, rows: int) -> pd.DataFrame:
    """Numbers with 5% missing; or with counts, words and flags too; or also with a text that is new in each row."""
    rng = np.random.default_rng(1)
    values = rng.normal(size=(rows, COLUMNS)).round(6)
    values[rng.random(values.shape) < 0.05] = np.nan
    frame = pd.DataFrame(values).add_prefix("x")
    if kind != "numbers":
        for place in range(0, 8):
            frame[f"x{place}"] = rng.poisson(3, rows)
        for place in range(8, 12):
            frame[f"x{place}"] = rng.choice(["never", "former", "current", ""], rows)
        frame["x12"] = rng.random(rows) < 0.3
    return frame


def write(path: Path, kind: str, rows: int) -> None:
    header, *lines = table(kind, min(rows, ROWS_AT_ONCE)).to_csv(index=False).splitlines(keepends=True)
    with path.open("w", newline="") as file:
        if kind == "identifiers":
            file.write(f"patient,{header}")
            file.writelines(f"P{row:07},{lines[row % len(lines)]}" for row in range(rows))
        else:
            file.write(header)
            file.writelines(lines[index] for index in np.random.default_rng(2).integers(len(lines), size=rows))


def peak_memory() -> float:
    """In MiB. On Linux `ru_maxrss` starts from the parent's, so the kernel's own record is preferred."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _MIB_OF_MAXRSS


def measure(reader: str, path: str) -> dict[str, float]:
    read = {"pandas": pd.read_csv, "mami": mami.read}[reader]
    memory = peak_memory()
    start = time.process_time()
    frame = read(path)
    seconds = time.process_time() - start
    memory = peak_memory() - memory
    return {"seconds": seconds, "memory": memory, "sum": float(frame["x29"].sum())}


def compare(kind: str, rows: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        write(path, kind, rows)
        command = [sys.executable, "-m", "benchmarks.reading", "--measure"]
        theirs, ours = (json.loads(subprocess.check_output([*command, reader, str(path)])) for reader in READERS)
    if not np.isclose(ours["sum"], theirs["sum"]):
        raise SystemExit(f"The readers disagree on {kind}.")
    return (
        f"{kind}, {rows:,} rows: {ours['seconds']:.2f} s ({ours['seconds'] / theirs['seconds']:.2f} of pandas'), "
        f"{ours['memory']:,.0f} MiB ({ours['memory'] / theirs['memory']:.2f})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, nargs="+", default=[200_000, 2_000_000])
    parser.add_argument("--kinds", choices=KINDS, nargs="+", default=KINDS)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.measure:
        print(json.dumps(measure(*given.measure)))
        return
    for rows in given.rows:
        for kind in given.kinds:
            print(compare(kind, rows), flush=True)


if __name__ == "__main__":
    main()
