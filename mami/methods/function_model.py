"""`model=` a function: candidates that the user's function fits, and how its answers are read."""

import contextlib
import math
import threading
import time
import warnings
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Flags, Floats
from mami.design.matrix import Design
from mami.design.terms import INTERCEPT
from mami.errors import MamiError, listing
from mami.methods.method import Coefficients, Finding
from mami.methods.model import Fit, Model, estimable_columns
from mami.numerics.iteration import CONVERGED, FAILED
from mami.numerics.newton import EXAMPLE_PROBLEM, OTHER, Fits, Problem, empty_fits
from mami.progress import check_cancelled

LEFT_OUT_BY_FUNCTION = "Candidates left out{where}, as model= failed or did not converge in them: {count}."
_EXPECTED = "a fit from statsmodels or lifelines, or anything with params, cov_params() and llf"
_WARNED = "model= warned in the full model{where}: {names}."
_ABOUT_CODE = (RuntimeWarning, DeprecationWarning, FutureWarning, PendingDeprecationWarning)
_QUICK_SECONDS = 0.1
_SLOW_SECONDS = 10
_LONGEST_MESSAGE = 200
_ONE_AT_A_TIME = threading.RLock()  # neither the function nor the filters of warnings need be safe in threads


class _NoFit(Exception):
    """The function returned, but its fit cannot be used."""


