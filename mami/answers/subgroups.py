"""`by=`: subgroups of the people, their sizes, and the test that they share one effect."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mami.answers.predictor import value_label
from mami.arrays import Flags, Floats
from mami.bootstrap.origin import Origin
from mami.checks import as_list
from mami.design.expression import Expression, Name, deparse, is_call, names_in, parse, with_constants
from mami.design.sample import Sample
from mami.design.spellings import in_r_spelling
from mami.design.terms import FullModel
from mami.design.transform import Basis, Evaluator, Learned
from mami.errors import MamiError, counted, listing, suggestion
from mami.families.prediction import Predicted
from mami.inputs.table import Column, Table, frame_names, to_tables
from mami.methods.method import Coefficients
from mami.methods.pooled_tests import pooled_wald
from mami.results.fitted import FittedAnalysis

_MOST_LEVELS = 50
_DEPENDENT = 1e-9  # an eigenvalue's share of the largest


@dataclass(frozen=True, eq=False)
class Subgrouping:
    """One way to divide the people: by the `levels` of an expression, whose breaks and the like are `learned`."""

    expression: Expression
    levels: tuple[str, ...]
    learned: Learned

    @property
    def name(self) -> str:
        expression = self.expression
        if is_call(expression, "factor") and len(expression.operands) == 1:
            expression = expression.operands[0]
        return deparse(expression, quoted=False)

    @property
    def labels(self) -> list[str]:
        return [f"{self.name} = {level}" for level in self.levels]

    def members(self, people: Table) -> list[Flags]:
        """For each level. A resample's imputations may pass the extremes from which `cut` took its outer breaks."""
        evaluator = Evaluator(people, dict(self.learned), lenient=True)
        evaluator.open_ended = True
        column = evaluator.column(self.expression)
        code_of = _codes_by_label(column)
        return [column.values == code_of.get(level, np.nan) for level in self.levels]

    def interacts_with(self, model: FullModel, column: str) -> bool:
        """Whether some term lets the column's effect differ between these subgroups."""
        others = set(names_in(self.expression)) - {column}
        return any(column in term.columns and others.intersection(term.columns) for term in model.terms)


def _codes_by_label(column: Column) -> dict[str, float]:
    return {value_label(column, code): code for code in np.unique(column.values[~np.isnan(column.values)])}


def with_columns_of(by: object, fitted: FittedAnalysis, origin: Origin | None) -> FittedAnalysis:
    """The result with those further columns of its data that `by` reads. A loaded one has only the model's."""
    if by is None or origin is None:
        return fitted
    frames = origin.source.imputations
    names = frame_names(frames[0])
    wanted = {name for text in as_list(by) for name in names_in(_expression(text, names))} - set(fitted.tables[0])
    further = to_tables([frame.iloc[:, [name in wanted for name in names]] for frame in frames])
    if not further[0]:
        return fitted
    return replace(fitted, tables=[table | more for table, more in zip(fitted.tables, further, strict=False)])


def _expression(text: object, columns: Container[str]) -> Expression:
    if isinstance(text, str) and text in columns:
        return Name(text)
    return with_constants(in_r_spelling(parse(text, "by")), columns)


def subgroupings(fitted: FittedAnalysis, by: object) -> tuple[Subgrouping, ...]:
    """One for each column or expression, with its levels and breaks from all imputations together."""
    if by is None:
        return ()
    found = tuple(_subgrouping(fitted, one) for one in as_list(by))
    names = [one.name for one in found]
    if not found or len(set(names)) < len(names):
        raise MamiError(f"by must name one or more different columns, but holds {listing(names) or 'none'}.")
    return found


