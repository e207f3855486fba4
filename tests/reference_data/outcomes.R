# Makes data/outcomes.csv (simulated) and outcomes.json: fits by nnet, survival and lme4. Run it in this folder.
library(lme4)
library(survival)

set.seed(23)
sizes <- c(rep(1, 3), rep(2, 6), rep(6, 20), 3, 4, 5, 9, 14, 60)
g <- sample(rep(seq_along(sizes), sizes))
n <- length(g)
effect <- function(sd) rnorm(length(sizes), 0, sd)[g]
d <- data.frame(g, year = 2000 + ave(g, g, FUN = seq_along) %% 7, a = rexp(n), c = rbinom(n, 1, 0.4),
                k = sample(3, n, TRUE), w = runif(n, 0.3, 3), o = rnorm(n, 0, 0.3))
d <- within(d, {
  t <- year - 2000
  shared <- effect(1)
  y <- 0.3 * t + 0.5 * a + shared + (0.3 * shared + effect(0.4)) * t + effect(0.7) * a + effect(1) * c + rnorm(n)
  y_nested <- 0.5 * a + shared + rnorm(3 * length(sizes))[3 * g - k + 1] + rnorm(n)
  case <- rbinom(n, 1, plogis(shared + 0.8 * a - c - 0.3))
  kind <- letters[max.col(cbind(0, 0.6 * a - 1, c - 0.5, -0.4 * a) - log(rexp(4 * n)))]
  rm(shared)
})
write.csv(data.frame(lapply(d, function(x) if (is.double(x)) round(x, 4) else x)), "data/outcomes.csv", row.names = FALSE)
d <- read.csv("data/outcomes.csv", stringsAsFactors = TRUE)

record <- function(formula, options, estimate, fit, components = NULL) {
  list(formula = formula, options = options, estimate = unname(estimate), error = unname(sqrt(diag(as.matrix(vcov(fit))))),
       loglik = c(logLik(fit)), K = attr(logLik(fit), "df"), components = components)
}
mixed <- function(formula, weighted = FALSE) {
  d$weight <- if (weighted) d$w else 1
  # One optimiser can stop at a correlation of 1 below the peak, so the better of two is kept.
  controls <- list(lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10, maxfun = 1e5)),
                   lmerControl(optimizer = "Nelder_Mead", optCtrl = list(FtolAbs = 1e-12, XtolRel = 1e-10, maxfun = 1e5)))
  fits <- lapply(controls, function(control) lmer(as.formula(formula), d, REML = FALSE, weights = weight, control = control))
  fit <- fits[[which.max(sapply(fits, logLik))]]
  parts <- as.data.frame(VarCorr(fit))
  record(formula, list(model = "gaussian", aweights = if (weighted) "w"), fixef(fit), fit,
         ifelse(is.na(parts$var2), parts$vcov, parts$sdcor))
}
matched <- function(formula) {
  fit <- clogit(as.formula(formula), d, method = "exact", control = coxph.control(eps = 1e-11))
  record(formula, list(model = "binomial"), coef(fit), fit)
}
nominal <- function(formula, weighted = FALSE) {
  d$weight <- if (weighted) d$w else 1
  fit <- nnet::multinom(as.formula(formula), d, weights = weight, reltol = 1e-14, maxit = 1000, Hess = TRUE, trace = FALSE)
  record(formula, list(model = "multinomial", aweights = if (weighted) "w"), c(t(coef(fit))), fit)
}
jsonlite::write_json(list(
  versions = sapply(c("lme4", "survival", "nnet"), function(name) paste(name, packageVersion(name)), USE.NAMES = FALSE),
  cases = list(
    mixed("y ~ t + a + (t | g)"),
    mixed("y ~ t + a + c + offset(o) + (1 + t + a | g)", weighted = TRUE),
    mixed("y ~ t + a + c + (t + a + c | g)"),
    mixed("y ~ factor(t) + a + (t | g)"),
    mixed("y ~ 0 + t + a + (t | g)"),
    mixed("y_nested ~ a + c + (1 | g/k)"),
    mixed("y_nested ~ a + (1 | g) + (1 | g:k)", weighted = TRUE),
    matched("case ~ a + c + strata(g)"),
    matched("case ~ a * c + offset(o) + strata(g, k)"),
    matched("case ~ a + c + strata(k)"),
    nominal("kind ~ a + c + factor(k)"),
    nominal("kind ~ 0 + a + c", weighted = TRUE)
  )
), "outcomes.json", auto_unbox = TRUE, digits = 10, null = "null")
