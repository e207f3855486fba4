# Makes data/grouped.csv (simulated) and grouped.json: fits by lme4 and survival. Run it in this folder.
library(lme4)
library(survival)

set.seed(20)
sizes <- c(rep(1, 8), rep(4, 14), 2, 3, 3, 5, 6, 7, 9, 12, 15, 22)
g <- sample(rep(seq_along(sizes), sizes))
n <- length(g)
u <- rnorm(length(sizes))[g]
d <- data.frame(g, a = rnorm(n), b = rnorm(length(sizes))[g], c = rbinom(n, 1, 0.4), s = rbinom(n, 1, 0.5),
                w = sample(1:3, n, TRUE), v = runif(n, 0.3, 3), o = rnorm(n, 0, 0.3))
eta <- with(d, 0.3 + 0.6 * a - 0.4 * b)
d <- within(d, {
  normal <- eta + u + rnorm(n)
  normal_wide <- eta + 3000 * u + rnorm(n)
  binary <- rbinom(n, 1, plogis(eta + 1.3 * u))
  binary_wide <- rbinom(n, 1, plogis(eta + 7 * u))
  count <- rpois(n, exp(eta + 0.7 * u))
  count_wide <- rpois(n, exp(eta + 4 * u))
  time <- rexp(n, exp(eta + 0.9 * u))
  tied <- ceiling(4 * time)
  time_wide <- rank(rexp(n, exp(eta + 4 * u)))
  event <- rbinom(n, 1, 0.8)
  # Rows are dealt to these groups in turn, so that they differ by less than chance.
  even_normal <- rank(normal - eta) %% 10
  even_binary <- rank(binary - plogis(eta)) %% 10
  even_count <- rank(count - exp(eta)) %% 10
  even_time <- rank(time * exp(eta) - 1e3 * event) %% 10
  row <- seq_len(n)
})
write.csv(signif(d, 7), "data/grouped.csv", row.names = FALSE)
d <- read.csv("data/grouped.csv")

tight <- list(rhobeg = 0.02, rhoend = 1e-10, maxfun = 1e5)
mixed <- function(model, outcome, id = "g", weights = NULL, offset = NULL, reml = FALSE, terms = c("a", "b", "c")) {
  d$weight <- if (is.null(weights)) 1 else d[[weights]]
  shift <- if (!is.null(offset)) sprintf("offset(%s)", offset)
  formula <- reformulate(c(terms, shift, sprintf("(1 | %s)", id)), outcome)
  fit <- if (model == "gaussian") {
    lmer(formula, d, REML = reml, weights = weight, control = lmerControl("bobyqa", optCtrl = tight))
  } else {
    for (tolerance in 10^-(14:8)) { # the tightest at which lme4's inner iteration gets through
      control <- glmerControl("bobyqa", tolPwrss = tolerance, optCtrl = tight)
      fit <- try(glmer(formula, d, model, weights = weight, control = control), silent = TRUE)
      if (!inherits(fit, "try-error")) break
    }
    fit
  }
  list(model = model, outcome = outcome, id = id, weights = weights, offset = offset, reml = reml, terms = I(terms),
       coef = I(unname(fixef(fit))), se = I(unname(sqrt(diag(as.matrix(vcov(fit)))))), loglik = c(logLik(fit)),
       variance = c(VarCorr(fit)[[1]]), trace = sum(suppressWarnings(hatvalues(fit))),
       squared_error = weighted.mean((d[[outcome]] - fitted(fit))^2, d$weight))
}

