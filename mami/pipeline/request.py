"""The arguments of `mami()` that shape the run and give the model, checked against each other."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, ParamSpec, Protocol, TypeAlias, TypeVar, cast, get_args, overload

import numpy as np
import pandas as pd

from mami.checks import as_list, choice, column_name
from mami.design.formula import model_from_formula
from mami.design.options import Roles, model_from_options
from mami.design.spellings import formula_text
from mami.design.terms import FullModel
from mami.errors import MamiError
from mami.families.registry import FAMILIES
from mami.families.user import FUNCTION, SURVIVAL_FUNCTION
from mami.inputs.sources import Data
from mami.inputs.table import Table, level_label

MissingData = Literal["imputed", "none", "CC"]
Inference = Literal["standard", "+boot"]
DegreesOfFreedom = Literal["rubin", "barnard-rubin"]
CandidateModels = Literal["all", "restricted", "very restricted"]


class FormulaObject(Protocol):
    """A `formulaic.Formula`."""

    def get_model_matrix(self, data: Any) -> Any: ...


FormulaLike: TypeAlias = str | FormulaObject


class Transformer(Protocol):
    """A scikit-learn imputer."""

    def fit_transform(self, X: Any, /) -> Any: ...


ImputingFunction: TypeAlias = Callable[[pd.DataFrame, int, np.random.Generator], Sequence[pd.DataFrame]]
ImputerChoice: TypeAlias = Literal["smcfcs", "amelia", "mice"] | Transformer | ImputingFunction

DEFAULT_B = 20
DEFAULT_KFOLD = 5
DEFAULT_M = 5

P = ParamSpec("P")
R_co = TypeVar("R_co", covariant=True)


@dataclass(frozen=True, eq=False)
class Request:
    """Each field is the argument of that name."""

    missing_data: str
    method: str
    inference: str
    CI: float
    df: str
    screen: int
    report_exp: bool
    r_compat: bool
    seed: int
    imputer: Any
    m: int | None
    X_org: Any
    formula: object = None
    where: str | None = None

    @property
    def boot(self) -> bool:
        return self.inference == "+boot"

    @property
    def imputation_count(self) -> int:
        """How many data sets `imputer` makes of an incomplete one."""
        if self.imputer is None:
            return 1
        return self.m or DEFAULT_M


def check_together(request: Request, executor: object, checkpoint: object, auxiliary: object) -> None:
    """Refuse arguments that the others leave without a use."""
    for name, value in {"imputer": request.imputer, "X_org": request.X_org, "m": request.m}.items():
        if value is not None and request.missing_data != "imputed":
            raise MamiError(
                f"{name} does not go with missing_data={request.missing_data!r}, which imputes nothing. Remove one."
            )
    if as_list(auxiliary) and request.imputer is None:
        raise MamiError("auxiliary names columns for imputer= to use. Add imputer='smcfcs', or remove auxiliary.")
    if request.boot:
        return
    for name, value in {"executor": executor, "checkpoint": checkpoint}.items():
        if value is not None:
            raise MamiError(f"{name} serves the bootstrap. Add inference='+boot', or remove it.")
    if request.m is not None and request.imputer is None:
        raise MamiError("m is the number of imputations that imputer= makes. Give imputer= too, or remove m.")


class TakesFormulaFirst(Protocol[P, R_co]):
    """A function that can also be called as `function(formula, data, ...)`."""

    @overload
    def __call__(self, *args: P.args, **keywords: P.kwargs) -> R_co: ...
    @overload
    def __call__(self, formula: FormulaLike, data: Data, /, *args: P.args, **keywords: P.kwargs) -> R_co: ...


def takes_formula_first(function: Callable[P, R_co]) -> TakesFormulaFirst[P, R_co]:
    """R MAMI's second argument is `missing_data`. After a formula, whatever else stands there is the data."""

    @functools.wraps(function)
    def wrapper(*args: Any, **keywords: Any) -> R_co:
        if args:
            args = (formula_text(args[0]), *args[1:])
        if _are_formula_and_data(args) and keywords.get("data") is None:
            if len(args) > 2:
                raise MamiError("After mami(formula, data), give the other arguments by name, as in model='binomial'.")
            keywords["data"] = args[1]
            args = args[:1]
        return function(*args, **keywords)

    return cast(TakesFormulaFirst[P, R_co], wrapper)


def _are_formula_and_data(args: tuple[object, ...]) -> bool:
    if len(args) < 2 or not isinstance(args[0], str):
        return False
    if isinstance(args[1], str):
        return "~" in args[0] and not os.path.exists(args[0]) and args[1] not in get_args(MissingData)
    return "~" in args[0]


def _looks_like_formula(text: str) -> bool:
    """A path may hold a tilde too, and a formula may end like a file's name, as `y ~ ph.ecog` does."""
    if "~" not in text[1:]:
        return False
    has_extension = os.path.splitext(text)[1][1:].isalnum()
    return not has_extension or (" ~ " in text and not os.path.exists(text))


def formula_and_data(X: object, formula: object, data: object) -> tuple[object, object]:
    """The first argument is the formula if `data=` is given, and otherwise the data."""
    X = formula_text(X)
    formula = formula_text(formula)
    if data is None:
        if X is None:
            raise MamiError("mami() needs data: pass them as X, or as data= beside a formula.")
        if isinstance(X, str) and _looks_like_formula(X):
            raise MamiError(f"{X!r} looks like a formula. Pass the data after it: mami(formula, data).")
        return formula, X
    if X is None:
        return formula, data
    if isinstance(X, str) and formula is None:
        return X, data
    raise MamiError("The data or the formula is given twice. Write mami(X, formula=...) or mami(formula, data).")


def specify(
    table: Table, formula: object, family: object, outcome: object, roles: Roles, terms: Mapping[str, Any]
) -> FullModel:
    """`terms` holds the options that shape terms, by name."""
    if callable(family):  # as for Cox, two outcome columns are time and event
        family = SURVIVAL_FUNCTION.name if formula is None and len(as_list(outcome)) == 2 else FUNCTION.name
    else:
        family = choice("model", family, FAMILIES)
    if formula is None:
        return model_from_options(table, family, outcome, roles, **terms)
    given = [name for name, value in terms.items() if as_list(value)]
    if as_list(outcome) != [1]:
        given.append("outcome")
    if given:
        raise MamiError(
            f"The formula already gives the outcome and the terms. Remove {' and '.join(given)}, or the formula. "
            "In a formula, `- x` leaves x out, and factor(x), I(x^2) and a:b add terms."
        )
    return model_from_formula(formula, table, family, roles)


def one_column(argument: str, value: object, names: Sequence[str]) -> str | None:
    values = as_list(value)
    if not values:
        return None
    if len(values) > 1:
        raise MamiError(f"{argument} takes one column, by name or position, but got {len(values)} values.")
    return column_name(argument, values[0], names)


def one_level(argument: str, value: object) -> str | None:
    """The label of one value of a column."""
    values = as_list(value)
    if not values:
        return None
    if len(values) > 1:
        raise MamiError(f"{argument} takes one value, but got {len(values)}. To merge values, recode the column.")
    return level_label(values[0])