def _subgrouping(fitted: FittedAnalysis, text: object) -> Subgrouping:
    model = fitted.coding.model
    expression = _expression(text, fitted.tables[0])
    names = names_in(expression)
    for name in names or [str(text)]:
        if name not in fitted.tables[0]:
            raise MamiError(
                f"by: there is no column {name!r}; a loaded result has only the model's. "
                f"{suggestion(name, fitted.tables[0])}"
            )
        if name in names_in(*model.outcomes) and name not in model.predictors:
            raise MamiError(f"by: {name!r} belongs to the outcome, which cannot define subgroups. Give a covariate.")
    people = [sample.people for sample in fitted.samples]
    stacked = {
        name: replace(people[0][name], values=np.concatenate([one[name].values for one in people])) for name in names
    }
    evaluator = Evaluator(stacked, dict(fitted.coding.learned), len(people))
    try:
        column = evaluator.column(expression)
    except MamiError as error:
        raise MamiError(f"by: {error}") from None
    if isinstance(column, Basis) or np.isnan(column.values).any():
        raise MamiError(
            f"by={text!r} does not put every row into one subgroup. Impute its missing values, or give a cut() that "
            "does."
        )
    count = len(np.unique(column.values))
    if count > min(_MOST_LEVELS, len(people[0][names[0]].values) / 2) or count == 1:
        raise MamiError(
            f"by={text!r} has {counted(count, 'value')}, but subgroups need 2 to {_MOST_LEVELS}, each with several "
            f"rows. Divide a number as in by='cut({names[0]}, c(-Inf, 65, Inf))'."
        )
    return Subgrouping(expression, tuple(_codes_by_label(column)), evaluator.learned)


def members_of(divisions: Sequence[Subgrouping], sample: Sample) -> list[Flags] | None:
    """For each subgroup of each division, by person; None without any."""
    return [members for division in divisions for members in division.members(sample.people)] or None


def subgroup_sizes(fitted: FittedAnalysis, divisions: Sequence[Subgrouping]) -> tuple[dict[str, Floats], list[str]]:
    """`n` and any `events` of each subgroup, as means over the imputations, with notes."""
    people = []
    events = []
    for design, sample in zip(fitted.designs(), fitted.samples, strict=True):
        subgroups = members_of(divisions, sample) or []
        people.append([sample.frequencies[members].sum() for members in subgroups])
        events.append([fitted.events_in(design.take(members[sample.person])) for members in subgroups])
    sizes = {"n": np.mean(people, axis=0)}
    if events[0][0] is None:
        return sizes, []
    counts = np.array(events, dtype=np.float64)
    sizes["events"] = counts.mean(axis=0)
    labels = np.array([label for division in divisions for label in division.labels])
    eventless = labels[((counts == 0) & (np.array(people) > 0)).any(axis=0)].tolist()
    if not eventless:
        return sizes, []
    where = " in some imputations" if len(counts) > 1 else ""
    return sizes, [
        f"The subgroup {listing(eventless)} has no events{where}, so its estimate rests on the other subgroups or on "
        "nothing, and so does any p for interaction. Merge it with another."
    ]


def interaction_p(
    each: Sequence[Predicted], parts: Sequence[Coefficients], complete_df: Callable[[int], float | None]
) -> float:
    """D1 for one value in all subgroups, from each imputation's estimates by subgroup and its coefficients.

    Differences that follow from the others, as among three age groups under a linear interaction, add no degree of
    freedom.
    """
    estimates = np.array([one.value for one in each])
    covariances = np.array([one.covariance(part.covariance) for one, part in zip(each, parts, strict=True)])
    usable = np.isfinite(estimates).all(axis=1) & np.isfinite(covariances).all(axis=(1, 2))
    if not usable.any():
        return np.nan
    differences = np.diff(np.eye(estimates.shape[1]), axis=0)
    covariances = differences @ covariances[usable] @ differences.T
    eigenvalues = np.linalg.eigvalsh(covariances)
    rank = int((eigenvalues > _DEPENDENT * eigenvalues[:, -1:]).sum(axis=1).min())
    if rank == 0:
        return np.nan
    basis = np.linalg.eigh(covariances.mean(axis=0))[1][:, -rank:]
    return pooled_wald(estimates[usable] @ differences.T @ basis, basis.T @ covariances @ basis, complete_df(rank)).p