class FunctionModel(Model):
    """Fits each candidate once, by `function(y, x)`, on the original scale.

    A fit's `rank` is its K: all its parameters, whether or not they are named as columns. One that failed has the
    log-likelihood NaN, and is left out.
    """

    compiled = False

    def __init__(self, design: Design, function: object) -> None:
        super().__init__(design)
        self._function = function
        self._known: dict[bytes, Fit] = {}
        self._failures: list[tuple[Flags, str]] = []
        self._warnings: tuple[str, ...] = ()
        names = design.specification.outcome_names
        self._y: pd.Series | pd.DataFrame = pd.Series(design.y, name=names[0])
        if len(names) > 1:
            self._y = pd.DataFrame(design.outcomes.T, columns=list(names))
        self._fastest = math.inf

    def _problem(self, dispersion: float) -> Problem:
        n = self.design.n
        return EXAMPLE_PROBLEM._replace(gram=self.likelihood.gram(), most_rank=n, inflation=np.ones(n + 1))

    @property
    def most_parameters(self) -> int:
        return self.design.n

    @cached_property
    def seconds_per_fit(self) -> float:
        """The full model's. A slow first call may have imported something, so that is timed again."""
        kept = self.full.kept
        if _QUICK_SECONDS < self._fastest < _SLOW_SECONDS:
            with contextlib.suppress(_NoFit):
                self._call(kept, is_full=True)
        return self._fastest if self._fastest < math.inf else 0.0

    @cached_property
    def to_original(self) -> Floats:
        return np.eye(len(self.term_of))

    @cached_property
    def fits(self) -> Fits:
        return empty_fits(2, len(self.term_of), robust=False)

    def put_in_slot(self, wanted: Flags) -> None:
        """Write a candidate's fit where the compiled averaging reads it."""
        fit = self.fit(wanted)
        self.fits.coef[OTHER] = fit.coef
        self.fits.inverse[OTHER] = fit.covariance
        self.fits.kept[OTHER] = fit.kept
        self.fits.aliased[OTHER] = fit.has_aliased_column

    def remember_full(self, known: Coefficients) -> None:
        """Take the full fit from a result, for Wald tests. With aliased columns those need likelihoods as well."""
        every = np.ones(len(self.term_of), dtype=bool)
        if not estimable_columns(self.problem.gram, every).all():
            return
        rank = len(every) if known.df == math.inf else self.design.n - int(known.df)
        self._known[every.tobytes()] = Fit(
            wanted=every,
            kept=every,
            diverging=~every,
            status=CONVERGED,
            rank=rank,
            loglik=0.0,
            coef=known.estimate,
            covariance=known.covariance,
        )

    def _fit(self, slot: int, wanted: Flags, parent: int, errors: bool) -> Fit:
        key = wanted.tobytes()
        if key not in self._known:
            self._known[key] = self._new_fit(wanted)
        return self._known[key]

    def _new_fit(self, wanted: Flags) -> Fit:
        check_cancelled()
        p = len(wanted)
        kept = estimable_columns(self.problem.gram, wanted)
        failed = Fit(
            wanted=wanted,
            kept=kept,
            diverging=np.zeros(p, dtype=bool),
            status=FAILED,
            rank=self.design.n,
            loglik=math.nan,
            coef=np.zeros(p),
            covariance=None,
        )
        if kept.sum() >= self.design.n:
            return failed
        try:
            answer = self._call(kept, is_full=bool(wanted.all()))
            loglik, parameters, estimates, block = _read(answer, self._labels(kept), is_full=bool(wanted.all()))
        except _NoFit as error:
            self._failures.append((wanted, str(error)))
            self.failures += 1
            return failed
        coef = np.zeros(p)
        coef[kept] = estimates
        covariance = np.zeros((p, p))
        covariance[np.ix_(kept, kept)] = block
        rank = min(parameters, self.design.n)
        return replace(failed, status=CONVERGED, rank=rank, loglik=loglik, coef=coef, covariance=covariance)

    def _labels(self, kept: Flags) -> list[str]:
        return list(compress(self.design.layout.labels, kept))

    def _call(self, kept: Flags, is_full: bool) -> Any:
        x = pd.DataFrame(self.design.x[kept].T, columns=self._labels(kept))
        if not callable(self._function):
            raise MamiError("This needs the function of model=, which a saved result does not hold. Run mami() again.")
        with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            started = time.perf_counter()
            try:
                answer = self._function(self._y.copy(), x)
            except Exception as error:  # a user's function may raise anything
                cause = f"{type(error).__name__}: {_shortened(error)}"
                if not is_full:
                    raise _NoFit(cause) from None
                raise MamiError(
                    f"model= raised {cause} in the full model. It is called as model(y, x), with the outcome "
                    f"{listing(self.design.specification.outcome_names)} and the columns {listing(self._labels(kept))}."
                ) from error
            self._fastest = min(self._fastest, time.perf_counter() - started)
        messages = [_shortened(one.message) for one in raised if not _is_about_code(one.category)]
        if any("failed to converge" in message for message in messages):  # lifelines has no flag for that
            raise _NoFit("no convergence")
        if is_full:
            self._warnings = tuple(dict.fromkeys(messages))
        return answer

    def findings(self) -> list[Finding]:
        """The failures so far, with the terms that all of them hold, and the full model's warnings."""
        findings = []
        if self._failures:
            shared = np.all([wanted for wanted, _ in self._failures], axis=0)
            terms = [self.design.layout.term_labels[term] for term in np.unique(self.term_of[shared]) if term >= 0]
            cause = self._failures[0][1].replace("{", "{{").replace("}", "}}")
            advice = f" The first cause: {cause}. Give the function more iterations, or rescale the columns."
            names = tuple(terms) or self.design.layout.term_labels
            findings.append(Finding(LEFT_OUT_BY_FUNCTION + advice, names, count=self.failures))
        if self._warnings:
            findings.append(Finding(_WARNED, names=self._warnings))
        return findings

    def require_estimable(self, fit: Fit) -> None:
        causes = [cause for wanted, cause in self._failures if (wanted == fit.wanted).all()]
        if causes:
            raise MamiError(
                f"model= gave no fit of a model that this needs ({causes[0]}). Give the function more iterations, "
                "rescale the columns, or leave out terms."
            )
        super().require_estimable(fit)


def _is_about_code(category: type[Warning]) -> bool:
    return category in _ABOUT_CODE or category.__module__.startswith("pandas")


