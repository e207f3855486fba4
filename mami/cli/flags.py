"""The command's flags: one for each argument of `mami()` and `read()`."""

import argparse
import math
from typing import Any

PLOT_KINDS = ("bootstrap", "forest", "importance", "models", "effect", "survival", "calibration")

_LONGEST_SHEET_POSITION = 2  # digits; a longer number, such as a year, is a name
_COLUMN_LISTS = ("outcome", "var_remove", "add_factor", "add_stratum", "id", "offset")
_SINGLE_COLUMNS = ("aweights", "fweights", "sweights", "survey_strata")
_NUMBER_LISTS = ("m_lim", "prior_param", "penalty_factor", "lambdas")


def _number(text: str) -> float:
    if text == "NA":
        return math.nan
    try:
        if text.lstrip("-").isdecimal():
            return int(text)
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number, found {text!r}") from None


def _numbers(text: str) -> list[float]:
    return [_number(part) for part in text.split(",")]


def _value(text: str) -> float | str:
    """A number, or else a level's name."""
    try:
        number = _number(text)
    except argparse.ArgumentTypeError:
        return text
    if math.isfinite(number):
        return number
    return text


def _units(text: str) -> tuple[str, float]:
    column, _, count = text.rpartition("=")
    if not column:
        raise argparse.ArgumentTypeError(f"expected a column and a number, such as age=10, found {text!r}")
    return column, _number(count)


def _sheet(text: str) -> str | int:
    if text.isdecimal() and len(text) <= _LONGEST_SHEET_POSITION:
        return int(text)
    return text


