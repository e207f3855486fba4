# Writes risk.json: survfit's cumulative hazard and its standard error. Run it in this folder.
library(survival)
set.seed(1)
n <- 120
d <- data.frame(x = round(rnorm(n), 2), f = sample(c("a", "b", "c"), n, TRUE), s = sample(1:2, n, TRUE),
                w = sample(1:3, n, TRUE), o = round(runif(n), 2), id = rep(1:40, 3))
d$stop <- ceiling(20 * rexp(n, exp(0.6 * d$x))) + 1
d$start <- floor(runif(n) * d$stop * 0.7)
d$event <- rbinom(n, 1, 0.75)
times <- c(5, 12.5, 30)
case <- function(formula, weights = NULL, ties = "efron") {
  d$weight <- if (is.null(weights)) 1 else d[[weights]]
  fit <- coxph(as.formula(formula), d, weights = weight, ties = ties, model = TRUE,
               control = coxph.control(eps = 1e-11, toler.chol = 1e-13))
  rows <- lapply(1:4, function(i) {
    curve <- survfit(fit, newdata = d[i, ])
    at <- findInterval(times, curve$time)
    list(hazard = curve$cumhaz[at], error = curve$std.err[at])
  })
  list(formula = formula, aweights = weights, ties = ties, rows = rows)
}
cases <- list(
  plain = case("Surv(stop, event) ~ x + f"),
  strata = case("Surv(stop, event) ~ x + f + strata(s)"),
  weights = case("Surv(stop, event) ~ x + f", "w"),
  offset = case("Surv(stop, event) ~ x + f + offset(o)"),
  cluster = case("Surv(stop, event) ~ x + f + cluster(id)"),
  breslow = case("Surv(stop, event) ~ x + f", ties = "breslow"),
  start_stop = case("Surv(start, stop, event) ~ x + f + strata(s)")
)
jsonlite::write_json(list(survival = as.character(packageVersion("survival")), times = times, data = as.list(d), cases = cases),
                     "risk.json", digits = 12, auto_unbox = TRUE, null = "null")