def _shortened(message: object) -> str:
    return " ".join(str(message).split())[:_LONGEST_MESSAGE].rstrip(".")


def _first_of(answer: Any, what: str, *names: str) -> Any:
    """An attribute that statsmodels and lifelines name differently, called if it is a method."""
    for name in names:
        try:
            value = getattr(answer, name, None)
            if callable(value):
                value = value()
        except NotImplementedError:
            continue
        except Exception as error:  # as when a singular information leaves no covariance
            raise _NoFit(f"no {what} ({_shortened(error)})") from None
        if value is not None:
            return value
    raise MamiError(f"model= returned {_described(answer)}, which has no {what}. It must return {_EXPECTED}.")


def _described(answer: Any) -> str:
    if answer is None:
        return "None"
    return f"a {type(answer).__name__} ({_shortened(repr(answer))})"


def _has_converged(answer: Any) -> bool:
    optimiser = getattr(answer, "mle_retvals", None)
    if isinstance(optimiser, dict) and not optimiser.get("converged", True):
        return False
    return bool(getattr(answer, "converged", True))


def _names_of(answer: Any, params: Any) -> list[str]:
    """The last level of the parameters' names. Some of statsmodels' fits keep them only in their model."""
    if isinstance(params, pd.Series):
        return [str(name) for name in params.index.get_level_values(-1)]
    names = getattr(getattr(answer, "model", None), "exog_names", None)
    if np.ndim(params) != 1 or names is None or len(names) != len(params):
        raise MamiError(
            f"model= returned {_described(answer)}, whose params are a {type(params).__name__} of the shape "
            f"{np.shape(params)}. They must be one series, named as the columns of x."
        )
    return [str(name) for name in names]


def _read(answer: Any, columns: list[str], is_full: bool) -> tuple[float, int, Floats, Floats]:
    """A fit's log-likelihood, its number of parameters, and the estimates and covariance of these columns."""
    loglik = _first_of(answer, "log-likelihood (llf)", "llf", "log_likelihood_")
    if not isinstance(loglik, int | float | np.floating):
        raise MamiError(f"model= returned {_described(answer)}, whose llf is no number but {_described(loglik)}.")
    if getattr(answer, "reml", False) is True:
        raise MamiError("model= returned a fit by REML, whose likelihood cannot compare candidates. Use reml=False.")
    params = _first_of(answer, "params", "params", "params_")
    if isinstance(params, dict):
        params = pd.Series(params, dtype=float)
    names = _names_of(answer, params)
    unmatched = [column for column in columns if names.count(column) != 1]
    if unmatched:
        advice = "Pass x on as a data frame, under its own names."
        if unmatched == [INTERCEPT]:
            advice += " If the model takes no intercept, write - 1 in the formula."
        raise MamiError(
            f"model= returned the parameters {listing(names)}, but each column of x must name exactly one, and "
            f"{listing(unmatched)} does not. {advice}"
        )
    if not _has_converged(answer):
        raise _NoFit("no convergence")
    if is_full and math.isnan(loglik):
        raise MamiError(f"model= returned {_described(answer)}, whose llf is NaN. The model must have a likelihood.")
    covariance = np.asarray(_first_of(answer, "covariance (cov_params)", "cov_params", "variance_matrix_"), dtype=float)
    if covariance.shape != (len(names), len(names)):
        raise MamiError(f"model= returned {len(names)} params, but a covariance of the shape {covariance.shape}.")
    positions = np.array([names.index(column) for column in columns], dtype=np.int64)
    estimates = np.asarray(params, dtype=float)[positions]
    block = covariance[np.ix_(positions, positions)]
    if not (
        math.isfinite(loglik)
        and np.isfinite(estimates).all()
        and np.isfinite(block).all()
        and (np.diag(block) > 0).all()
    ):
        raise _NoFit("a likelihood, estimate or variance that is not finite")
    return float(loglik), len(names), estimates, block
