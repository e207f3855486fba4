"""Do the 95% limits cover? Complete cases, the full model, selection and averaging, with values missing at random.

    python -m benchmarks.coverage [--runs 500] [--B 200] [--families gaussian binomial cox]

Each run draws 300 rows of six standard normals correlated 0.3. x1 has a strong effect, x2 a weak one (about two
standard errors), and x3 none; x4 has a strong one, and x5 and x6 none. x1, x2 and x3 are each missing in about a fifth
of the rows, more often where the outcome and x4 are high. They are imputed five times by `amelia()`, for Cox from the
event and the Nelson-Aalen cumulative hazard. Selection and averaging use AIC over all subsets.
"""

import argparse
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import mami

N, TERMS = 300, ["x1", "x2", "x3", "x4", "x5", "x6"]
EFFECTS = {"strong": "x1", "weak": "x2", "null": "x3"}
SLOPES = {"gaussian": (0.5, 0.14, 0, 0.5), "binomial": (0.9, 0.33, 0, 0.9), "cox": (0.6, 0.18, 0, 0.6)}


def draw(family: str, rng: np.random.Generator) -> pd.DataFrame:
    x = np.sqrt(0.7) * rng.normal(size=(N, 6)) + np.sqrt(0.3) * rng.normal(size=(N, 1))
    link, frame = x[:, :4] @ SLOPES[family], pd.DataFrame(x, columns=TERMS)
    if family == "cox":
        death, censoring = rng.exponential(np.exp(-link)), rng.exponential(2.5, N)
        frame["y"], time = (death < censoring).astype(int), np.minimum(death, censoring)
        order = np.argsort(time)
        frame["time"] = time
        frame.loc[order, "hazard"] = np.cumsum(frame["y"].to_numpy()[order] / np.arange(N, 0, -1))
    else:
        frame["y"] = link + rng.normal(size=N) if family == "gaussian" else rng.binomial(1, expit(link))
    chance = expit(-1.6 + 0.7 * (frame["y"] - frame["y"].mean()) / frame["y"].std() + 0.4 * frame["x4"])
    return frame.assign(**{name: frame[name].mask(rng.random(N) < chance) for name in EFFECTS.values()})


def one_run(family: str, replicates: int, seed: int) -> pd.DataFrame:
    warnings.simplefilter("ignore", mami.MamiWarning)
    frame = draw(family, np.random.default_rng([list(SLOPES).index(family), seed]))
    call = {"formula": f"{'Surv(time, y)' if family == 'cox' else 'y'} ~ {' + '.join(TERMS)}", "model": family}
    imputed = mami.amelia(frame, idvars=["time"] if family == "cox" else None, seed=seed)
    fit = mami.mami(imputed, **call, inference="+boot", B=replicates, seed=seed)
    tables = {
        "complete cases, full model": mami.mami(frame, missing_data="CC", **call).coefficients_full,
        "full model, Rubin": fit.coefficients_full,
        "selection, Rubin": fit.coefficients_s,
        "selection, bootstrap": fit.coefficients_boot_s,
        "averaging, Rubin": fit.coefficients_ma,
        "averaging, bootstrap": fit.coefficients_ma_boot,
    }
    rows = pd.concat(
        {name: table.loc[list(EFFECTS.values())] for name, table in tables.items()}, names=["method", "term"]
    )
    truth = np.tile(SLOPES[family][:3], len(tables))
    return pd.DataFrame({
        "bias": rows["Estimate"] - truth,
        "coverage": 100.0 * ((rows["Lower CI"] <= truth) & (truth <= rows["Upper CI"])),
        "width": rows["Upper CI"] - rows["Lower CI"],
    })  # fmt: skip


def markdown(runs: list[pd.DataFrame]) -> str:
    grouped = pd.concat(runs).groupby(["method", "term"], sort=False)
    mean, error = grouped.mean(), grouped.sem()
    lines = ["| effect | method | bias | coverage, % | width |", "|---|---|---|---|---|"]
    for effect, term in EFFECTS.items():
        for method in mean.index.unique("method"):
            cells = [
                f"{mean.loc[(method, term), name]:.{digits}f} ({error.loc[(method, term), name]:.{digits}f})"
                for name, digits in (("bias", 3), ("coverage", 1), ("width", 3))
            ]
            lines.append(f"| {effect} | {method} | {' | '.join(cells)} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--B", type=int, default=200)
    parser.add_argument("--families", nargs="+", choices=SLOPES, default=list(SLOPES))
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.processes) as pool:
        for family in arguments.families:
            runs = list(pool.map(partial(one_run, family, arguments.B), range(arguments.runs)))
            strong, weak = SLOPES[family][:2]
            print(f"### {family}: strong {strong}, weak {weak}\n\n{markdown(runs)}\n", flush=True)
    print(f"{arguments.runs} runs, B = {arguments.B}; Monte Carlo errors in brackets.")


if __name__ == "__main__":
    main()
