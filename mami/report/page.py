"""The report: one HTML page that holds everything, and fetches nothing."""

import base64
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from mami.answers.curves import curve_of
from mami.answers.first_table import DescribeOptions
from mami.answers.follow_up import follow_up
from mami.answers.model_sets import steps_table
from mami.answers.proportional import proportional_tests
from mami.answers.survival_curves import curves_by_group
from mami.errors import MamiError
from mami.families.family import Capability
from mami.impute.imputers import IMPUTERS
from mami.methods.method import Settings
from mami.report.answers.presentation import answer_table
from mami.report.answers.proportional import of_proportional_hazards
from mami.report.answers.tests import of_steps
from mami.report.plots.curves import effect_figure
from mami.report.plots.densities import densities_of, density_style
from mami.report.plots.figures import off_screen
from mami.report.plots.forest import forest_of
from mami.report.plots.models import importance_figure, models_figure
from mami.report.plots.survival import group_curves_figure
from mami.report.tables.content import Content
from mami.report.tables.estimates import TableOptions, estimates_table
from mami.report.tables.first_table import analysed_table
from mami.report.tables.missing import MONTE_CARLO_SOURCE, kinds_available, missing_table
from mami.report.text.citation import reference
from mami.report.text.naming import Names, names_of, one_line
from mami.report.text.paragraph import methods_paragraph
from mami.report.text.printout import what_was_done
from mami.report.text.rounding import figure_text
from mami.report.text.sources import SOURCES
from mami.report.text.templating import render
from mami.report.text.wording import capitalised, estimator_title, importance_name
from mami.results import frames
from mami.results.fitted import FittedAnalysis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DENSITIES = 72
_FOUND = ("n", "M", "events", "groups", "imputed_by", "left_out", "people")  # in the setup, but no arguments
_WRITTEN_APART = ("formula", "screen", "imputer", "m", "function")
_DEFAULTS = {"missing_data": "imputed", "inference": "standard", "CI": 0.95, "report_exp": False}
_DEFAULTS |= vars(Settings(criterion=""))
_RECOVERY = (
    "To test the imputer on these data, run missing_table('recovery'), and add its table with answers=. It hides "
    "values of the complete cases and imputes them many times, which is why this page does not do it unasked."
)
# Text stays text, so that the browser finds a font for any script; the salt makes the same result give the same file.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "mami", "text.usetex": False}


