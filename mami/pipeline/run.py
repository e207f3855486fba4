"""The steps of `mami()` in order: complete the data, screen, estimate, and bootstrap."""

import platform
from collections.abc import Sequence
from dataclasses import replace

import numba
import numpy as np
import pandas as pd

from mami.arrays import Flags
from mami.bootstrap.origin import Origin
from mami.bootstrap.run import BootstrapOptions, prepare_bootstrap
from mami.design.learning import learn_coding
from mami.design.matrix import Design
from mami.design.terms import FullModel
from mami.errors import MamiError
from mami.inference import doubts
from mami.inference.analysis import Analysis, designs_of
from mami.inference.competing import cause_notes
from mami.inference.many_levels import sets_as_factor
from mami.inference.notes import findings_of, merge_findings
from mami.inference.ordinary import with_full_models
from mami.inference.partly_estimable import marked, partly_estimable_notes
from mami.inference.pooling import Rules
from mami.inputs.sources import describe_missing
from mami.inputs.table import to_table
from mami.methods.degrees_of_freedom import complete_df, design_df
from mami.methods.estimable import lost_by_imputation
from mami.methods.method import Estimates, Settings
from mami.methods.pairings import find_pairing, is_in_r
from mami.methods.screen import screen_variables
from mami.methods.search.warm import expect_search
from mami.numerics.threads import one_blas_thread
from mami.pipeline.complete_cases import complete_case_notes
from mami.pipeline.completion import CompletedData, completed
from mami.pipeline.request import Request
from mami.pipeline.setup import setup_of, unused_arguments, with_provenance, with_weightless_rows
from mami.pipeline.weights import Frequencies, one_row_a_person, weights_as_in_r
from mami.results import frames
from mami.results.fitted import AVERAGING, FULL, SELECTION, Estimator, FittedAnalysis, Setup, estimator_of
from mami.version import __version__

_SELECTION_DF = (
    "The selection table has Rubin's degrees of freedom; R MAMI's are too few, so its confidence intervals are wider."
)


def analyse(
    given: CompletedData,
    frequencies: Frequencies | None,
    model: FullModel,
    request: Request,
    settings: Settings,
    execution: BootstrapOptions,
) -> tuple[FittedAnalysis, Origin]:
    """What was found, and where its data came from, for whatever resamples them later."""
    if frequencies is not None:
        given = one_row_a_person(given, request, frequencies, model)
    if request.method == "MA.criterion":
        expect_search()  # after an install, a second core then compiles the search while this one imputes
    with one_blas_thread():
        data = completed(given, model, request.missing_data, request.imputer, request.m, request.seed, request.r_compat)
        data = data.noting(_single_imputation_notes(data, model))
        checkpoint = execution.checkpoint
        with data.numbering_rows_as_given():
            data, kept, screened = _screened(data, model, request)
            data, kept = weights_as_in_r(data, kept, request.method, request.r_compat)
            coding = learn_coding(kept, data.tables, checkpoint.learned if checkpoint else None, given.tables[0])
            method = find_pairing(request.method, settings.criterion, kept).implementation
            if method.recodes_candidates:
                coding = coding.for_candidates()
            analysis = Analysis(coding, method(settings, coding.layout), request.seed)
            designs = designs_of(coding, data.tables)
        family_notes = [note for design in designs for note in kept.family_record.check(design)]
        data = data.noting(list(dict.fromkeys(family_notes)))
        setup = setup_of(request, settings, data, designs, frequencies)
        data = data.noting(unused_arguments(setup))

        everyone = None
        if data.everyone is not None:
            before = data.everyone
            everyone = Origin(source=before.source, carried=before.carried, X_org=before.X_org, counts=data.counts)
        origin = Origin(
            source=data.source,
            carried=data.carried,
            X_org=data.X_org,
            imputer=request.imputer,
            m=request.m,
            # Rows that were imputed before they were counted have a note of their own.
            imputed_here=not given.is_imputed or frequencies is not None,
            model=model,
            formula=request.formula,
            everyone=everyone,
        )
        bootstrap = None
        if request.boot:  # what it refuses, it refuses before any fitting
            bootstrap = prepare_bootstrap(origin, execution, setup, analysis, data.tables, designs)
        fitted = _point_estimate(setup, analysis, designs, data, screened, execution.ncores)
        if bootstrap is not None:
            fitted = bootstrap.add_to(fitted)
        fitted = with_provenance(fitted, data)
        fitted = replace(fitted, notes=[*fitted.notes, *complete_case_notes(fitted, designs)])
        return with_weightless_rows(fitted, data), origin


def _screened(data: CompletedData, model: FullModel, request: Request) -> tuple[CompletedData, FullModel, list[str]]:
    """The data with the screening's notes, the model that is left, and the variables that went."""
    if not request.screen:
        return data, model, []
    screening = screen_variables(model, data.tables[0], request.screen, request.r_compat)
    return data.noting(screening.notes, screening.r_differences), screening.model, list(screening.removed)


