"""The criteria. A new information criterion is a penalty and one entry here."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from mami.arrays import Floats
from mami.checks import choice
from mami.errors import MamiError
from mami.methods.criteria.criterion import Criterion, ModelSizes
from mami.methods.criteria.priors import zellner_scoring
from mami.methods.criteria.sources import AKAIKE, BEDRICK, BURNHAM, CRAVEN, HURVICH, LIANG, SCHWARZ, STONE


def _akaike(sizes: ModelSizes) -> Floats:
    """2K."""
    return 2 * sizes.parameters


def _schwarz(sizes: ModelSizes) -> Floats:
    """K log n."""
    return sizes.parameters * np.log(sizes.n)


def _corrected_akaike(sizes: ModelSizes) -> Floats:
    """2Kn/(n - K - 1), infinite without a positive denominator. For several outcomes, Bedrick and Tsai (1994)."""
    used = sizes.parameters
    if sizes.outcomes > 1:
        used = sizes.coefficients / sizes.outcomes + sizes.outcomes
    room = sizes.n - used - 1
    return np.divide(_akaike(sizes) * sizes.n, room, out=np.full_like(room, np.inf), where=room > 0)


def _schwarz_on_coefficients(sizes: ModelSizes) -> Floats:
    """k log n: the dispersion is shared by all candidates, and taken as known."""
    return sizes.coefficients * np.log(sizes.n)


AIC = Criterion(name="AIC", words="AIC", source=AKAIKE, kind="information", penalty=_akaike, quasi_form="QAIC")
BIC = Criterion(
    name="BIC",
    words="BIC",
    source=SCHWARZ,
    kind="information",
    penalty=_schwarz,
    posterior=True,
    options=("model_prior",),
)
AICC = Criterion(
    name="AICc",
    words="AICc",
    source=HURVICH,
    multivariate_source=BEDRICK,
    kind="information",
    penalty=_corrected_akaike,
    quasi_form="QAICc",
)
QAIC = Criterion(name="QAIC", words="QAIC", source=BURNHAM, kind="information", penalty=_akaike, quasi=True)
QAICC = Criterion(
    name="QAICc", words="QAICc", source=BURNHAM, kind="information", penalty=_corrected_akaike, quasi=True
)
BIC_WINDOW = Criterion(
    name="BIC+",
    words="BIC",
    source=SCHWARZ,
    kind="window",
    penalty=_schwarz_on_coefficients,
    posterior=True,
    breslow=True,
)
G_PRIOR = Criterion(
    name="g-prior",
    words="Zellner's g-prior",
    source=LIANG,
    kind="Bayes factor",
    scoring=zellner_scoring,
    options=("g", "model_prior"),
    posterior=True,
)
CV = Criterion(name="CV", words="{kfold}-fold cross-validation", source=STONE, kind="prediction", uses_folds=True)
GCV = Criterion(name="GCV", words="generalised cross-validation", source=CRAVEN, kind="prediction")

CRITERIA = {criterion.name: criterion for criterion in (AIC, BIC, AICC, QAIC, QAICC, BIC_WINDOW, G_PRIOR, CV, GCV)}
CriterionName = Literal["AIC", "BIC", "AICc", "QAIC", "QAICc", "BIC+", "g-prior", "CV", "GCV"]


def criterion_named(name: str) -> Criterion:
    return CRITERIA[choice("criterion", name, CRITERIA)]


def check_criterion_options(name: str, options: Mapping[str, Any]) -> None:
    """Refuse a keyword that belongs to other criteria."""
    for option in options:
        takers = [repr(one.name) for one in CRITERIA.values() if option in one.options]
        if takers and option not in criterion_named(name).options:
            raise MamiError(f"{option} does not apply to criterion={name!r}. It needs criterion={' or '.join(takers)}.")