frail <- function(time, id = "g", weights = NULL, offset = NULL, strata = NULL, terms = c("a", "b", "c")) {
  d$weight <- if (is.null(weights)) 1 else d[[weights]]
  d$group <- d[[id]]
  others <- c(terms, sprintf("offset(%s)", offset), sprintf("strata(%s)", strata))
  fit_with <- function(setting) {
    formula <- reformulate(c(others, sprintf("frailty(group, sparse = FALSE, %s)", setting)), sprintf("Surv(%s, event)", time))
    coxph(formula, d, weights = weight, control = coxph.control(1e-12, 1e-14, iter.max = 200, outer.max = 100))
  }
  if (is.null(weights)) {
    fit <- fit_with("eps = 1e-10")
    theta <- fit$history[[1]]$theta
    loglik <- fit$history[[1]]$c.loglik
  } else {
    # survival's own c.loglik counts a group's events without their weights, so the variance is found here.
    events <- tapply(d$event * d$weight, d$group, sum)
    marginal <- function(theta) {
      fit <- fit_with(sprintf("theta = %.15g", theta))
      u <- coef(fit)[-seq_along(terms)]
      nu <- 1 / theta
      fit$loglik[2] + sum(nu * (u - exp(u) + 1 + log(nu)) - (nu + events) * log(nu + events) +
                            lgamma(nu + events) - lgamma(nu) + events)
    }
    best <- optimize(marginal, c(0.05, 5), maximum = TRUE, tol = 1e-8)
    theta <- best$maximum
    loglik <- best$objective
    fit <- fit_with(sprintf("theta = %.15g", theta))
  }
  # With fractional weights, var is a sandwich over rows alone; naive.var - var2 is the frailties' own part.
  covariance <- if (is.null(fit$naive.var)) fit$var else fit$var + fit$naive.var - fit$var2
  list(model = "cox", outcome = c(time, "event"), id = id, weights = weights, offset = offset, strata = strata,
       terms = I(terms), coef = I(unname(coef(fit)[seq_along(terms)])), se = I(sqrt(diag(covariance))[seq_along(terms)]),
       loglik = loglik, variance = theta)
}

subsets <- unlist(lapply(0:3, function(k) combn(c("a", "b", "c"), k, simplify = FALSE)), recursive = FALSE)
fits <- list()
candidates <- list(cox = lapply(subsets[-1], function(terms) frail("time", terms = terms)))
outcomes <- c(gaussian = "normal", binomial = "binary", poisson = "count")
for (model in names(outcomes)) {
  y <- outcomes[[model]]
  fits[[model]] <- mixed(model, y)
  fits[[paste(model, "weights offset")]] <- mixed(model, y, weights = if (model == "binomial") "w" else "v", offset = "o")
  fits[[paste(model, "wide")]] <- mixed(model, paste0(y, "_wide"))
  fits[[paste(model, "zero")]] <- mixed(model, y, paste0("even_", y))
  candidates[[model]] <- lapply(subsets, function(terms) mixed(model, y, terms = terms))
}
fits[["gaussian reml"]] <- mixed("gaussian", "normal", reml = TRUE)
fits[["gaussian reml weights offset"]] <- mixed("gaussian", "normal", weights = "v", offset = "o", reml = TRUE)
fits[["poisson single rows"]] <- mixed("poisson", "count", "row")
frailties <- list(
  plain = frail("time"), ties = frail("tied"), `strata offset` = frail("tied", strata = "s", offset = "o"),
  wide = frail("time_wide"), `single rows` = frail("time", "row"),
  `whole weights` = frail("tied", weights = "w"), `fractional weights` = frail("tied", weights = "v", strata = "s")
)

# Five-fold CV by whole groups, in order of first appearance, predicting with the mean intercept.
whole <- d
fold <- (match(d$g, unique(d$g)) - 1) %% 5
for (model in names(outcomes)) for (k in seq_along(subsets)) {
  candidates[[model]][[k]]$cv <- mean(sapply(0:4, function(held) {
    d <<- whole[fold != held, ]
    coef <- mixed(model, outcomes[[model]], terms = subsets[[k]])$coef
    link <- as.matrix(cbind(1, whole[fold == held, subsets[[k]], drop = FALSE])) %*% unclass(coef)
    mean((whole[fold == held, outcomes[[model]]] - get(model)()$linkinv(link))^2)
  }))
}

versions <- sapply(c("base", "lme4", "survival"), function(name) format(packageVersion(name)), simplify = FALSE)
jsonlite::write_json(list(versions = versions, mixed = fits, frailty = frailties, candidates = candidates),
                     "grouped.json", auto_unbox = TRUE, digits = I(11), null = "null")
