"""The command's flags: one for each argument of `mami()` and `read()`."""

import argparse
import math
import re
from collections.abc import Mapping
from typing import Any

PLOT_KINDS = (
    *("bootstrap", "forest", "importance", "models", "effect", "survival", "calibration"),
    *("roc", "decision", "subgroups", "schoenfeld", "path"),
)

_LONGEST_SHEET_POSITION = 2  # digits; a longer number, such as a year, is a name
_COLUMN_LISTS = ("outcome", "var_remove", "add_factor", "add_stratum", "id", "offset", "auxiliary", "random_slopes")
_SINGLE_COLUMNS = ("aweights", "fweights", "sweights", "survey_strata")
_NUMBER_LISTS = ("m_lim", "prior_param", "penalty_factor", "lambdas", "times")
_MAPPINGS = ("per", "labels", "shift")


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


def _level(text: str) -> float | str:
    """A number if it is written as one prints, so that a level such as 01 stays as it was typed."""
    value = _value(text)
    if str(value) == text:
        return value
    return text


def _units(text: str) -> list[tuple[str, float]]:
    """From age=10, or age=10,wt=5."""
    pairs = re.findall(r",?\s*(.+?)=([^,=]+)(?=,|$)", text)
    if not pairs:
        raise argparse.ArgumentTypeError(f"expected a column and a number, such as age=10, found {text!r}")
    return [(column, _number(count)) for column, count in pairs]


def _label(text: str) -> list[tuple[str, str]]:
    """From age=Age. A term such as ns(age, df=3) may have an equals sign of its own."""
    match = re.fullmatch(r"((?:[^=(]|\((?:[^()]|\([^()]*\))*\))+)=(.*)", text)
    if not match:
        raise argparse.ArgumentTypeError(f"expected a name and its label, such as 'wt=Weight (kg)', found {text!r}")
    return [(match[1].strip(), match[2].strip())]


def _prior(text: str) -> float | str | list[tuple[str, float]]:
    if "=" in text:
        return _units(text)
    return _value(text)


