# Writes survival.json: competing risks, periods, the test of proportional hazards and restricted means.
# Run it in this folder.
library(survival)
set.seed(2)
n <- 160
d <- data.frame(x = round(rexp(n), 2), f = sample(c("a", "b", "c"), n, TRUE), s = sample(1:2, n, TRUE),
                w = sample(c(1, 2, 3), n, TRUE), id = 1:n)
d$stop <- ceiling(15 * rexp(n, exp(0.4 * d$x))) + 1
d$start <- floor(runif(n) * d$stop * 0.7)
d$status <- ifelse(runif(n) < 0.25, 0, ifelse(runif(n) < plogis(d$x - 1), 1, sample(2:3, n, TRUE)))
d$event <- as.integer(d$status > 0)
times <- c(4, 9.5, 20)
exact <- coxph.control(eps = 1e-11, toler.chol = 1e-13)
fitted <- function(fit) list(coef = unname(coef(fit)), error = unname(sqrt(diag(vcov(fit)))))

multi <- coxph(Surv(stop, factor(status)) ~ x + f, d, id = id, ties = "breslow", control = exact, model = TRUE)
curves <- survfit(multi, newdata = d[1:4, ])
incidence <- t(curves$pstate[findInterval(times, curves$time), , 2])
observed <- summary(survfit(Surv(stop, factor(status)) ~ 1, d), times = times)

x <- model.matrix(~ x + f, d)[, -1]
crr <- cmprsk::crr(d$stop, d$status, x, gtol = 1e-12, maxiter = 50)
steps <- predict(crr, x[1:4, ])
changing <- cmprsk::crr(d$stop, d$status, x, x[, c(1, 1)], function(t) cbind(t > 5 & t <= 12, t > 12), gtol = 1e-12, maxiter = 50)
finegray <- list(coef = unname(crr$coef), error = sqrt(diag(crr$var)), loglik = crr$loglik,
                 risk = unname(t(steps[findInterval(times, steps[, 1]), -1])), periods = unname(changing$coef))

split <- survSplit(Surv(stop, event) ~ ., d[names(d) != "start"], cut = c(5, 12), episode = "p", start = "from")
late <- survSplit(Surv(start, stop, event) ~ ., d, cut = c(5, 12), episode = "p")
periods <- coxph(Surv(from, stop, event) ~ x + f + I(x * (p == 2)) + I(x * (p == 3)), split, control = exact, model = TRUE)
paths <- lapply(1:4, function(i) {
  path <- data.frame(d[i, c("x", "f")], from = c(0, 5, 12), stop = c(5, 12, 99), event = 0, p = 1:3, who = 1, row.names = NULL)
  curve <- survfit(periods, newdata = path, id = who)
  at <- findInterval(times, curve$time)
  curve$cumhaz[at]
})
entered <- coxph(Surv(start, stop, event) ~ x + f + I(x * (p == 2)) + I(x * (p == 3)) + strata(s), late,
                 weights = w, cluster = id, control = exact)

zph <- function(formula, weights = NULL, ties = "efron") {
  d$weight <- if (is.null(weights)) 1 else d[[weights]]
  test <- cox.zph(coxph(as.formula(formula), d, weights = weight, ties = ties, control = exact, x = TRUE))
  list(formula = formula, aweights = weights, ties = ties, chisq = unname(test$table[, 1]), df = unname(test$table[, 2]))
}
plain <- coxph(Surv(stop, event) ~ x + f, d, control = exact, model = TRUE)
scaled <- cox.zph(plain, terms = FALSE)
mean_time <- function(level) mean(summary(survfit(plain, newdata = transform(d, f = level)), rmean = 15)$table[, "rmean"])

jsonlite::write_json(list(
  versions = list(survival = as.character(packageVersion("survival")), cmprsk = as.character(packageVersion("cmprsk"))),
  times = times, data = as.list(d), incidence = unname(incidence),
  aalen_johansen = list(risk = observed$pstate[, 2], error = observed$std.err[, 2], at_risk = observed$n.risk[, 1]),
  finegray = finegray, periods = c(fitted(periods), list(paths = paths)), entered = fitted(entered),
  proportional = list(
    plain = zph("Surv(stop, event) ~ x + f"),
    strata = zph("Surv(stop, event) ~ x * f + strata(s)"),
    weights = zph("Surv(stop, event) ~ x + f", "w"),
    breslow = zph("Surv(stop, event) ~ x + f", ties = "breslow"),
    start_stop = zph("Surv(start, stop, event) ~ x + f")
  ),
  schoenfeld = list(position = unname(scaled$x), x = unname(scaled$y[, 1])),
  restricted_means = sapply(c("a", "b", "c"), mean_time, USE.NAMES = FALSE),
  median_follow_up = unname(quantile(survfit(Surv(stop, 1 - event) ~ 1, d), 0.5)$quantile)
), "survival.json", digits = 12, auto_unbox = TRUE, null = "null")
