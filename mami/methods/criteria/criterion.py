"""What a criterion is: its score, its name, its printed words and its source."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from mami.arrays import Floats
from mami.literature import Source
from mami.methods.model import Model
from mami.methods.search.scoring import Scoring


@dataclass(frozen=True, eq=False)
class ModelSizes:
    """What a penalty reads. The arrays run over the number of estimable coefficients, from 0 to all.

    Attributes
    ----------
    coefficients
        0, 1, 2, ...
    parameters
        K, which also counts variances and the like.
    n
        The sample size that the family gives a criterion: rows, events or trials.
    outcomes
        How many outcomes share the columns.
    """

    coefficients: Floats
    parameters: Floats
    n: float
    outcomes: int


@dataclass(frozen=True)
class Criterion:
    """A way to judge candidate models.

    Attributes
    ----------
    name
        The value of `criterion=`, and the heading of its column in `models()`.
    words
        Its name in a sentence; {kfold} stands for the number of folds.
    source, multivariate_source
        The works to cite; the second where several outcomes have a formula of their own.
    kind
        "information" is -2l + `penalty`, averaged over all candidates or minimised stepwise. "window" is the same
        within Occam's window. "prediction" is a loss, minimised over all candidates. "Bayes factor" has a `scoring`,
        and is averaged or maximised over all candidates.
    penalty
        What is added to -2l.
    scoring
        From a model, its unpenalised scoring and the method's options: a score that is not -2l plus a penalty.
    options
        The keywords that go with this criterion and not with every other.
    quasi
        The likelihood is divided by the overdispersion of the full model, which counts as a parameter.
    quasi_form
        The name of the criterion that takes its place in a quasi family.
    posterior
        The weights approximate posterior probabilities.
    uses_folds
        It reads `kfold` and `cvr`.
    breslow
        Tied event times are treated by Breslow's method.
    """

    name: str
    words: str
    source: Source
    kind: Literal["information", "window", "prediction", "Bayes factor"]
    penalty: Callable[[ModelSizes], Floats] | None = None
    scoring: Callable[[Model, Scoring, Mapping[str, Any]], Scoring] | None = None
    options: tuple[str, ...] = ()
    multivariate_source: Source | None = None
    quasi: bool = False
    quasi_form: str | None = None
    posterior: bool = False
    uses_folds: bool = False
    breslow: bool = False

    @property
    def is_bayes_factor(self) -> bool:
        return self.kind == "Bayes factor"

    @property
    def is_window(self) -> bool:
        return self.kind == "window"

    @property
    def selects_stepwise(self) -> bool:
        """Under `method="MS.criterion"`; the others take the best of all candidates."""
        return self.kind == "information"

    def in_words(self, kfold: int) -> str:
        return self.words.format(kfold=kfold)

    def source_for(self, outcomes: int) -> Source:
        if outcomes > 1 and self.multivariate_source is not None:
            return self.multivariate_source
        return self.source
