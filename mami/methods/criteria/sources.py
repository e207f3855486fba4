"""The works that the criteria come from."""

from mami.literature import Source

AKAIKE = Source(
    key="akaike1974",
    purpose="AIC",
    authors="Akaike, H.",
    year=1974,
    title="A new look at the statistical model identification",
    venue="IEEE Transactions on Automatic Control",
    volume="19",
    pages="716-723",
    doi="10.1109/TAC.1974.1100705",
)
SCHWARZ = Source(
    key="schwarz1978",
    purpose="BIC",
    authors="Schwarz, G.",
    year=1978,
    title="Estimating the dimension of a model",
    venue="The Annals of Statistics",
    volume="6",
    pages="461-464",
    doi="10.1214/aos/1176344136",
)
HURVICH = Source(
    key="hurvich1989",
    purpose="AICc",
    authors="Hurvich, C. M.; Tsai, C.-L.",
    year=1989,
    title="Regression and time series model selection in small samples",
    venue="Biometrika",
    volume="76",
    pages="297-307",
    doi="10.1093/biomet/76.2.297",
)
BEDRICK = Source(
    key="bedrick1994",
    purpose="AICc for several outcomes",
    authors="Bedrick, E. J.; Tsai, C.-L.",
    year=1994,
    title="Model selection for multivariate regression in small samples",
    venue="Biometrics",
    volume="50",
    pages="226-231",
)
BURNHAM = Source(
    key="burnham2002",
    purpose="QAIC and QAICc",
    authors="Burnham, K. P.; Anderson, D. R.",
    year=2002,
    title="Model Selection and Multimodel Inference",
    venue="Springer",
    kind="book",
)
STONE = Source(
    key="stone1974",
    purpose="Cross-validation",
    authors="Stone, M.",
    year=1974,
    title="Cross-validatory choice and assessment of statistical predictions",
    venue="Journal of the Royal Statistical Society, Series B",
    volume="36",
    pages="111-133",
    doi="10.1111/j.2517-6161.1974.tb00994.x",
)
CRAVEN = Source(
    key="craven1978",
    purpose="GCV",
    authors="Craven, P.; Wahba, G.",
    year=1978,
    title="Smoothing noisy data with spline functions",
    venue="Numerische Mathematik",
    volume="31",
    pages="377-403",
    doi="10.1007/BF01404567",
)
LIANG = Source(
    key="liang2008",
    purpose="The g-prior",
    authors="Liang, F.; Paulo, R.; Molina, G.; Clyde, M. A.; Berger, J. O.",
    year=2008,
    title="Mixtures of g priors for Bayesian variable selection",
    venue="Journal of the American Statistical Association",
    volume="103",
    pages="410-423",
    doi="10.1198/016214507000001337",
)