def _lines(text: str) -> list[int]:
    """From 3, 3,7 or 3-5; or none."""
    if text == "none":
        return []
    if not re.fullmatch(r"\d{1,7}(-\d{1,7})?(,\d{1,7}(-\d{1,7})?)*", text):
        raise argparse.ArgumentTypeError(f"expected lines such as 3, 3,7 or 3-5, or none, found {text!r}")
    ranges = [list(map(int, part.split("-"))) for part in text.split(",")]
    return [line for ends in ranges for line in range(min(ends), max(ends) + 1)]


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
    "na_values": _several("CODE", "codes for missing: 999 in all columns, or bmi=999,888 in one"),
    "factors": _several("COLUMN", "read as categories, whatever they hold"),
    "sheet": _text("SHEET", "of a workbook, by name or position", type=_sheet),
    "skip": _several("LINE", "lines to leave out, such as 2 or 203-204; none keeps rows of means too", type=_lines),
    "date_format": _several("FORMAT", "of dates as text, such as %%d/%%m/%%Y; or COLUMN=FORMAT"),
    "object": _text("NAME", "in an .RData file"),
}
QUESTIONS = {
    "describe": _switch("a paper's first table, of the model's variables"),
    "tests": _switch("a pooled test of each term"),
    "proportional": _switch("for Cox, the test of proportional hazards"),
    "selection_frequency": _switch("how often each term was selected"),
    "conditional": _switch("each coefficient averaged over only the models that hold it"),
    "steps": _switch("the terms that MS.pooled dropped or added, in order"),
    "variance_components": _switch("the variances and correlations of random effects"),
    "effect": _text("COLUMN", "its standardised effect: means or risks, their difference and their ratio"),
    "contrast": _text("COLUMN", "its effect on the model's own scale, such as the hazard ratio of a spline"),
    "values": _several("VALUE", "to compare in --effect or --contrast; default: the levels, or the quartiles"),
    "by": _several("COLUMN", "subgroups, in --effect, --contrast, --describe or a plot"),
    "pairs": _text("WHICH", "in --contrast, all compares every two values"),
    "scale": _text("NAME", "in --effect for Cox, rmst compares the restricted mean survival up to --time"),
    "effect_B": _figure("bootstrap replicates for --effect or --contrast"),
    "predict": _text("FILE", "new rows"),
    "equation": _switch("all that is needed to compute a prediction; in .xlsx, a calculator"),
    "times": _several("T", "with --predict or --equation for Cox, risks by these times", type=_numbers),
    "reference": _text("ROW", "with --predict for Cox, 'mean' for hazards relative to the mean covariates"),
    "validate": _switch("discrimination and calibration, corrected for overfitting"),
    "validate_B": _figure("bootstrap samples for --validate (200)"),
    "validate_on": _text("FILE", "new data with the outcome, for an external validation"),
    "time": _text("T", "for Cox, in --effect, a validation or a plot", type=_number),
    "which": _text("NAME", "the estimates to use: averaging, selection or full"),
    "missing_table": _text(
        "KIND",
        "counts (default), characteristics, values, estimates, recovery or monte_carlo",
        nargs="?",
        const="counts",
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
    "term": _text("COLUMN", "that --plot effect, subgroups or schoenfeld is about"),
    "unadjusted": _switch("in the table, each term's estimate on its own too"),
    "counts": _switch("in the table, the rows and events in each level"),
    "per": _several("COLUMN=N", "in tables and plots, an effect per so many units, such as age=10", type=_units),
    "labels": _several("NAME=TEXT", "readable names of columns or terms, such as 'wt=Weight (kg)'", type=_label),
    "p_values": _switch("in the table, for the unadjusted and the full model"),
    "digits": _figure("the least number of decimals in tables"),
    "caption": _text("TEXT", "of the table"),
    "no_data": {"action": "store_true", "help": "save a .mami result without patients' rows, to be shared"},
}
SHIFTING = {
    "shift": _several("COLUMN=N", "add so much to a column's imputed values, for a tipping point", type=_units),
    "shift_where": _text("CONDITION", "shift only these rows, such as 'arm == 1'"),
}
GROUPS = {
    "the model": {
        "formula": _text("TEXT", "in R's notation, in place of the outcome and the terms below"),
        "model": _text(
            "FAMILY",
            "gaussian (default), binomial, poisson, cox, finegray, negbin, gamma, ordinal, multinomial, quasipoisson, "
            "quasibinomial",
        ),
        "where": _text("CONDITION", "the rows to analyse, such as 'age >= 18 & !pregnant'"),
        "outcome": _several("COLUMN", "for Cox, time and event; default: the first column"),
        "var_remove": _several("COLUMN", "no covariates"),
        "add_factor": _several("COLUMN", "numbers to treat as factors"),
        "add_transformation": _several("EXPR", "such as 'cd4^2' or 'log(age)'"),
        "add_interaction": _several("A:B", "columns joined by colons"),
        "add_stratum": _several("COLUMN", "Cox strata"),
        "id": _several("COLUMN", "groups, or school/class: random intercepts; for Cox, robust errors"),
        "random_slopes": _several("COLUMN", "whose slopes vary between the groups of --id"),
        "frailty": _switch("with Cox and --id, a shared gamma frailty"),
        "aweights": _text("COLUMN", "analysis weights"),
        "fweights": _text("COLUMN", "the number of people that each row stands for"),
        "sweights": _text("COLUMN", "sampling weights, with design-based errors"),
        "survey_strata": _text("COLUMN", "the survey's strata, with --sweights"),
        "robust": _switch("sandwich errors, by --id if it is given"),
        "firth": _switch("Firth's penalty, for separation and rare events"),
        "cause": _text("VALUE", "with competing risks, the event's value that the tables are about", type=_level),
        "censored": _text("VALUE", "the event's value that means censoring, if it is not 0", type=_level),
        "ties": _text("HOW", "for Cox, efron (default) or breslow"),
        "offset": _several("COLUMN", "added to the linear predictor"),
    },
    "missing values": {
        "missing_data": _text("HOW", "imputed (default), none, or CC for complete cases"),
        "imputer": _text("NAME", "smcfcs (recommended), mice or amelia, to impute first"),
        "m": _figure("imputations to make (5)"),
        "X_org": _text("FILE", "the data before imputation, for the bootstrap"),
        "auxiliary": _several("COLUMN", "outside the model, but they predict the missing values"),
        **SHIFTING,
    },
    "the method": {
        "method": _text("NAME", "MA.criterion (default), MS.criterion, MS.pooled, full, LASSO, LAE, MMA or JMA"),
        "criterion": _text("NAME", "AIC (default), BIC, AICc, QAIC, QAICc, BIC+, g-prior, CV or GCV"),
        "candidate_models": _text("SET", "all (default), restricted or 'very restricted'"),
        "subset": _text("TEXT", "a condition on terms, such as 'dc(cd4, I(cd4^2))'"),
        "fixed": _several("TERM", "in every model"),
        "m_lim": _several("N", "the fewest and the most terms", type=_numbers),
        "screen": _figure("variables to remove first, by the LASSO"),
        "p_crit": _figure("for MS.pooled, the p-value at which a term leaves or enters"),
        "direction": _text("HOW", "for MS.pooled, backward (default) or forward"),
        "delta": _figure("average only the models whose criterion is less than this above the best"),
        "confidence_set": _figure("average only the fewest best models whose weights sum to this"),
        "g": _text("G", "for the g-prior: a number, or benchmark; default: the number of rows", type=_value),
        "model_prior": _several("P", "a term's prior inclusion: a number, TERM=P, or beta-binomial", type=_prior),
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
        "lambda_choice": _text("HOW", "each (default), common to all imputations, or stacked"),
        "lambda_rule": _text("RULE", "min (default), or 1se for the largest penalty within one standard error"),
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


FLAGS = {name: options for group in GROUPS.values() for name, options in group.items()}


class Asked(dict[str, Any]):
    """Flags and their values. It remembers which were used, so that the others can get a note."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        super().__init__(given)
        self.used: set[str] = set()

    def use(self, *names: str) -> dict[str, Any]:
        """Those of these flags that were given."""
        self.used.update(names)
        return {name: self[name] for name in names if name in self}

    def unused(self) -> list[str]:
        return [name for name, value in self.items() if name not in self.used and value is not False]


def dashed(name: str) -> str:
    if name == "imputer":
        return "--impute"
    return "--" + name.replace("_", "-")


def typed(given: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """Turn the words after each flag into the value of its argument, given the names of the data's columns."""
    values = dict(given)
    for name, words in given.items():
        if name == "id" and len(words) == 1 and "/" in words[0]:
            values[name] = words[0]
        elif name in _COLUMN_LISTS:
            values[name] = columns(words, names)
        elif name in _SINGLE_COLUMNS:
            values[name] = _column(words, names)
        elif name in _NUMBER_LISTS:
            values[name] = [number for word in words for number in word]
        elif name in _MAPPINGS or (name == "model_prior" and all(isinstance(word, list) for word in words)):
            values[name] = dict(pair for word in words for pair in word)
        elif name in ("fixed", "add_transformation"):
            values[name] = _terms(words, names)
        elif name == "add_interaction":
            values[name] = [interaction for word in words for interaction in _interactions(word, names)]
        elif name in ("by", "model_prior"):
            parts = _terms(words, names) if name == "by" else words
            values[name] = parts[0] if len(parts) == 1 else parts
    return values


def compared_values(words: list[str], levels: Mapping[str, Any]) -> list[Any]:
    """Levels, found in `levels` by their label as it was typed; or else numbers."""
    parts = [part for word in words for part in ([word] if word in levels else word.split(","))]
    return [levels[part] if part in levels else _value(part) for part in parts]


def columns(words: list[str], names: list[str], separator: str = ",") -> list[str | int]:
    """Columns by name or position. A word that is a column's name is never split, nor read as a position."""
    parts = []
    for word in words:
        if word in names:
            parts.append(word)
        else:
            parts += [part.strip() for part in word.split(separator)]
    return [_column(part, names) for part in parts if part]


def _terms(words: list[str], names: list[str]) -> list[str]:
    """Commas within brackets or backticks belong to a term."""
    found = []
    for word in words:
        start = 0
        for comma in re.finditer(",", "" if word in names else word):
            term = word[start : comma.start()]
            if term.count("(") == term.count(")") and term.count("`") % 2 == 0:
                found.append(term.strip())
                start = comma.end()
        found.append(word[start:].strip())
    return found


def _column(word: str, names: list[str]) -> str | int:
    if word.isdecimal() and word not in names:
        return int(word)
    return word


def _interactions(word: str, names: list[str]) -> list[list[str | int]]:
    """From a:b, a:b,c:d or a,b."""
    if ":" not in word:
        return [columns([word], names)]
    if all(part in names for part in word.split(":")):
        return [columns([word], names, ":")]
    return [columns([part], names, ":") for part in word.split(",")]
