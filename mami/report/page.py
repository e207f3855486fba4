"""`Result.report()`: one HTML page that holds everything, and fetches nothing."""

import base64
import inspect
import io
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
from matplotlib.figure import Figure

from mami.checks import undotted
from mami.errors import MamiError
from mami.files import writable_path, write_whole
from mami.report.density_plot import density_figures, density_style
from mami.report.figures import off_screen
from mami.report.model_plots import importance_figure, models_figure
from mami.report.naming import Names, names_of, one_line
from mami.report.paragraph import methods_paragraph
from mami.report.plots.result import forest_of, replicates_of
from mami.report.sources import SOURCES
from mami.report.templating import render
from mami.report.wording import capitalised, estimator_title, importance_name, regression_name
from mami.results import frames
from mami.results.evidence import AVERAGING, SELECTION, Evidence

if TYPE_CHECKING:
    from mami.api.result import Result

_MOST_DENSITIES = 72
_NO_ARGUMENTS = ("formula", "n", "M", "events", "groups", "screen", "imputer", "m", "imputed_by")
_DEFAULTS = {
    "missing_data": "imputed", "kfold": 5, "cvr": False, "candidate_models": "all", "inference": "standard", "B": 20,
    "CI": 0.95, "df": "rubin", "report_exp": False, "r_compat": False,
}  # fmt: skip
# Text stays text, so that the browser finds a font for any script; the salt makes the same result give the same file.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "mami", "text.usetex": False}


@dataclass(frozen=True)
class _Picture:
    caption: str
    svg: str


def write_page(result: "Result", path: Any, title: Any, table_options: dict[str, Any]) -> None:
    evidence, setup = result._evidence, result.setup
    if writable_path(path, "path").suffix.lower() not in (".html", ".htm"):
        raise MamiError(
            f"path: the report is a web page, so {path} should end in .html. For other formats use table()."
        )
    if not isinstance(title, str | None):
        raise MamiError(f"title must be text, not {title!r}.")
    options = undotted(table_options, inspect.signature(result.table).parameters, "report")
    # The page has room for all that the method found.
    table = result.table(**{"averaged": AVERAGING in evidence.estimators, **options})
    paragraph, names = methods_paragraph(evidence, options.get("labels")), names_of(evidence, options.get("labels"))
    ratio = setup.report_exp if options.get("report_exp") is None else options["report_exp"]
    with off_screen(), mpl.rc_context(_SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        pictures = [_Picture(caption, _svg(figure)) for caption, figure in _figures(evidence, names, ratio)]
    steps = " and ".join(name for name in (AVERAGING, SELECTION) if name in evidence.estimators)
    page = render(
        "page.html",
        title=title or f"{capitalised(regression_name(setup))} with model {steps}",
        facts=result._printout().facts,
        table=table._content,
        pictures=pictures,
        notes=evidence.notes,
        r_differences=evidence.r_differences,
        methods=paragraph.text,
        references=sorted((SOURCES[key][1].text() for key in paragraph.cited), key=str.casefold),
        call=_call(evidence),
        seed=setup.seed,
        versions=evidence.versions,
    )
    write_whole(path, page.encode(errors="replace"))


def _figures(evidence: Evidence, names: Names, ratio: bool) -> Iterator[tuple[str, Figure]]:
    yield "Estimates, without the intercept.", forest_of(evidence, list(evidence.estimators), names, ratio)
    if frames.importance(evidence) is not None:
        yield f"{capitalised(importance_name(evidence))}.", importance_figure(evidence, names.flat)
    if evidence.estimates[0].ranking is not None:
        yield "The best models, and the terms that they hold.", models_figure(evidence, names.flat)
    for name, estimator in evidence.estimators.items():
        if estimator.draws is not None and estimator.draws.values.shape[1] <= _MOST_DENSITIES:
            caption = (
                f"{estimator_title(evidence.setup, name)}: bootstrap distributions, and the shares on either side of 0."
            )
            for figure in density_figures(replicates_of(evidence, name, names), density_style()):
                yield caption, figure


def _svg(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return base64.b64encode(buffer.getvalue()).decode()


def _call(evidence: Evidence) -> str:
    """A call that gives these numbers again, leaving out what has its default."""
    setup = evidence.setup
    lines = [f"{setup.formula!r},", "data=data,"]
    for name, value in setup.items():
        if name not in _NO_ARGUMENTS and value is not None and (name not in _DEFAULTS or value != _DEFAULTS[name]):
            lines.append(f"{name}={value!r},")
    if setup.imputer is not None:
        imputer = repr(setup.imputer) if setup.imputer in ("amelia", "mice") else setup.imputer
        lines.append(
            f"imputer={imputer}, m={setup.m or setup.M},  # leave out if data came from amelia(), mice() or read()"
        )
    remarks = [f"# The formula is what screen={setup.screen} left.\n"] * bool(setup.screen)
    return "".join([*remarks, "mami.mami(\n", *(f"    {one_line(line)}\n" for line in lines), ")"])
