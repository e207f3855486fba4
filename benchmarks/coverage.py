"""Do the 95% confidence intervals cover? Each imputer's full model, and selection and averaging after smcfcs.

    python -m benchmarks.coverage [--runs 500] [--B 200] [--studies product marker-300] [--imputers smcfcs]

Every analysis is the call that a user makes: `mami(formula, data, imputer=...)`, with five imputations and AIC.
`benchmarks.designs` has the studies. Bias is the mean difference from the estimate on the complete data, as a share
of that estimate's mean. `--B 0` leaves out the bootstrap, which takes nearly all of the time. A term that is
truly 0 gets its mean importance, in the complete data and after smcfcs. `notes` is the share of analyses with any.
"""

import argparse
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mami
from benchmarks.designs import STUDIES

COMPLETE = "complete data"
IMPUTERS = ["mice", "amelia", "smcfcs"]
KEPT = ["Estimate", "Lower CI", "Upper CI", "importance", "notes"]


def analyses(name: str, imputers: list[str], replicates: int, seed: int) -> dict[str, pd.DataFrame]:
    study = STUDIES[name]
    complete, missing = study.draw(np.random.default_rng([list(STUDIES).index(name), seed]))
    data = complete.assign(**{column: complete[column].mask(rows) for column, rows in missing.items()})
    call = partial(mami.mami, study.formula, model=study.model, seed=seed, **study.options)
    tables = {COMPLETE: full_model(call(data=complete))}
    for imputer in imputers:
        if imputer != "smcfcs":
            tables[imputer] = full_model(call(data=data, imputer=imputer))
    bootstrap = {}
    if replicates:
        bootstrap = {"inference": "+boot", "B": replicates}
    fit = call(data=data, imputer="smcfcs", **bootstrap)
    tables |= {"smcfcs": full_model(fit), "selection": fit.coefficients_s, "averaging": fit.coefficients_ma}
    if replicates:
        tables |= {"selection, bootstrap": fit.coefficients_boot_s, "averaging, bootstrap": fit.coefficients_ma_boot}
    return tables


def full_model(fit: mami.Result) -> pd.DataFrame:
    return fit.coefficients_full.assign(importance=fit.variable_importance, notes=" ".join(fit.notes))


def one_run(name: str, imputers: list[str], replicates: int, folder: Path | None, seed: int) -> pd.DataFrame:
    kept = folder and folder / f"{name}-{replicates}-{seed}.csv"
    if kept and kept.exists():
        return pd.read_csv(kept)
    warnings.simplefilter("ignore", mami.MamiWarning)
    terms = list(STUDIES[name].truth)
    tables = analyses(name, imputers, replicates, seed)
    rows = {analysis: table.loc[terms].reindex(columns=KEPT) for analysis, table in tables.items()}
    run = pd.concat(rows, names=["analysis", "term"]).reset_index()
    if kept:
        run.to_csv(kept, index=False)
    return run


def summary(name: str, runs: list[pd.DataFrame]) -> pd.DataFrame:
    """A row a term, and for each analysis its coverage; for the imputers, their bias before it."""
    study = STUDIES[name]
    every = pd.concat(runs)
    truth = every["term"].map(study.truth)
    every["covers"] = (every["Lower CI"] <= truth) & (truth <= every["Upper CI"])
    every["notes"] = every["notes"].fillna("") != ""
    means = every.groupby(["analysis", "term"], sort=False).mean()
    table = pd.DataFrame({"study": study.title, "term": [f"`{term}`" for term in study.truth]}, index=list(study.truth))
    is_null = pd.Series(study.truth) == 0
    for analysis in means.index.unique("analysis"):
        table[analysis] = (100 * means.loc[analysis, "covers"]).map("{:.1f}".format)
        if analysis in IMPUTERS:
            bias = means.loc[analysis, "Estimate"] / means.loc[COMPLETE, "Estimate"] - 1
            table[analysis] = bias.map("{:+.1%}, ".format).mask(is_null, "") + table[analysis]
    importance = means["importance"].map("{:.2f}".format)
    table["importance"] = (importance[COMPLETE] + ", " + importance["smcfcs"]).where(is_null, "")
    table["notes"] = means.loc["smcfcs", "notes"].map("{:.1%}".format)
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--B", type=int, default=200)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--imputers", nargs="+", choices=IMPUTERS, default=IMPUTERS, help="smcfcs is always run")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--keep", type=Path, help="a folder that keeps finished runs, so that a study can go on")
    arguments = parser.parse_args()
    if arguments.keep:
        arguments.keep.mkdir(parents=True, exist_ok=True)
    tables = []
    with ProcessPoolExecutor(arguments.processes) as pool:
        for name in arguments.studies:
            runs = pool.map(
                partial(one_run, name, arguments.imputers, arguments.B, arguments.keep), range(arguments.runs)
            )
            tables.append(summary(name, list(runs)))
    print(pd.concat(tables).to_markdown(index=False, disable_numparse=True))
    error = 100 * np.sqrt(0.95 * 0.05 / arguments.runs)
    print(f"\n{arguments.runs} runs, B = {arguments.B}. A coverage has a Monte Carlo error of {error:.1f} points.")


if __name__ == "__main__":
    main()
