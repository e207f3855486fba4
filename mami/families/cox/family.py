"""The Cox model's record."""

import numpy as np

from mami.arrays import Floats
from mami.families.cox import frailty, measures
from mami.families.cox.likelihood import event_count, likelihood, sorted_data
from mami.families.cox.outcome import SURVIVAL
from mami.families.cox.partial import EXPECTED, RELATIVE, evaluate
from mami.families.cox.refit import refit, refit_frame
from mami.families.cox.risk import cox_risk
from mami.families.cox.risk_sets import EVENT, risk_sets
from mami.families.family import Capability, Family, Grouping, PathEnding, Words, clusters
from mami.families.links import CLOGLOG, LOG, LOGIT
from mami.families.observations import Specification
from mami.families.prediction import Prediction, relative
from mami.families.rows import RowModel, RowState
from mami.literature import Source
from mami.numerics.likelihood import evaluated
from mami.numerics.vector import exp_into

_COX = Source(
    key="cox1972",
    purpose="Cox models",
    authors="Cox, D. R.",
    year=1972,
    title="Regression models and life-tables",
    venue="Journal of the Royal Statistical Society, Series B",
    volume="34",
    pages="187-202",
    doi="10.1111/j.2517-6161.1972.tb00899.x",
)
_THERNEAU = Source(
    key="therneau2000",
    purpose="Frailties and robust errors",
    authors="Therneau, T.; Grambsch, P.",
    year=2000,
    title="Modeling Survival Data: Extending the Cox Model",
    venue="Springer",
    kind="book",
)
_SIMON = Source(
    key="simon2011",
    purpose="The path for Cox models",
    authors="Simon, N.; Friedman, J.; Hastie, T.; Tibshirani, R.",
    year=2011,
    title="Regularization paths for Cox's proportional hazards model via coordinate descent",
    venue="Journal of Statistical Software",
    volume="39",
    pages="1-13",
    doi="10.18637/jss.v039.i05",
)


def _row_terms(state: RowState, parameters: Floats) -> Floats:
    """Given Breslow's baseline hazard H over a row's time at risk, it adds w (event eta - H e^eta)."""
    observed = state.observed
    sets = risk_sets(observed, breslow=True)
    data = sorted_data(observed, np.zeros((0, observed.n)), sets)
    centre = state.link.mean()
    data = data._replace(offset=sets.sorted(state.link - centre))
    evaluated(evaluate, data, np.zeros(0, dtype=np.int64), np.zeros(0))
    at_risk = sets.rows >= 0
    exposure = np.zeros(observed.n)
    exposure[sets.rows[at_risk]] = (data.work[EXPECTED] / data.work[RELATIVE])[at_risk]
    return np.array([observed.weights * observed.outcomes[EVENT], exposure, np.full(observed.n, centre)])


def _row_loglik(terms: Floats, link: Floats, out: Floats) -> None:
    """The hazard is that at the mean linear predictor, since the one at 0 can underflow."""
    events = terms[0]
    exposure = terms[1]
    centre = terms[2]
    centred = np.empty(len(link))
    for i in range(len(link)):
        centred[i] = link[i] - centre[i]
    exp_into(centred, out)
    for i in range(len(link)):
        out[i] = events[i] * centred[i] - exposure[i] * out[i]


def _refuse_frailty(specification: Specification) -> str | None:
    if not specification.frailty:
        return None
    return (
        "A frailty model's risk depends on each group's frailty, which is not kept. For the risk in the population, "
        "fit the model with id and frailty=False."
    )


_RISK = Prediction(
    name="risk",
    words="risk by time {time}",
    scale=CLOGLOG,
    limits=LOGIT,
    predictor=cox_risk,
    by_time=True,
    refusal=_refuse_frailty,
    measures=measures.of_risks,
    compare=measures.compare_risks,
    check_judged=measures.check_judged,
)
COX = Family(
    name="cox",
    words=Words(
        title="Cox",
        regression="Cox proportional hazards regression",
        ratio="hazard ratio",
        ratio_letters="HR",
        prediction="relative hazard",
        subject="for the time to an event ({columns})",
        size_unit="events",
        source=_COX,
    ),
    outcome=SURVIVAL,
    constant="baseline",
    likelihood=likelihood,
    rows=RowModel(terms=_row_terms, loglik=_row_loglik),
    link=LOG,
    predictions=(relative("relative hazard", measures.of_ranking), _RISK),
    sample_size=event_count,
    events=event_count,
    has_null_model=lambda observed: event_count(observed) > 0,
    counts_empty_model_in_r=False,
    capabilities=frozenset(
        {
            Capability.PATH,
            Capability.PROFILE,
            Capability.STRATA,
            Capability.HAZARD,
            Capability.TIES,
            Capability.ROBUST,
            Capability.FIRTH,
        }
    ),
    groupings=(
        clusters(
            likelihood,
            r_difference=(
                "With id, the selected Cox model has robust errors and one-term candidates count; R MAMI has neither."
            ),
            source=_THERNEAU,
        ),
        Grouping(
            kind="frailty",
            notation="frailty({})",
            words="a frailty",
            full_words="a shared gamma frailty",
            effect_name="frailty",
            likelihood=frailty.likelihood,
            source=_THERNEAU,
        ),
    ),
    path_ending=PathEnding(most=0.99, lag=4, gain=0.0, share=1e-3, source=_SIMON),
    refit=refit,
    refit_frame=refit_frame,
)
