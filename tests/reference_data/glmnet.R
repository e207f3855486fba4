# cv.glmnet, fully converged, on folds that run down the rows. Run in this folder: Rscript glmnet.R
suppressMessages({library(glmnet); library(survival)})
glmnet.control(epsnr = 1e-12, mxitnr = 1000, mxit = 1000)

# glmnet can lose a censored subject who is tied with an event at a time of 256 or more, so times are in months.
models <- list(
  gaussian = list("prostate", "lpsa ~ lcavol + lweight + age + lbph + svi + lcp + gleason + pgg45"),
  binomial = list("birthwt", "low ~ age + lwt + factor(race) + smoke + ptl + ht + ui + ftv"),
  poisson = list("quine", "Days ~ factor(Eth) + factor(Sex) + factor(Age) + factor(Lrn)"),
  cox = list("lung_imp", "Surv(months, status) ~ age + sex + ph.ecog + ph.karno + pat.karno + meal.cal + wt.loss")
)

case <- function(family, alpha = 1, weighted = FALSE, factors = NULL, standardize = TRUE, lambdas = NULL) {
  data <- read.csv(file.path("data", paste0(models[[family]][[1]], ".csv")))
  if (family == "cox") data <- transform(data[data$.imp == 1, ], months = ceiling(time / 30))
  frame <- model.frame(as.formula(models[[family]][[2]]), data)
  x <- model.matrix(terms(frame), frame)[, -1]
  weights <- if (weighted) 0.5 + (seq_len(nrow(x)) %% 7) / 3 else rep(1, nrow(x))
  penalty <- rep_len(if (is.null(factors)) 1 else factors, ncol(x))
  fit <- cv.glmnet(x, model.response(frame), family = family, weights = weights, penalty.factor = penalty,
                   alpha = alpha, standardize = standardize, lambda = lambdas, foldid = rep_len(1:5, nrow(x)),
                   thresh = 1e-16, maxit = 1e8)
  options <- list(alpha = alpha, standardize = standardize, penalty_factor = if (!is.null(factors)) penalty, lambdas = lambdas)
  list(family = family, data = models[[family]][[1]], formula = models[[family]][[2]], weighted = weighted,
       options = Filter(Negate(is.null), options), first = fit$lambda[1], lambda_min = fit$lambda.min, cvm = fit$cvm,
       at_min = as.vector(coef(fit, s = "lambda.min")), at_end = as.vector(coef(fit, s = min(fit$lambda))))
}

cases <- list()
for (family in names(models)) {
  variants <- list(
    plain = case(family),
    weights = case(family, weighted = TRUE),
    factors = case(family, factors = c(1, 3, 0.5)),
    free = case(family, factors = c(0, 1, 2, 1)),
    everything = case(family, alpha = 0.4, weighted = TRUE, factors = c(2, 0, 1, 0.5)),
    ridge = case(family, alpha = 0),
    unscaled = case(family, alpha = 0.7, standardize = FALSE),
    given = case(family, alpha = 0.8, lambdas = c(5, 0.3, 0.1, 0.03, 0.01, 0.001, 0))
  )
  cases[paste(family, names(variants), sep = "-")] <- variants
}
lines <- sprintf('"%s": %s', names(cases), sapply(cases, jsonlite::toJSON, auto_unbox = TRUE, digits = I(10)))
writeLines(c(sprintf('{"glmnet": "%s", "cases": {', packageVersion("glmnet")), paste(lines, collapse = ",\n"), "}}"), "glmnet.json")
