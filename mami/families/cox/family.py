"""The records of Cox's model, and of Fine and Gray's for the subdistribution of a competing risk."""

from dataclasses import replace
from functools import partial

from mami.families.cox import frailty, measures
from mami.families.cox.incidence import RestrictedMean, cumulative_incidence
from mami.families.cox.likelihood import event_count, likelihood, subdistribution_likelihood
from mami.families.cox.outcome import SURVIVAL, competing_outcomes
from mami.families.cox.periods import period_cuts, period_labels
from mami.families.cox.refit import refit, refit_frame
from mami.families.cox.risk import CoxRisk, relative_hazard
from mami.families.cox.rows import HAZARD_ROWS
from mami.families.family import Capability, Family, Grouping, PathEnding, Words, clusters
from mami.families.links import CLOGLOG, IDENTITY, LOG, LOGIT
from mami.families.observations import Observations, Specification
from mami.families.prediction import Prediction
from mami.literature import Source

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
_FINE_GRAY = Source(
    key="fine1999",
    purpose="Subdistribution hazards",
    authors="Fine, J. P.; Gray, R. J.",
    year=1999,
    title="A proportional hazards model for the subdistribution of a competing risk",
    venue="Journal of the American Statistical Association",
    volume="94",
    pages="496-509",
    doi="10.1080/01621459.1999.10474144",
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


def _refuse_frailty(specification: Specification) -> str | None:
    if not specification.frailty:
        return None
    return (
        "A frailty model's risk depends on each group's frailty, which is not kept. For the risk in the population, "
        "fit the model with id and frailty=False."
    )


def _risk_words(specification: Specification) -> str:
    if len(specification.causes) > 1:
        return "cumulative incidence by time {time}"
    return "risk by time {time}"


def _restricted_mean_words(specification: Specification) -> str:
    """Time after a competing event counts, so this is no time free of events."""
    if len(specification.causes) > 1:
        return "mean time not lost to this cause up to time {time}"
    return "mean time without the event up to time {time}"


def _periods(specification: Specification) -> tuple[str, tuple[str, ...]] | None:
    if not specification.periods:
        return None
    return "period", period_labels(period_cuts(specification))


def _predictions(hazard: str, subdistribution: bool) -> tuple[Prediction, ...]:
    """The relative hazard, the risk by a time, and the mean time without the event."""
    relative = Prediction(
        name="relative",
        words=f"relative {hazard}",
        scale=LOG,
        predictor=relative_hazard,
        responses=_periods,
        relative=True,
        measures=partial(measures.of_ranking, subdistribution=subdistribution),
    )
    if not subdistribution:
        relative = replace(relative, check_judged=measures.note_other_causes)
    risk = Prediction(
        name="risk",
        words=_risk_words,
        scale=CLOGLOG,
        limits=LOGIT,
        predictor=partial(CoxRisk.estimate, subdistribution=True) if subdistribution else cumulative_incidence,
        by_time=True,
        refusal=_refuse_frailty,
        measures=partial(measures.of_risks, subdistribution=subdistribution),
        compare=measures.compare_risks,
        check_judged=measures.check_judged,
    )
    restricted_mean = Prediction(
        name="rmst",
        words=_restricted_mean_words,
        scale=IDENTITY,
        limits=LOG,
        predictor=partial(RestrictedMean.estimate, subdistribution=subdistribution),
        by_time=True,
        refusal=_refuse_frailty,
    )
    return relative, risk, restricted_mean


def _cause_specific_words(observed: Observations) -> Words | None:
    if len(observed.specification.causes) < 2:
        return None
    return replace(
        COX.words,
        title="Cause-specific Cox",
        regression="cause-specific Cox proportional hazards regression",
        ratio="cause-specific hazard ratio",
        ratio_letters="CSHR",
        prediction="relative cause-specific hazard",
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
    rows=HAZARD_ROWS,
    link=LOG,
    predictions=_predictions("hazard", subdistribution=False),
    competing=competing_outcomes,
    special_words=_cause_specific_words,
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
            Capability.CAUSES,
            Capability.PERIODS,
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
FINE_GRAY = Family(
    name="finegray",
    words=replace(
        COX.words,
        title="Fine-Gray",
        regression="Fine and Gray's proportional subdistribution hazards regression",
        ratio="subdistribution hazard ratio",
        ratio_letters="SHR",
        prediction="relative subdistribution hazard",
        source=_FINE_GRAY,
    ),
    outcome=replace(SURVIVAL, forms=SURVIVAL.forms[:1]),
    constant="baseline",
    likelihood=subdistribution_likelihood,
    rows=HAZARD_ROWS,
    pseudo_likelihood=True,
    link=LOG,
    predictions=_predictions("subdistribution hazard", subdistribution=True),
    sample_size=event_count,
    events=event_count,
    has_null_model=COX.has_null_model,
    counts_empty_model_in_r=False,
    capabilities=frozenset(
        {Capability.STRATA, Capability.HAZARD, Capability.ROBUST, Capability.CAUSES, Capability.PERIODS}
    ),
    groupings=(clusters(subdistribution_likelihood, source=_THERNEAU),),
)
