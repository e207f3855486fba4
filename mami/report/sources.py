"""The literature behind the methods. A detail that could not be checked is left out."""

from dataclasses import dataclass

from mami.report.templating import latex_text
from mami.report.wording import and_joined

_VENUE_FIELDS = {
    "article": "journal", "book": "publisher", "phdthesis": "school", "misc": "howpublished",
}  # fmt: skip


@dataclass(frozen=True)
class Source:
    """`authors` reads "Family, Initials; Family, Initials". A name without a comma is that of a group."""

    authors: str
    year: int | None
    title: str
    venue: str
    volume: str = ""
    pages: str = ""
    doi: str = ""
    kind: str = "article"

    @property
    def short(self) -> str:
        """'Schomaker and Heumann 2014'."""
        families = [author.partition(",")[0] for author in self.authors.split("; ")]
        return f"{and_joined(families) if len(families) < 3 else families[0] + ' et al.'} {self.year}"

    def text(self) -> str:
        venue = f"PhD thesis, {self.venue}" if self.kind == "phdthesis" else self.venue
        where = ", ".join(filter(None, [f"{venue} {self.volume}".strip(), self.pages]))
        who = and_joined(self.authors.split("; ")) + f" ({self.year})" * bool(self.year)
        return f"{who}. {self.title}. {where}." + f" doi:{self.doi}" * bool(self.doi)

    def bibtex(self, key: str) -> str:
        authors = " and ".join(name if "," in name else f"{{{name}}}" for name in self.authors.split("; "))
        fields = {
            "author": authors,
            "title": f"{{{self.title}}}",  # or BibTeX would take the capitals from Cox and AIC
            _VENUE_FIELDS[self.kind]: latex_text(self.venue).replace("-{}", "-"),
            "year": self.year, "volume": self.volume, "pages": self.pages.replace("-", "--"), "doi": self.doi,
        }  # fmt: skip
        lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items() if value)
        return f"@{self.kind}{{{key},\n{lines}}}"


def software(version: str) -> Source:
    title = "mami: model averaging and model selection after multiple imputation"
    return Source("The mami developers", None, title, f"Python package, version {version}", kind="misc")


_CSDA, _JSS = "Computational Statistics & Data Analysis", "Journal of Statistical Software"
_JRSSB = "Journal of the Royal Statistical Society, Series B"
MAIN = "schomaker2014"

