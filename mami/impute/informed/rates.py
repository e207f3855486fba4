"""A count with an offset, or events out of trials, predicts the other columns by its rate and not by its size."""

import numpy as np

from mami.arrays import Floats
from mami.design.expression import names_in
from mami.design.terms import FullModel
from mami.design.transform import Evaluator
from mami.impute.columns import is_incomplete, missing_rows, unused_name
from mami.inputs.imputations import ImputationModel
from mami.inputs.table import Column, Table

RATE = "(rate)"  # among an imputer's known terms
_NOTICEABLE_LOSS = 0.04  # of an effect
_LEAST_SPREAD = 0.01  # of the true rates, as a variance on the scale of the link


def sizes_of(model: FullModel) -> list[str]:
    """The columns of an outcome that must be read as a rate, with those of its offset; none for other outcomes."""
    if model.has_trials or (model.offsets and model.family_record.outcome.kind == "count"):
        return names_in(*model.outcomes, *model.offsets)
    return []


def shrunken_rate(model: FullModel, table: Table) -> tuple[Floats, Floats]:
    """Each row's rate on the scale of the link, less any offset, and its size in units of the prior's.

    The rate is drawn towards the overall one by empirical Bayes: log((y + a) / (E + a)) for a count that is expected
    to be E, and logit((y + a p) / (k + a)) for k trials. The prior's size a comes from the variance of the rates.
    """
    evaluator = Evaluator(table, {})
    events = evaluator.numbers(model.outcomes[0])
    offset = sum(map(evaluator.numbers, model.offsets), np.zeros(events.size))
    with np.errstate(all="ignore"):
        if not model.has_trials:
            expected = np.exp(offset - offset.max())
            expected *= events.sum() / expected.sum()
            prior = 1 / max(np.sum(((events - expected) ** 2 - events) / expected) / expected.sum(), _LEAST_SPREAD)
            return np.log((events + prior) / (expected + prior)), expected / prior
        trials = events + evaluator.numbers(model.outcomes[1])
        share = events.sum() / trials.sum()
        pearson = np.nansum((events - trials * share) ** 2 / (trials * share * (1 - share)) - 1)
        correlation = np.clip(pearson / max(np.sum(trials - 1), 1), _LEAST_SPREAD * share * (1 - share), 1 / 2)
        prior = 1 / correlation - 1
        shrunken = (events + prior * share) / (trials + prior)
        return np.log(shrunken / (1 - shrunken)) - offset, np.maximum(trials, 1) / prior


class RateForCount:
    """The rate and the logarithm of its denominator in place of the counts. `added` are those two columns."""

    def __init__(self, model: FullModel, original: Table) -> None:
        self._model = model
        in_terms = names_in(*model.variables)
        self._replaced = [name for name in sizes_of(model) if name not in in_terms]
        self.added = [unused_name(name, original) for name in ("rate", "size")]

    @staticmethod
    def suits(model: FullModel, original: Table) -> bool:
        """A missing count or exposure cannot be found again from a rate."""
        names = sizes_of(model)
        if not names or any(is_incomplete(original[name]) or original[name].levels for name in names):
            return False
        rate, size = shrunken_rate(model, original)
        return bool(np.isfinite([rate, size]).all() and (size > 0).all())

    def apply(self, table: Table) -> Table:
        kept = {name: column for name, column in table.items() if name not in self._replaced}
        rate, size = shrunken_rate(self._model, table)
        return kept | {self.added[0]: Column(rate), self.added[1]: Column(np.log(size))}

    def notes(self, original: Table) -> list[str]:
        """Rows with precise rates weigh most in the fit, but get as much noise as any: about this much is lost."""
        size = shrunken_rate(self._model, original)[1]
        reliability = size / (1 + size)
        share = missing_rows(original, self._model.predictors).mean()
        if share * (np.average(reliability, weights=size) - reliability.mean()) <= _NOTICEABLE_LOSS:
            return []
        return [
            f"Values were imputed from the rate of {sizes_of(self._model)[0]!r} as if it were equally precise in every "
            "row, which it is far from. That can weaken effects by a tenth. Impute from the model itself, with "
            "imputer='smcfcs'."
        ]

    def restore(self, table: Table, completed: Table, rng: np.random.Generator) -> Table:
        return {}

    def describe(self, model: ImputationModel) -> ImputationModel:
        words = dict(zip(self.added, ("the outcome's rate", "the logarithm of its denominator"), strict=True))
        return model._replace(variables=tuple(words.get(name, name) for name in model.variables))