def page_of(fitted: FittedAnalysis, title: str | None, options: TableOptions, extras: Sequence[Content] = ()) -> str:
    import matplotlib

    if not isinstance(title, str | None):
        raise MamiError(f"title must be text, not {title!r}.")
    table = estimates_table(fitted, options) if fitted.coding.layout.labels else None
    names = names_of(fitted, options.labels, options.per)
    ratio = options.either("report_exp", fitted.setup.report_exp)
    paragraph = methods_paragraph(fitted, options.labels)
    captions = {extra.caption for extra in extras}
    checks, check_remarks = _checks(fitted, options)
    steps = steps_table(fitted)
    if steps is not None and len(steps):
        checks.insert(0, answer_table(steps.assign(term=steps["term"].map(names.flat)), of_steps(fitted)))
    extras = [*(check for check in checks if check.caption not in captions), *extras]
    people = _people(fitted, options)
    with off_screen(), matplotlib.rc_context(_SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        pictures = [_picture(caption, figure) for caption, figure in _figures(fitted, names, ratio)]
        drawn = [one and _picture(one.caption, one.draw()) for one in (extra.illustration for extra in extras)]
    missing_tables, missing_remarks = _missing_data(fitted, options, ratio)
    cited = {*paragraph.cited, *(key for extra in extras for key in extra.sources)}
    if "monte_carlo" in kinds_available(fitted):
        cited.add(MONTE_CARLO_SOURCE)
    return render(
        "page.html",
        title=title or _title(fitted),
        formula=fitted.setup.formula,
        facts=[*what_was_done(fitted), *_follow_up(fitted)],
        people=people,
        check_remarks=check_remarks,
        estimates=table,
        pictures=pictures,
        answers=[(_without_notes(extra, fitted), picture) for extra, picture in zip(extras, drawn, strict=True)],
        missing_tables=[_without_notes(one, fitted) for one in missing_tables],
        missing_remarks=missing_remarks,
        notes=fitted.notes,
        r_differences=fitted.r_differences,
        methods=paragraph.text,
        references=sorted((reference(SOURCES[key]) for key in cited), key=str.casefold),
        call=_call(fitted),
        seed=fitted.setup.seed,
        versions=fitted.versions,
    )


def _follow_up(fitted: FittedAnalysis) -> list[str]:
    found = follow_up(fitted)
    if found is None:
        return []
    median = "not known" if math.isnan(found.median) else figure_text(found.median)
    return [f"Median follow-up: {median}. Person-time: {figure_text(found.person_time)}."]


def _people(fitted: FittedAnalysis, options: TableOptions) -> Content | None:
    """The first table, if the model has columns to describe."""
    with suppress(MamiError):
        return analysed_table(fitted, DescribeOptions(), options.labels)
    return None


def _checks(fitted: FittedAnalysis, options: TableOptions) -> tuple[list[Content], list[str]]:
    """The test of proportional hazards for a model of hazards, or a remark on why it has none."""
    if not fitted.family.can(Capability.HAZARD) or not fitted.coding.model.terms:
        return [], []
    try:
        tests, notes = proportional_tests(fitted)
    except MamiError as error:
        return [], [f"There is no test of proportional hazards: {error}"]
    presentation = of_proportional_hazards(fitted, notes)
    names = {**presentation.names, **names_of(fitted, options.labels).flat}
    return [answer_table(tests, replace(presentation, names=names))], []


def _without_notes(table: Content, fitted: FittedAnalysis) -> Content:
    """The page gives the result's notes at its top and under the estimates, and need not under every table."""
    given = set(map(one_line, fitted.notes))
    return replace(table, footnotes=[note for note in table.footnotes if note not in given])


def _title(fitted: FittedAnalysis) -> str:
    title = capitalised(fitted.words.regression)
    if fitted.chosen:
        title += f" with model {' and '.join(fitted.chosen)}"
    return title


def _missing_data(fitted: FittedAnalysis, options: TableOptions, ratio: bool) -> tuple[list[Content], list[str]]:
    """The tables, and a remark for each that could not be made."""
    tables = []
    remarks = []
    for kind in kinds_available(fitted):
        try:
            tables.append(missing_table(fitted, kind, labels=options.labels, per=options.per, report_exp=ratio))
        except MamiError as error:
            remarks.append(str(error))
    if "estimates" in kinds_available(fitted):
        remarks.append(_RECOVERY)
    return tables, remarks


def _figures(fitted: FittedAnalysis, names: Names, ratio: bool) -> "Iterator[tuple[str, Figure]]":
    if not fitted.coding.layout.labels:
        curves = curves_by_group(fitted, fitted.main_name)
        yield "The curve of everyone.", group_curves_figure(fitted, fitted.main_name, curves, names)
    if not names.terms:
        return
    yield "The estimates of the table.", forest_of(fitted, list(fitted.reported), names, ratio)
    splines = [term for term in fitted.coding.model.terms if term.has_spline and len(term.columns) == 1]
    for column in dict.fromkeys(term.columns[0] for term in splines):
        curve = curve_of(fitted, fitted.main_name, column)
        yield f"The fitted curve of {names.column(column)}.", effect_figure(fitted, fitted.main_name, curve, names)
    if frames.importance(fitted) is not None:
        yield f"{capitalised(importance_name(fitted))}.", importance_figure(fitted, names.flat)
    if fitted.estimates[0].ranking is not None:
        yield "The best models, and the terms that they hold.", models_figure(fitted, names.flat)
    for name, estimator in fitted.reported.items():
        if estimator.draws is None or estimator.draws.values.shape[1] > _MOST_DENSITIES:
            continue
        title = estimator_title(fitted.setup, name)
        for figure in densities_of(fitted, name, names, density_style()):
            yield f"{title}: bootstrap distributions, and the shares on either side of 0.", figure


def _picture(caption: str, figure: "Figure") -> dict[str, str]:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    indented = buffer.getvalue().replace(b"<text ", b'<text xml:space="preserve" ')  # or levels lose their indent
    return {"caption": caption, "svg": base64.b64encode(indented).decode()}


def _call(fitted: FittedAnalysis) -> str:
    """A call that gives these numbers again, leaving out what has its default."""
    setup = fitted.setup
    arguments = [f"{setup.formula!r},", "data=data,"]
    for name, value in setup.items():
        if name == "model" and "function" in setup:
            arguments.append("model=function,  # your own, which a result does not hold")
        elif name not in (*_FOUND, *_WRITTEN_APART) and value is not None and value != _DEFAULTS.get(name):
            arguments.append(f"{name}={value!r},")
    if setup.imputer is not None:
        imputer = repr(setup.imputer) if setup.imputer in IMPUTERS else setup.imputer
        arguments.append(f"imputer={imputer}, m={setup.m or setup.M},  # leave out if data are imputed already")
    lines = ["mami.mami(", *(f"    {one_line(argument)}" for argument in arguments), ")"]
    if setup.screen:
        lines.insert(0, f"# The formula is what screen={setup.screen} left.")
    return "\n".join(lines)
