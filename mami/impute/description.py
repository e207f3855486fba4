"""What an imputation model held, for a paper's methods section."""

from contextlib import suppress

from mami.errors import MamiError
from mami.impute.imputers import IMPUTERS
from mami.inputs.imputations import ImputationModel, ImputedData
from mami.inputs.table import to_table


def describe(record: ImputedData) -> ImputationModel:
    """Empty where it is not known."""
    if record._derivation is not None:
        record = record._derivation.source
    recipe = record._recipe
    if record._model.variables or recipe is None or record.original is None or recipe.imputer not in IMPUTERS:
        return record._model
    with suppress(MamiError):  # R has run settings that we would refuse
        return IMPUTERS[recipe.imputer].from_settings(to_table(record.original), recipe.settings).model
    return record._model