# By BibTeX key: what the source is cited for, and the source.
SOURCES = {
    MAIN: ("Averaging and selection after imputation, and their bootstrap", Source(
        "Schomaker, M.; Heumann, C.", 2014, "Model selection and model averaging after multiple imputation",
        _CSDA, "71", "758-770", "10.1016/j.csda.2013.02.017")),
    "rubin1987": ("Pooling", Source(
        "Rubin, D. B.", 1987, "Multiple Imputation for Nonresponse in Surveys", "Wiley", kind="book")),
    "barnard1999": ("Small-sample degrees of freedom", Source(
        "Barnard, J.; Rubin, D. B.", 1999, "Small-sample degrees of freedom with multiple imputation",
        "Biometrika", "86", "948-955")),
    "honaker2011": ("amelia()", Source(
        "Honaker, J.; King, G.; Blackwell, M.", 2011, "Amelia II: a program for missing data",
        _JSS, "45", "1-47", "10.18637/jss.v045.i07")),
    "vanbuuren2011": ("mice()", Source(
        "van Buuren, S.; Groothuis-Oudshoorn, K.", 2011, "mice: multivariate imputation by chained equations in R",
        _JSS, "45", "1-67", "10.18637/jss.v045.i03")),
    "cox1972": ("Cox models", Source(
        "Cox, D. R.", 1972, "Regression models and life-tables",
        _JRSSB, "34", "187-202", "10.1111/j.2517-6161.1972.tb00899.x")),
    "therneau2000": ("Frailties and robust errors", Source(
        "Therneau, T.; Grambsch, P.", 2000, "Modeling Survival Data: Extending the Cox Model",
        "Springer", kind="book")),
    "akaike1974": ("AIC", Source(
        "Akaike, H.", 1974, "A new look at the statistical model identification",
        "IEEE Transactions on Automatic Control", "19", "716-723", "10.1109/TAC.1974.1100705")),
    "schwarz1978": ("BIC", Source(
        "Schwarz, G.", 1978, "Estimating the dimension of a model",
        "The Annals of Statistics", "6", "461-464", "10.1214/aos/1176344136")),
    "hurvich1989": ("AICc", Source(
        "Hurvich, C. M.; Tsai, C.-L.", 1989, "Regression and time series model selection in small samples",
        "Biometrika", "76", "297-307", "10.1093/biomet/76.2.297")),
    "bedrick1994": ("AICc for several outcomes", Source(
        "Bedrick, E. J.; Tsai, C.-L.", 1994, "Model selection for multivariate regression in small samples",
        "Biometrics", "50", "226-231")),
    "burnham2002": ("QAIC and QAICc", Source(
        "Burnham, K. P.; Anderson, D. R.", 2002, "Model Selection and Multimodel Inference", "Springer", kind="book")),
    "stone1974": ("Cross-validation", Source(
        "Stone, M.", 1974, "Cross-validatory choice and assessment of statistical predictions",
        _JRSSB, "36", "111-133", "10.1111/j.2517-6161.1974.tb00994.x")),
    "craven1978": ("GCV", Source(
        "Craven, P.; Wahba, G.", 1978, "Smoothing noisy data with spline functions",
        "Numerische Mathematik", "31", "377-403", "10.1007/BF01404567")),
    "buckland1997": ("Weights from a criterion", Source(
        "Buckland, S. T.; Burnham, K. P.; Augustin, N. H.", 1997, "Model selection: an integral part of inference",
        "Biometrics", "53", "603-618")),
    "burnham2004": ("The variance after averaging", Source(
        "Burnham, K. P.; Anderson, D. R.", 2004, "Multimodel inference: understanding AIC and BIC in model selection",
        "Sociological Methods & Research", "33", "261-304", "10.1177/0049124104268644")),
    "madigan1994": ("Occam's window", Source(
        "Madigan, D.; Raftery, A. E.", 1994,
        "Model selection and accounting for model uncertainty in graphical models using Occam's window",
        "Journal of the American Statistical Association", "89", "1535-1546", "10.1080/01621459.1994.10476894")),
    "raftery1995": ("Posterior probabilities from BIC", Source(
        "Raftery, A. E.", 1995, "Bayesian model selection in social research",
        "Sociological Methodology", "25", "111-163", "10.2307/271063")),
    "tibshirani1996": ("The LASSO", Source(
        "Tibshirani, R.", 1996, "Regression shrinkage and selection via the lasso",
        _JRSSB, "58", "267-288", "10.1111/j.2517-6161.1996.tb02080.x")),
    "zou2005": ("The elastic net", Source(
        "Zou, H.; Hastie, T.", 2005, "Regularization and variable selection via the elastic net",
        _JRSSB, "67", "301-320", "10.1111/j.1467-9868.2005.00503.x")),
    "friedman2010": ("The path of penalties", Source(
        "Friedman, J.; Hastie, T.; Tibshirani, R.", 2010,
        "Regularization paths for generalized linear models via coordinate descent",
        _JSS, "33", "1-22", "10.18637/jss.v033.i01")),
    "simon2011": ("The path for Cox models", Source(
        "Simon, N.; Friedman, J.; Hastie, T.; Tibshirani, R.", 2011,
        "Regularization paths for Cox's proportional hazards model via coordinate descent",
        _JSS, "39", "1-13", "10.18637/jss.v039.i05")),
    "mellbye2021": ("One penalty for all imputations", Source(
        "Mellbye", 2021, "A situation-specific solution to Freedman's paradox",
        "Bachelor's thesis, NTNU", kind="misc")),
    "schomaker2012": ("LASSO averaging", Source(
        "Schomaker, M.", 2012, "Shrinkage averaging estimation", "Statistical Papers", "53", "1015-1034")),
    "hansen2007": ("Mallows averaging", Source(
        "Hansen, B. E.", 2007, "Least squares model averaging",
        "Econometrica", "75", "1175-1189", "10.1111/j.1468-0262.2007.00785.x")),
    "hansen2012": ("Jackknife averaging", Source(
        "Hansen, B. E.; Racine, J. S.", 2012, "Jackknife model averaging", "Journal of Econometrics", "167", "38-46")),
    "uvarov2019": ("mataci()", Source(
        "Uvarov", 2019, "Towards Using Model Averaging to Construct Confidence Intervals in Logistic Regression Models",
        "University of Western Ontario", kind="phdthesis")),
    "turek2012": ("Wald tail areas", Source(
        "Turek, D.; Fletcher, D.", 2012, "Model-averaged Wald confidence intervals",
        _CSDA, "56", "2809-2815", "10.1016/j.csda.2012.03.002")),
    "fletcher2012": ("Profile likelihood tail areas", Source(
        "Fletcher, D.; Turek, D.", 2012, "Model-averaged profile likelihood intervals",
        "Journal of Agricultural, Biological, and Environmental Statistics", "17", "38-51")),
    "zheng2017": ("mopt()", Source(
        "Zheng, M.; Liu, Q.", 2017,
        "Model averaging for generalized linear model with covariates that are missing completely at random",
        "arXiv:1710.09170", kind="misc")),
}  # fmt: skip