def _single_imputation_notes(data: CompletedData, model: FullModel) -> list[str]:
    if len(data.tables) > 1 or data.original is None:
        return []
    table = to_table(data.original)
    missing = describe_missing(table, [name for name in model.columns if name in table])
    if not missing:
        return []
    return [
        f"There is only one imputation, so the imputed values of {missing} count as observed: standard errors are too "
        "small and confidence intervals too narrow. Make several imputations, such as m=20."
    ]


def _point_estimate(
    setup: Setup, analysis: Analysis, designs: Sequence[Design], data: CompletedData, screened: list[str], ncores: int
) -> FittedAnalysis:
    coding = analysis.coding
    method = analysis.method
    rules = rules_for(setup, designs[0])
    estimates = analysis.run(designs, analysis.stream(), replicate=False, ncores=ncores)
    estimates = with_full_models(designs, estimates, method.settings)
    inestimable = lost_by_imputation(designs)
    estimators = estimators_of(estimates, inestimable, method.settings, rules)
    findings = [findings_of(one, coding.model.grouping) for one in estimates]
    differences = list(data.r_differences)
    selects_in_r = SELECTION in estimators and is_in_r(setup.method)
    # With two imputations, R's (M - 1) B is B.
    selects_in_r = selects_in_r and estimators[SELECTION].has_intervals
    if selects_in_r and setup.M > 2 and not setup.r_compat and rules.complete_df is None:
        differences.append(_SELECTION_DF)
    differences += method.differences(sum(findings, ()), setup.inference == "+boot")
    fitted = FittedAnalysis(
        setup=setup,
        coding=coding,
        settings=method.settings,
        tables=[{name: table[name] for name in coding.model.columns} for table in data.tables],
        row_labels=data.row_labels,
        estimates=estimates,
        estimators=estimators,
        screened=screened,
        r_differences=differences,
        versions=_versions(),
    )
    notes = [
        *data.notes,
        *coding.notes,
        *method.notes,
        *merge_findings(findings),
        *partly_estimable_notes(coding.layout, inestimable),
        *_doubts(fitted, designs),
        *frames.overflow_notes(fitted),
    ]
    return replace(fitted, notes=notes)


def _doubts(fitted: FittedAnalysis, designs: Sequence[Design]) -> list[str]:
    first = designs[0]
    notes = doubts.rounded_identifiers(fitted.coding.model, fitted.tables[0])
    notes += doubts.few_groups(first)
    notes += cause_notes(first)
    notes += sets_as_factor(first, fitted.sample)
    is_quasi = first.layout.family.quasi or fitted.estimates[0].overdispersion is not None
    trusts_the_variance = not (is_quasi or fitted.coding.model.robust)
    if trusts_the_variance and not fitted.coding.model.has_matched_sets:
        notes += doubts.weights_as_people(first)
    if trusts_the_variance and FULL in fitted.estimators:
        notes += doubts.overdispersion(designs, fitted.estimators[FULL].parts)
    notes += doubts.small_sample(first, fitted.main.parts, fitted.main.rules)
    return notes


def _versions() -> dict[str, str]:
    versions = {"mami": __version__, "Python": platform.python_version()}
    for module in (np, pd, numba):
        versions[module.__name__] = module.__version__
    return versions


def rules_for(setup: Setup, design: Design) -> Rules:
    if design.layout.model.robust:
        return _design_based_rules(setup, design)
    if setup.df == "rubin":
        return Rules(setup.CI)
    df = complete_df(design)
    if df <= 0:
        family = design.layout.family
        size = family.sample_size(design)
        raise MamiError(
            f"df='barnard-rubin' needs more {family.words.size_unit} ({size}) than coefficients ({size - df}). "
            "Remove terms, for instance with screen=."
        )
    return Rules(setup.CI, complete_df=df)


def _design_based_rules(setup: Setup, design: Design) -> Rules:
    df = design_df(design)
    if df <= 0:
        raise MamiError(
            f"Robust errors need at least two clusters, but {design.layout.model.group!r} has one. "
            "Name the column that holds the clusters as id."
        )
    return Rules(setup.CI, complete_df=df, design_based=True)


def estimators_of(
    estimates: Sequence[Estimates], inestimable: Flags, settings: Settings, rules: Rules
) -> dict[str, Estimator]:
    """`inestimable` is (imputations, coefficients)."""
    averaged = [one.averaged for one in estimates if one.averaged is not None]
    selected = [one.selected for one in estimates if one.selected is not None]
    full = [one.full for one in estimates if one.full is not None]
    estimators = {}
    if averaged:
        estimators[AVERAGING] = estimator_of(marked(averaged, inestimable), rules)
    if selected:
        selection_rules = replace(rules, r_selection=settings.r_compat)
        estimators[SELECTION] = estimator_of(marked(selected, inestimable), selection_rules)
    if len(full) == len(estimates):
        estimators[FULL] = estimator_of(marked(full, inestimable), rules)
    return estimators
