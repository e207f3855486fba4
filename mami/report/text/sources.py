"""The literature behind the methods. A detail that could not be checked is left out."""

from mami.families.family import Family
from mami.families.firth import FIRTH
from mami.families.registry import FAMILIES
from mami.literature import Source
from mami.methods.criteria import CRITERIA

MAIN = "schomaker2014"
_CSDA = "Computational Statistics & Data Analysis"
_JASA = "Journal of the American Statistical Association"
_SIM = "Statistics in Medicine"
_JSS = "Journal of Statistical Software"
_JRSSB = "Journal of the Royal Statistical Society, Series B"

_OF_METHODS = (
    Source(
        key=MAIN,
        purpose="Averaging and selection after imputation, and their bootstrap",
        authors="Schomaker, M.; Heumann, C.",
        year=2014,
        title="Model selection and model averaging after multiple imputation",
        venue=_CSDA,
        volume="71",
        pages="758-770",
        doi="10.1016/j.csda.2013.02.017",
    ),
    Source(
        key="rubin1987",
        purpose="Pooling",
        authors="Rubin, D. B.",
        year=1987,
        title="Multiple Imputation for Nonresponse in Surveys",
        venue="Wiley",
        kind="book",
    ),
    Source(
        key="barnard1999",
        purpose="Small-sample degrees of freedom",
        authors="Barnard, J.; Rubin, D. B.",
        year=1999,
        title="Small-sample degrees of freedom with multiple imputation",
        venue="Biometrika",
        volume="86",
        pages="948-955",
    ),
    Source(
        key="honaker2011",
        purpose="amelia()",
        authors="Honaker, J.; King, G.; Blackwell, M.",
        year=2011,
        title="Amelia II: a program for missing data",
        venue=_JSS,
        volume="45",
        pages="1-47",
        doi="10.18637/jss.v045.i07",
    ),
    Source(
        key="vanbuuren2011",
        purpose="mice()",
        authors="van Buuren, S.; Groothuis-Oudshoorn, K.",
        year=2011,
        title="mice: multivariate imputation by chained equations in R",
        venue=_JSS,
        volume="45",
        pages="1-67",
        doi="10.18637/jss.v045.i03",
    ),
    Source(
        key="buckland1997",
        purpose="Weights from a criterion",
        authors="Buckland, S. T.; Burnham, K. P.; Augustin, N. H.",
        year=1997,
        title="Model selection: an integral part of inference",
        venue="Biometrics",
        volume="53",
        pages="603-618",
    ),
    Source(
        key="burnham2004",
        purpose="The variance after averaging",
        authors="Burnham, K. P.; Anderson, D. R.",
        year=2004,
        title="Multimodel inference: understanding AIC and BIC in model selection",
        venue="Sociological Methods & Research",
        volume="33",
        pages="261-304",
        doi="10.1177/0049124104268644",
    ),
    Source(
        key="madigan1994",
        purpose="Occam's window",
        authors="Madigan, D.; Raftery, A. E.",
        year=1994,
        title="Model selection and accounting for model uncertainty in graphical models using Occam's window",
        venue=_JASA,
        volume="89",
        pages="1535-1546",
        doi="10.1080/01621459.1994.10476894",
    ),
    Source(
        key="raftery1995",
        purpose="Posterior probabilities from BIC",
        authors="Raftery, A. E.",
        year=1995,
        title="Bayesian model selection in social research",
        venue="Sociological Methodology",
        volume="25",
        pages="111-163",
        doi="10.2307/271063",
    ),
    Source(
        key="tibshirani1996",
        purpose="The LASSO",
        authors="Tibshirani, R.",
        year=1996,
        title="Regression shrinkage and selection via the lasso",
        venue=_JRSSB,
        volume="58",
        pages="267-288",
        doi="10.1111/j.2517-6161.1996.tb02080.x",
    ),
    Source(
        key="zou2005",
        purpose="The elastic net",
        authors="Zou, H.; Hastie, T.",
        year=2005,
        title="Regularization and variable selection via the elastic net",
        venue=_JRSSB,
        volume="67",
        pages="301-320",
        doi="10.1111/j.1467-9868.2005.00503.x",
    ),
    Source(
        key="friedman2010",
        purpose="The path of penalties",
        authors="Friedman, J.; Hastie, T.; Tibshirani, R.",
        year=2010,
        title="Regularization paths for generalized linear models via coordinate descent",
        venue=_JSS,
        volume="33",
        pages="1-22",
        doi="10.18637/jss.v033.i01",
    ),
    Source(
        key="mellbye2021",
        purpose="One penalty for all imputations",
        authors="Mellbye",
        year=2021,
        title="A situation-specific solution to Freedman's paradox",
        venue="Bachelor's thesis, NTNU",
        kind="misc",
    ),
    Source(
        key="schomaker2012",
        purpose="LASSO averaging",
        authors="Schomaker, M.",
        year=2012,
        title="Shrinkage averaging estimation",
        venue="Statistical Papers",
        volume="53",
        pages="1015-1034",
    ),
    Source(
        key="hansen2007",
        purpose="Mallows averaging",
        authors="Hansen, B. E.",
        year=2007,
        title="Least squares model averaging",
        venue="Econometrica",
        volume="75",
        pages="1175-1189",
        doi="10.1111/j.1468-0262.2007.00785.x",
    ),
    Source(
        key="hansen2012",
        purpose="Jackknife averaging",
        authors="Hansen, B. E.; Racine, J. S.",
        year=2012,
        title="Jackknife model averaging",
        venue="Journal of Econometrics",
        volume="167",
        pages="38-46",
    ),
    Source(
        key="uvarov2019",
        purpose="mataci()",
        authors="Uvarov",
        year=2019,
        title="Towards Using Model Averaging to Construct Confidence Intervals in Logistic Regression Models",
        venue="University of Western Ontario",
        kind="phdthesis",
    ),
    Source(
        key="turek2012",
        purpose="Wald tail areas",
        authors="Turek, D.; Fletcher, D.",
        year=2012,
        title="Model-averaged Wald confidence intervals",
        venue=_CSDA,
        volume="56",
        pages="2809-2815",
        doi="10.1016/j.csda.2012.03.002",
    ),
    Source(
        key="fletcher2012",
        purpose="Profile likelihood tail areas",
        authors="Fletcher, D.; Turek, D.",
        year=2012,
        title="Model-averaged profile likelihood intervals",
        venue="Journal of Agricultural, Biological, and Environmental Statistics",
        volume="17",
        pages="38-51",
    ),
    Source(
        key="zheng2017",
        purpose="mopt()",
        authors="Zheng, M.; Liu, Q.",
        year=2017,
        title="Model averaging for generalized linear model with covariates that are missing completely at random",
        venue="arXiv:1710.09170",
        kind="misc",
    ),
    Source(
        key="bartlett2015",
        purpose="smcfcs()",
        authors="Bartlett, J. W.; Seaman, S. R.; White, I. R.; Carpenter, J. R.",
        year=2015,
        title=(
            "Multiple imputation of covariates by fully conditional specification: accommodating the substantive model"
        ),
        venue="Statistical Methods in Medical Research",
        volume="24",
        pages="462-487",
    ),
    Source(
        key="white2011",
        purpose="The Monte Carlo error of imputations",
        authors="White, I. R.; Royston, P.; Wood, A. M.",
        year=2011,
        title="Multiple imputation using chained equations: issues and guidance for practice",
        venue=_SIM,
        volume="30",
        pages="377-399",
    ),
    Source(
        key="li1991",
        purpose="Pooled tests",
        authors="Li, K. H.; Raghunathan, T. E.; Rubin, D. B.",
        year=1991,
        title=(
            "Large-sample significance levels from multiply imputed data using moment-based statistics "
            "and an F reference distribution"
        ),
        venue=_JASA,
        volume="86",
        pages="1065-1073",
    ),
    Source(
        key="wood2008",
        purpose="Selection by pooled tests",
        authors="Wood, A. M.; White, I. R.; Royston, P.",
        year=2008,
        title="How should variable selection be performed with multiply imputed data?",
        venue=_SIM,
        volume="27",
        pages="3227-3246",
    ),
    Source(
        key="harrell1996",
        purpose="Validation",
        authors="Harrell, F. E.; Lee, K. L.; Mark, D. B.",
        year=1996,
        title=(
            "Multivariable prognostic models: issues in developing models, evaluating assumptions and "
            "adequacy, and measuring and reducing errors"
        ),
        venue=_SIM,
        volume="15",
        pages="361-387",
    ),
    Source(
        key="rao1981",
        purpose="The design effect",
        authors="Rao, J. N. K.; Scott, A. J.",
        year=1981,
        title=(
            "The analysis of categorical data from complex sample surveys: chi-squared tests for "
            "goodness of fit and independence in two-way tables"
        ),
        venue=_JASA,
        volume="76",
        pages="221-230",
    ),
    Source(
        key="rao1988",
        purpose="The bootstrap of a survey",
        authors="Rao, J. N. K.; Wu, C. F. J.",
        year=1988,
        title="Resampling inference with complex survey data",
        venue=_JASA,
        volume="83",
        pages="231-241",
    ),
    Source(
        key="austin2009",
        purpose="Standardised differences",
        authors="Austin, P. C.",
        year=2009,
        title=(
            "Balance diagnostics for comparing the distribution of baseline covariates between treatment groups "
            "in propensity-score matched samples"
        ),
        venue=_SIM,
        volume="28",
        pages="3083-3107",
        doi="10.1002/sim.3697",
    ),
    Source(
        key="li1991d2",
        purpose="Pooled chi-square statistics",
        authors="Li, K. H.; Meng, X. L.; Raghunathan, T. E.; Rubin, D. B.",
        year=1991,
        title="Significance levels from repeated p-values with multiply-imputed data",
        venue="Statistica Sinica",
        volume="1",
        pages="65-92",
    ),
    Source(
        key="grambsch1994",
        purpose="The test of proportional hazards",
        authors="Grambsch, P. M.; Therneau, T. M.",
        year=1994,
        title="Proportional hazards tests and diagnostics based on weighted residuals",
        venue="Biometrika",
        volume="81",
        pages="515-526",
        doi="10.1093/biomet/81.3.515",
    ),
    Source(
        key="schemper1996",
        purpose="Median follow-up",
        authors="Schemper, M.; Smith, T. L.",
        year=1996,
        title="A note on quantifying follow-up in studies of failure time",
        venue="Controlled Clinical Trials",
        volume="17",
        pages="343-346",
    ),
    Source(
        key="royston2013",
        purpose="Restricted mean survival",
        authors="Royston, P.; Parmar, M. K. B.",
        year=2013,
        title=(
            "Restricted mean survival time: an alternative to the hazard ratio for the design and analysis of "
            "randomized trials with a time-to-event outcome"
        ),
        venue="BMC Medical Research Methodology",
        volume="13",
        pages="152",
        doi="10.1186/1471-2288-13-152",
    ),
    Source(
        key="aalen1978",
        purpose="The cumulative incidence",
        authors="Aalen, O. O.; Johansen, S.",
        year=1978,
        title="An empirical transition matrix for non-homogeneous Markov chains based on censored observations",
        venue="Scandinavian Journal of Statistics",
        volume="5",
        pages="141-150",
    ),
    Source(
        key="noma2021",
        purpose="Confidence intervals after correcting for optimism",
        authors="Noma, H.; Shinozaki, T.; Iba, K.; Teramukai, S.; Furukawa, T. A.",
        year=2021,
        title=(
            "Confidence intervals of prediction accuracy measures for multivariable prediction models based on "
            "the bootstrap-based optimism correction methods"
        ),
        venue=_SIM,
        volume="40",
        pages="5691-5701",
        doi="10.1002/sim.9148",
    ),
    Source(
        key="vickers2006",
        purpose="Decision curves",
        authors="Vickers, A. J.; Elkin, E. B.",
        year=2006,
        title="Decision curve analysis: a novel method for evaluating prediction models",
        venue="Medical Decision Making",
        volume="26",
        pages="565-574",
        doi="10.1177/0272989X06295361",
    ),
    Source(
        key="held2015",
        purpose="The g-prior beyond linear models",
        authors="Held, L.; Sabanés Bové, D.; Gravestock, I.",
        year=2015,
        title="Approximate Bayesian model selection with the deviance statistic",
        venue="Statistical Science",
        volume="30",
        pages="242-257",
        doi="10.1214/14-STS510",
    ),
    Source(
        key="scott2010",
        purpose="The beta-binomial prior on models",
        authors="Scott, J. G.; Berger, J. O.",
        year=2010,
        title="Bayes and empirical-Bayes multiplicity adjustment in the variable-selection problem",
        venue="The Annals of Statistics",
        volume="38",
        pages="2587-2619",
        doi="10.1214/10-AOS792",
    ),
    Source(
        key="du2022",
        purpose="The LASSO on stacked imputations",
        authors=(
            "Du, J.; Boss, J.; Han, P.; Beesley, L. J.; Kleinsasser, M.; Goutman, S. A.; Batterman, S.; Feldman, "
            "E. L.; Mukherjee, B."
        ),
        year=2022,
        title="Variable selection with multiply-imputed datasets: choosing between stacked and grouped methods",
        venue="Journal of Computational and Graphical Statistics",
        volume="31",
        pages="1063-1075",
        doi="10.1080/10618600.2022.2035739",
    ),
)


def _of_family(family: Family) -> list[Source]:
    sources = [family.words.source, *(grouping.source for grouping in family.groupings)]
    sources += [part.source for part in (family.binary_words, family.path_ending) if part is not None]
    if family.stratified is not None:
        sources += _of_family(family.stratified)
    return [source for source in sources if source is not None]


_OF_FAMILIES = [source for family in FAMILIES.values() for source in _of_family(family)]
_OF_CRITERIA = [criterion.source_for(outcomes) for criterion in CRITERIA.values() for outcomes in (1, 2)]
SOURCES = {source.key: source for source in (*_OF_METHODS, *_OF_CRITERIA, *_OF_FAMILIES, FIRTH)}


def software(version: str) -> Source:
    return Source(
        key="mami",
        purpose="This package",
        authors="The mami developers",
        year=None,
        title="mami: model averaging and model selection after multiple imputation",
        venue=f"Python package, version {version}",
        kind="misc",
    )
