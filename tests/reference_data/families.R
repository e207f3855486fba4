# Makes families.json: R's full models where the stored cases have none. Run from this folder: Rscript families.R
suppressMessages({library(survival); library(survey); library(MASS); library(brglm2); library(lme4)})
set.seed(14)
n <- 160
d <- data.frame(x = round(rnorm(n), 2), z = rbinom(n, 1, 0.4), region = rep(1:4, each = 40), unit = rep(1:8, each = 5))
d$cluster <- d$region * 10 + d$unit
link <- 0.5 * d$x - 0.6 * d$z + rep(rnorm(n / 5, 0, 0.4), each = 5)
d$w <- round(runif(n, 1, 9), 1)
d$whole <- sample(1:3, n, TRUE)
d$y <- round(link + rnorm(n), 2)
d$level <- findInterval(link + rlogis(n), c(-1, 0, 1.5))
d$count <- rnbinom(n, mu = 2 * exp(link), size = 2)
d$even <- rbinom(n, 6, plogis(link))
d$huge <- rnbinom(n, mu = 1e7 * exp(link), size = 3)
d$rare <- rpois(n, 0.5) * (1 - d$z)
d$time <- ceiling(rexp(n, exp(link)) * 8)
d$event <- rbinom(n, 1, 0.8)
d$entry <- floor(runif(n) * d$time * rbinom(n, 1, 0.6))
weighted <- transform(d, w = w / mean(w))
survey <- svydesign(~unit, strata = ~region, weights = ~w, data = weighted, nest = TRUE)
# A subpopulation that lacks one stratum, all but one unit of another, and some units and rows of the rest.
d$inside <- d$region > 1 & (d$region != 2 | d$unit == 3) & (d$region != 3 | d$unit > 2) & d$x > -1.2
d$w_inside <- d$w * d$inside
domain <- subset(survey, d$inside)
in_domain <- list(sweights = "w_inside", id = "unit", survey_strata = "region")
rows <- svydesign(~1, weights = ~1, data = d)
tight <- glm.control(1e-13, 200)
in_survey <- list(sweights = "w", id = "unit", survey_strata = "region")

stored <- function(formula, options, fit, order = seq_along(coef(fit)), estimate = coef(fit), ...) {
  error <- sqrt(diag(as.matrix(vcov(fit))))
  list(formula = formula, options = options, estimate = I(unname(estimate[order])), error = I(unname(error[order])), ...)
}
cox <- function(formula, options, ...) stored(formula, c(list(model = "cox"), options), coxph(as.formula(formula), d, ...))
ordinal <- function(formula, options, fit) {
  stored(formula, c(list(model = "ordinal"), options), fit, c(3:5, 1:2), c(fit$coefficients, fit$zeta))
}
quasi <- function(formula, family) stored(formula, list(model = family), glm(as.formula(formula), family, d, control = tight))
huge <- glm.nb(huge ~ x + z, d, control = glm.control(1e-11, 200))
fits <- list(
  svyglm_gaussian = stored("y ~ x + z", in_survey, svyglm(y ~ x + z, survey)),
  domain = stored("y ~ x + z", in_domain, svyglm(y ~ x + z, domain), df = degf(domain)),
  domain_rows = stored(
    "y ~ x + z", list(sweights = "w_inside"), svyglm(y ~ x + z, subset(svydesign(~1, weights = ~w, data = d), inside))
  ),
  domain_cox = stored("Surv(time, event) ~ x + z", in_domain, svycoxph(Surv(time, event) ~ x + z, domain)),
  svyglm_rows = stored("y ~ x + z", list(robust = TRUE), svyglm(y ~ x + z, rows)),
  svyglm_poisson = stored(
    "count ~ x + z + offset(log(time))", c(in_survey, model = "poisson"),
    svyglm(count ~ x + z + offset(log(time)), survey, family = quasipoisson, control = tight)
  ),
  svyglm_trials = stored(
    "cbind(even, 6 - even) ~ x + z", c(in_survey, model = "binomial"),
    svyglm(cbind(even, 6 - even) ~ x + z, survey, family = quasibinomial, control = tight)
  ),
  svycoxph = stored("Surv(time, event) ~ x + z", in_survey, svycoxph(Surv(time, event) ~ x + z, survey)),
  svycoxph_entry = stored("Surv(entry, time, event) ~ x + z", in_survey, svycoxph(Surv(entry, time, event) ~ x + z, survey)),
  svyolr = ordinal("level ~ x + z", in_survey, svyolr(factor(level) ~ x + z, survey, control = list(reltol = 1e-14))),
  polr_weights_offset = ordinal(
    "level ~ x + z + offset(w/5)", list(aweights = "whole"),
    polr(factor(level) ~ x + z + offset(w / 5), d, weights = whole, Hess = TRUE, control = list(reltol = 1e-14))
  ),
  breslow = cox("Surv(time, event) ~ x + z", list(ties = "breslow"), ties = "breslow"),
  uncensored = cox("Surv(time) ~ x + z", NULL),
  entry = cox("Surv(entry, time, event) ~ x + z + strata(region) + offset(w/5)", NULL),
  entry_breslow = cox("Surv(entry, time, event) ~ x + z", list(ties = "breslow"), ties = "breslow"),
  entry_whole_weights = stored(
    "Surv(entry, time, event) ~ x + z", list(aweights = "whole"), coxph(Surv(entry, time, event) ~ x + z, d, whole)
  ),
  entry_weights = stored(
    "Surv(entry, time, event) ~ x + z", list(aweights = "w"),
    coxph(Surv(entry, time, event) ~ x + z, d, w, cluster = seq_len(n))
  ),
  entry_frailty = stored(
    "Surv(entry, time, event) ~ x + z + frailty(cluster)", list(model = "cox"),
    coxph(Surv(entry, time, event) ~ x + z + frailty(cluster, sparse = FALSE, eps = 1e-11), d, outer.max = 60), 1:2
  ),
  negbin_weights_offset = stored(
    "count ~ x + z + offset(log(w))", list(model = "negbin", aweights = "whole"),
    glm.nb(count ~ x + z + offset(log(w)), d, whole, control = tight)
  ),
  negbin_without_overdispersion = stored("even ~ x + z", list(model = "negbin"), glm(even ~ x + z, poisson, d, control = tight)),
  negbin_huge = stored("huge ~ x + z", list(model = "negbin"), huge),
  quasipoisson = quasi("count ~ x + z", "quasipoisson"),
  quasibinomial = quasi("cbind(even, 6 - even) ~ x + z", "quasibinomial"),
  trials_mixed = stored(
    "cbind(even, 6 - even) ~ x + z + (1 | cluster)", list(model = "binomial"),
    mixed <- glmer(cbind(even, 6 - even) ~ x + z + (1 | cluster), d, binomial, glmerControl(tolPwrss = 1e-12)),
    1:3, fixef(mixed)
  ),
  firth_poisson = stored(
    "rare ~ x + z + offset(log(w))", list(model = "poisson", firth = TRUE),
    glm(rare ~ x + z + offset(log(w)), poisson, d, method = "brglmFit", type = "MPL_Jeffreys", epsilon = 1e-12, maxit = 500)
  ),
  firth_trials = stored(
    "cbind(rare, whole) ~ x + z", list(model = "binomial", firth = TRUE),
    glm(cbind(rare, whole) ~ x + z, binomial, d, method = "brglmFit", type = "MPL_Jeffreys", epsilon = 1e-12, maxit = 500)
  )
)
jsonlite::write_json(list(data = d, fits = fits), "families.json", dataframe = "columns", auto_unbox = TRUE, digits = I(9))
