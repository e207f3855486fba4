"""The interface that every method implements, and the records that it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.design.matrix import Design, Layout
from mami.errors import MamiError
from mami.numerics.likelihood import Procedure
from mami.numerics.threads import map_on_threads

DEFAULT_P_CRIT = 0.157  # the p at which AIC drops one coefficient
_Found = TypeVar("_Found")


@dataclass(frozen=True)
class Settings:
    """The arguments of `mami()` that methods read. `options` holds each of the method's own keywords.

    Without `empty_model`, a model that has no coefficient at all (Cox without terms) is no candidate for averaging.
    That is the rule of R MAMI, and of results that version 0.1.0 saved.
    """

    criterion: str = "AIC"
    kfold: int = 5
    cvr: bool = False
    B: int = 20
    candidate_models: str = "all"
    r_compat: bool = False
    listed: int = 20  # how many of the best models to keep
    options: Mapping[str, Any] = field(default_factory=dict)
    empty_model: bool = False
    df: str = "rubin"
    design_effect: float | None = None  # taken as known, as in a resample too thin to estimate its own
    conditional: bool = False  # conditional averages are wanted even where they take further searches


@dataclass(frozen=True, eq=False)
class Coefficients:
    """One data set's estimates on the original scale, in the order of the layout.

    `variance` is None where the method has none, and `covariance` where `vcov()` would mean nothing.
    `df` gives the t interval of a single data set. `inestimable` flags what other data sets can estimate and this
    one cannot, which pooling passes over.
    """

    estimate: Floats
    variance: Floats | None = None
    covariance: Floats | None = None
    df: float = np.inf
    inestimable: Flags | None = None
    competing: tuple["Coefficients", ...] = ()  # the same estimator for each competing cause


@dataclass(frozen=True, eq=False)
class Ranking:
    """The best candidates, best first. `members` is (candidates, units), and `weight` NaN if only one is chosen.

    Under a `model_prior` they are ranked by the criterion less twice the `log_prior`.
    """

    units: tuple[str, ...]
    members: Flags
    loglik: Floats
    parameters: Ints
    criterion: Floats
    weight: Floats
    log_prior: Floats | None = None

    @property
    def delta(self) -> Floats:
        """How far each is behind the best, on the criterion's scale. R's GCV can be infinite in every candidate."""
        ranked = self.criterion
        if self.log_prior is not None:
            ranked = ranked - 2 * self.log_prior
        with np.errstate(invalid="ignore"):
            return ranked - ranked.min()


@dataclass(frozen=True)
class Finding:
    """Something to note. Findings with one template are merged over the imputations into one note.

    The template may use {names} (their union), {count} (the largest), {weight} (the mean share) and {where}
    (" in imputations 1, 3", or nothing for one data set).
    """

    template: str
    names: tuple[str, ...] = ()
    count: int = 0
    weight: float = 0.0


@dataclass(frozen=True, eq=False)
class Estimates:
    """What a method finds in one data set. A bootstrap replicate needs only the two `estimate` vectors."""

    averaged: Coefficients | None = None
    selected: Coefficients | None = None
    importance: Mapping[str, float] | None = None
    full: Coefficients | None = None  # the ordinary full model, if the method has it at hand
    selected_columns: Flags | None = None  # set if the selected model is an ordinary fit on these columns
    n_models: int | None = None
    ranking: Ranking | None = None
    skipped_weight: float | None = None
    chain_disagreement: float | None = None
    variance_component: float | None = None
    overdispersion: float | None = None
    penalty: float | None = None
    findings: tuple[Finding, ...] = ()
    design_effect: float | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)  # the selected model's further ones, such as theta
    procedure: Procedure | None = None  # how the candidates were fitted
    full_procedure: Procedure | None = None  # and the full model
    conditional: Coefficients | None = None  # each over the models that hold it; None if that takes further searches
    steps: tuple[tuple[str, float], ...] | None = None  # of pooled selection: the term that entered or left, and its p


def imputation_streams(rng: np.random.Generator, count: int) -> list[np.random.Generator]:
    """One random stream an imputation, so that no number depends on which thread analyses which."""
    return rng.spawn(count)


def map_imputations(
    function: Callable[..., _Found], rng: np.random.Generator, ncores: int, *columns: Sequence[Any]
) -> list[_Found]:
    """Call `function` for each imputation, with its item of each of the `columns` and its random stream."""
    return map_on_threads(function, ncores, *columns, imputation_streams(rng, len(columns[0])))


class Method:
    """A way to average or select. Building one checks its options; after that it is read-only and can be pickled.

    Attributes
    ----------
    defaults
        The keywords of `mami()` that belong to this method.
    recodes_candidates
        Its candidates are formulas, in which R codes each factor anew; that can take spare columns.
    notes
        What the user should know about these settings, whatever the data.
    r_differences
        A sentence for each way in which these settings depart from R MAMI.
    """

    defaults: ClassVar[Mapping[str, Any]] = {}
    recodes_candidates: ClassVar[bool] = False

    def __init__(self, settings: Settings, layout: Layout) -> None:
        self.settings = settings
        self.layout = layout
        self.options = {**self.defaults, **settings.options}
        self.notes: list[str] = []
        self.r_differences: list[str] = []

    def estimate(self, design: Design, rng: np.random.Generator, replicate: bool) -> Estimates:
        """Analyse one data set. In a bootstrap `replicate`, errors and tables are not wanted.

        A method overrides this, or `estimate_all`.
        """
        return self.estimate_all([design], rng, replicate)[0]

    def estimate_all(
        self, designs: Sequence[Design], rng: np.random.Generator, replicate: bool, ncores: int = 1
    ) -> list[Estimates]:
        """Analyse every imputation. A method that shares something between them, such as folds, overrides this."""
        return map_imputations(partial(self.estimate, replicate=replicate), rng, ncores, designs)

    def differences(self, findings: tuple[Finding, ...], boot: bool) -> list[str]:
        """The departures from R MAMI, with those that bear only on these findings or on a bootstrap."""
        return self.r_differences

    def contrast_variance(self, design: Design, rng: np.random.Generator, rows: Floats) -> Floats | None:
        """The variance of `rows` times the averaged coefficients, where that is not `rows` V `rows`'."""
        return None


def fold_labels(count: int, kfold: int, rng: np.random.Generator | None, unit: str = "rows") -> Ints:
    """Folds run 0, 1, ..., k - 1, 0, 1, ... down the rows; a generator shuffles them."""
    if kfold > count:
        raise MamiError(f"kfold={kfold} is more than the {count} {unit} of the data. Use fewer folds.")
    labels = np.arange(count) % kfold
    if rng is None:
        return labels
    return rng.permutation(labels)


def folds_by_group(design: Design, settings: Settings, rng: np.random.Generator) -> Ints:
    """Each row's fold. The rows of a group share theirs."""
    shuffler = None
    if settings.cvr:
        shuffler = rng
    if design.groups is None:
        return fold_labels(design.n, settings.kfold, shuffler)
    return fold_labels(int(design.groups.max()) + 1, settings.kfold, shuffler, "groups")[design.groups]