def _text(metavar: str, help: str, **more: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": help, **more}


def _several(metavar: str, help: str, **more: Any) -> dict[str, Any]:
    return _text(metavar, help, nargs="+", action="extend", **more)


def _figure(help: str) -> dict[str, Any]:
    return _text("N", help, type=_number)


def _switch(help: str) -> dict[str, Any]:
    return {"action": argparse.BooleanOptionalAction, "help": help}


READING = {
    "encoding": _text("NAME", "of a text file that does not mark it, such as cp1252"),
    "sep": _text("CHAR", "between fields; or 'tab' or 'space'"),
    "decimal": _text("CHAR", "the decimal mark, . or ,"),
    "header": _figure("the row that holds the column names"),
    "na_values": _several("WORD", "further spellings of a missing value"),
    "factors": _several("COLUMN", "read as categories, whatever they hold"),
    "sheet": _text("SHEET", "of a workbook, by name or position", type=_sheet),
    "skip": _several("LINE", "lines to leave out", type=_number),
    "date_format": _text("FORMAT", "of dates as text"),
    "object": _text("NAME", "in an .RData file"),
}
QUESTIONS = {
    "tests": _switch("a pooled test of each term"),
    "selection_frequency": _switch("how often each term was selected"),
    "effect": _text("COLUMN", "its standardised effect: means or risks, their difference and their ratio"),
    "values": _several("VALUE", "to compare in --effect; default: the levels, or the quartiles", type=_value),
    "effect_B": _figure("bootstrap replicates for --effect"),
    "predict": _text("FILE", "new rows"),
    "times": _several("T", "with --predict for Cox, risks by these times", type=_number),
    "reference": _text("ROW", "with --predict for Cox, 'mean' for hazards relative to the mean covariates"),
    "validate": _switch("discrimination and calibration, corrected for overfitting"),
    "validate_B": _figure("bootstrap samples for --validate (200)"),
    "validate_on": _text("FILE", "new data with the outcome, for an external validation"),
    "time": _text("T", "for Cox, in --effect, a validation or a calibration plot", type=_number),
    "which": _text("NAME", "the estimates to use: averaging, selection or full"),
    "missing_table": _text(
        "KIND", "counts (default), characteristics, values, estimates or monte_carlo", nargs="?", const="counts"
    ),
}
OUTPUT = {
    "output": _text(
        "FILE",
        "by its ending: a table (.csv .xlsx .md .tex .docx .txt), a plot (.png .pdf .svg), a report (.html), "
        "or the whole result (.mami); may be repeated",
        action="append",
    ),
    "plot": _text("KIND", ", ".join(PLOT_KINDS)),
    "term": _text("COLUMN", "whose curve --plot effect draws"),
    "unadjusted": _switch("in the table, each term's estimate on its own too"),
    "counts": _switch("in the table, the rows and events in each level"),
    "per": _several("COLUMN=N", "in tables and plots, an effect per so many units, such as age=10", type=_units),
}
GROUPS = {
    "the model": {
        "formula": _text("TEXT", "in R's notation, in place of the outcome and the terms below"),
        "model": _text(
            "FAMILY", "gaussian (default), binomial, poisson, cox, negbin, ordinal, quasipoisson, quasibinomial"
        ),
        "outcome": _several("COLUMN", "for Cox, time and event; default: the first column"),
        "var_remove": _several("COLUMN", "no covariates"),
        "add_factor": _several("COLUMN", "numbers to treat as factors"),
        "add_transformation": _several("EXPR", "such as 'cd4^2' or 'log(age)'"),
        "add_interaction": _several("A:B", "columns joined by colons"),
        "add_stratum": _several("COLUMN", "Cox strata"),
        "id": _several("COLUMN", "groups: a random intercept; for Cox, robust errors"),
        "frailty": _switch("with Cox and --id, a shared gamma frailty"),
        "aweights": _text("COLUMN", "analysis weights"),
        "fweights": _text("COLUMN", "the number of people that each row stands for"),
        "sweights": _text("COLUMN", "sampling weights, with design-based errors"),
        "survey_strata": _text("COLUMN", "the survey's strata, with --sweights"),
        "robust": _switch("sandwich errors, by --id if it is given"),
        "firth": _switch("Firth's penalty, for separation and rare events"),
        "ties": _text("HOW", "for Cox, efron (default) or breslow"),
        "offset": _several("COLUMN", "added to the linear predictor"),
    },
    "missing values": {
        "missing_data": _text("HOW", "imputed (default), none, or CC for complete cases"),
        "imputer": _text("NAME", "smcfcs (recommended), mice or amelia, to impute first"),
        "m": _figure("imputations to make (5)"),
        "X_org": _text("FILE", "the data before imputation, for the bootstrap"),
    },
    "the method": {
        "method": _text("NAME", "MA.criterion (default), MS.criterion, MS.pooled, full, LASSO, LAE, MMA or JMA"),
        "criterion": _text("NAME", "AIC (default), BIC, AICc, QAIC, QAICc, BIC+, CV or GCV"),
        "candidate_models": _text("SET", "all (default), restricted or 'very restricted'"),
        "subset": _text("TEXT", "a condition on terms, such as 'dc(cd4, I(cd4^2))'"),
        "fixed": _several("TERM", "in every model"),
        "m_lim": _several("N", "the fewest and the most terms", type=_numbers),
        "screen": _figure("variables to remove first, by the LASSO"),
        "p_crit": _figure("for MS.pooled, the p-value above which a term is dropped"),
        "kfold": _figure("folds (5)"),
        "cvr": _switch("shuffle the folds"),
        "revised_var": _switch("Burnham and Anderson's variance (default), or else Buckland's"),
        "tol": _figure("the share of weight that the search may skip (1e-8)"),
        "search": _text("HOW", "exact, however long it takes; or sample"),
        "chains": _figure("with --search sample (4)"),
        "iterations": _figure("of each chain (100000)"),
        "r_compat": _switch("R MAMI's numbers, even where they are wrong"),
    },
    "Occam's window (BIC+)": {
        "OR": _figure("the width of Occam's window (20)"),
        "prior_param": _several("P", "prior inclusion: one, or one for each unit", type=_numbers),
        "strict": _switch("drop models that a submodel beats"),
        "factor_type": _switch("a factor enters whole (default)"),
        "dispersion": _switch("estimate the dispersion (default for gaussian)"),
        "OR_fix": _figure("R's screen, with --r-compat (2)"),
        "nbest": _figure("R's screen, with --r-compat (150)"),
        "maxCol": _figure("accepted, with no effect"),
    },
    "LASSO and LAE": {
        "alpha": _figure("1 is the LASSO (default), 0 ridge"),
        "nlambda": _figure("penalties on the path (100)"),
        "lambda_min_ratio": _figure("the smallest penalty over the largest"),
        "standardize": _switch("penalise standardised columns (default)"),
        "penalty_factor": _several("N", "one for each column", type=_numbers),
        "lambda_choice": _text("HOW", "each (default), or common to all imputations"),
        "lambdas": _several("N", "the penalties to choose the common one from", type=_numbers),
        "tries": _figure("LAE's attempts at folds that can all be fitted (10)"),
        "B_var": _figure("resamples for LAE's errors (100)"),
    },
    "MMA and JMA": {
        "model_subset": _text("SET", "nested (default) or all"),
        "calc_var": _text("HOW", "none (default) or boot"),
        "bsa": _figure("resamples for the errors (100)"),
    },
    "inference": {
        "inference": _text("HOW", "standard (default) or +boot"),
        "B": _figure("bootstrap replicates (20; use 200 for a paper)"),
        "CI": _figure("the confidence level (0.95)"),
        "df": _text("RULE", "rubin (default) or barnard-rubin"),
        "seed": _figure("fixes everything random"),
        "ncores": _figure("threads, for the imputations and the bootstrap (1)"),
        "checkpoint": _text("FILE", "keeps finished replicates, to resume or extend a run"),
    },
    "answers (also from a saved .mami result)": QUESTIONS,
    "output": OUTPUT
    | {
        "report_exp": _switch("odds, rate or hazard ratios"),
        "print_time": _switch("a forecast, and the time taken"),
        "print_warnings": _switch("notes on standard error (default)"),
    },
    "reading files (needed only where a message says so)": READING,
}


def dashed(name: str) -> str:
    if name == "imputer":
        return "--impute"
    return "--" + name.replace("_", "-")


def typed(given: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """Turn the words after each flag into the value of its argument, given the names of the data's columns."""
    values = dict(given)
    for name, words in given.items():
        if name in _COLUMN_LISTS:
            values[name] = _columns(words, names)
        elif name in _SINGLE_COLUMNS:
            values[name] = _column(words, names)
        elif name in _NUMBER_LISTS:
            values[name] = [number for word in words for number in word]
        elif name == "fixed":
            values[name] = _terms(words, names)
        elif name == "add_interaction":
            values[name] = [_interaction(word, names) for word in words]
    return values


def _terms(words: list[str], names: list[str]) -> list[str]:
    found = []
    for word in words:
        if word in names or "(" in word:
            found.append(word)
        else:
            found += word.split(",")
    return found


def _column(word: str, names: list[str]) -> str | int:
    if word.isdecimal() and word not in names:
        return int(word)
    return word


def _columns(words: list[str], names: list[str], separator: str = ",") -> list[str | int]:
    """A word that is a column's name is never split, nor read as a position."""
    parts = []
    for word in words:
        if word in names:
            parts.append(word)
        else:
            parts += [part.strip() for part in word.split(separator)]
    return [_column(part, names) for part in parts if part]


def _interaction(word: str, names: list[str]) -> list[str | int]:
    if ":" in word:
        return _columns([word], names, ":")
    return _columns([word], names)
