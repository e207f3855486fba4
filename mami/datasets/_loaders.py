"""The example data sets, each read from the CSV file beside this one."""

from importlib.resources import files

import pandas as pd

from mami.api.imputations import Imputations
from mami.inputs.imputations import Recipe


def _load(name: str, *categorical: str) -> pd.DataFrame:
    with files("mami.datasets").joinpath(f"{name}.csv").open("rb") as file:
        frame = pd.read_csv(file)
    for column in categorical:
        # Missing values make whole numbers real; the levels should still read 2, not 2.0.
        values = frame[column].astype("category")
        frame[column] = values.cat.rename_categories(values.cat.categories.to_series().convert_dtypes().tolist())
    return frame


def prostate() -> pd.DataFrame:
    """Prostate-specific antigen in 97 men about to have a radical prostatectomy. No missing values.

    The outcome is ``lpsa`` (log PSA). The predictors are ``lcavol`` (log cancer volume), ``lweight`` (log prostate
    weight), ``age``, ``lbph`` (log benign hyperplasia), ``svi`` (seminal vesicle invasion), ``lcp`` (log capsular
    penetration), ``gleason`` and ``pgg45`` (percentage of Gleason scores 4 or 5).

    From Stamey et al. (1989), as distributed in Julian Faraway's Python package ``faraway``.
    """
    return _load("prostate")


def birthwt() -> pd.DataFrame:
    """Risk factors for low birth weight in 189 births at Baystate Medical Center, 1986. No missing values.

    The outcome is ``low`` (1 if under 2.5 kg). The predictors are the mother's ``age``, ``lwt`` (weight in pounds),
    ``race`` (a category: 1 white, 2 black, 3 other), ``smoke``, ``ptl`` (earlier premature labours), ``ht``
    (hypertension), ``ui`` (uterine irritability) and ``ftv`` (physician visits in the first trimester).

    From Hosmer and Lemeshow (1989), as distributed in the R package MASS, without the birth weight itself.
    """
    return _load("birthwt", "race")


def cement() -> pd.DataFrame:
    """Heat evolved by 13 setting cements (``y``) and the percentages of four ingredients (``x1`` to ``x4``).

    From Woods, Steinour and Starke (1932), as distributed in the R package MASS.
    """
    return _load("cement")


def freetrade() -> pd.DataFrame:
    """Tariffs and democracy in nine Asian countries, 1981 to 1999: 171 rows, with missing values in five columns.

    The columns are ``year``, ``country`` (a category), ``tariff`` (average rate), ``polity`` (-10 to 10), ``pop``
    (**log** population), ``gdp.pc``, ``intresmi`` (international reserves), ``signed`` (an IMF agreement),
    ``fiveop`` (financial openness) and ``usheg`` (US hegemony).

    From Milner and Kubota (2005), as distributed in the R package Amelia, where ``pop`` is not logged.
    """
    return _load("freetrade", "country")


def lung() -> pd.DataFrame:
    """Survival of 227 patients with advanced lung cancer, with missing values in five columns.

    The outcome is ``time`` (days) and ``status`` (1 dead, 0 censored). The other columns are ``inst`` (institution),
    ``age``, ``sex`` (1 male, 2 female), the performance scores ``ph.ecog``, ``ph.karno`` (physician's) and
    ``pat.karno`` (patient's), ``meal.cal`` (calories at meals) and ``wt.loss`` (pounds in six months).

    From Loprinzi et al. (1994), as distributed in the R package survival. There ``status`` is 1 or 2, and there is a
    228th patient, whose institution is unknown.
    """
    return _load("lung")


def lung_imputed() -> Imputations:
    """Five imputations of `lung`, made by R's mice 3.15 with its defaults (predictive mean matching).

    They hold the original data and the settings, so they can be bootstrapped. The data are from Loprinzi et al. (1994).
    """
    original = lung()
    sets = [part[original.columns].astype(original.dtypes) for _, part in _load("lung_imputed").groupby(".imp")]
    return Imputations([part.reset_index(drop=True) for part in sets], original, _recipe=Recipe("mice", {"maxit": 5}))


def mgus() -> pd.DataFrame:
    """Competing risks in 1,384 patients with monoclonal gammopathy, with missing values in three columns.

    The outcome is ``months`` to the first ``event``: "progression" to a plasma cell malignancy, "death" without it, or
    "censored". At diagnosis there are ``age``, ``sex``, ``hgb`` (haemoglobin), ``creat`` (creatinine) and ``mspike``
    (the size of the monoclonal serum spike).

    From Kyle et al. (2002), as distributed in the R package survival under the name ``mgus2``.
    """
    return _load("mgus", "event", "sex")


def beat_the_blues() -> pd.DataFrame:
    """A trial of computerised therapy for depression in 100 patients, with a row for each of four planned visits.

    The outcome is ``bdi``, the Beck Depression Inventory at ``month`` 2, 3, 5 and 8; it is missing once a ``patient``
    has dropped out. ``treatment`` is "TAU" (as usual) or "BtheB". At the start there are ``bdi.pre``, ``drug``
    (antidepressants) and ``length`` (of the episode, under or over six months).

    From Proudfoot et al. (2003), as distributed in the R package HSAUR3 under the name ``BtheB``.
    """
    visits = _load("beat_the_blues", "treatment", "drug", "length")
    return visits.assign(treatment=visits["treatment"].cat.reorder_categories(["TAU", "BtheB"]))


def hiv_cohort() -> pd.DataFrame:
    """A simulated cohort of 5,000 patients who start antiretroviral treatment. No row is a real person.

    The outcome is ``futime`` (days) and ``dead``. ``hospital``, ``period`` and WHO ``stage`` are categories. ``cd4``,
    ``cd4slope6`` (its change over six months), ``wt`` (kg), ``haem`` (haemoglobin), ``stage``, ``tb`` (tuberculosis)
    and ``cm`` (cryptococcal meningitis) have values missing at random. ``patient``, ``sex`` (1 female) and ``age`` are
    complete.

    Deaths follow a Cox model with these log hazard ratios::

        age  0.025    cd4  -0.003    wt  -0.025    haem  -0.12
        sex -0.15     tb    0.35     stage 3  0.35    stage 4  0.90  (both against stage 2)

    ``hospital``, ``period``, ``cd4slope6`` and ``cm`` have no effect, and there are no squares or interactions.

    The data are this package's own. Their layout follows the example of the R package MAMI (Michael Schomaker).
    """
    return _load("hiv_cohort", "hospital", "period", "stage")
