# Times one baseline and prints JSON: CPU seconds a call, and numbers to check our answer against.
# Usage: Rscript baselines.R JOB DATA.csv [FORMULA ...]
arguments <- commandArgs(trailingOnly = TRUE)
job <- arguments[1]
data <- read.csv(arguments[2], stringsAsFactors = TRUE)
formulas <- lapply(arguments[-(1:2)], as.formula)
for (name in intersect(c("hospital", "period", "stage"), names(data))) data[[name]] <- factor(data[[name]])
package <- c(coxph = "survival", lm = "stats", glm = "stats", glmer = "lme4", glmnet = "glmnet", amelia = "Amelia", mice = "mice",
  start_stop = "survival", negbin = "MASS", ordinal = "MASS", survey = "survey", firth = "brglm2",
  causes = "survival", finegray = "cmprsk", periods = "survival",
  glmnet_gaussian = "glmnet", glmnet_logistic = "glmnet", glmnet_elastic = "glmnet",
  multinomial = "nnet", matched = "survival", matched_several = "survival", slopes = "lme4", nested = "lme4")[[job]]
suppressMessages(library(package, character.only = TRUE))

last_slope <- function(fit) lapply(formulas, function(f) function() unname(tail(coef(fit(f)), 1)))
calls <- switch(job,
  start_stop = last_slope(function(f) coxph(f, data)),
  negbin = last_slope(function(f) glm.nb(f, data)),
  ordinal = last_slope(function(f) polr(f, data, Hess = TRUE)),
  survey = {
    design <- svydesign(~unit, strata = ~region, weights = ~weight, data = data, nest = TRUE)
    last_slope(function(f) svyglm(f, design, family = quasibinomial))
  },
  firth = last_slope(function(f) glm(f, binomial, data, method = "brglmFit")),
  causes = last_slope(function(f) {
    coxph(update(f, Surv(time, status == 2) ~ .), data)
    coxph(update(f, Surv(time, status == 1) ~ .), data)
  }),
  finegray = lapply(formulas, function(f) function() {
    unname(tail(crr(data$time, data$status, as.matrix(data[all.vars(f[[3]])]))$coef, 1))
  }),
  periods = {
    episodes <- survSplit(Surv(time, event) ~ ., data, cut = c(0.5, 1.5), episode = "episode", start = "from")
    last_slope(function(f) coxph(f, episodes))
  },
  multinomial = lapply(formulas, function(f) function() {
    tail(c(coef(multinom(f, data, Hess = TRUE, trace = FALSE))), 1)
  }),
  matched = , matched_several = last_slope(function(f) clogit(f, data)),
  slopes = , nested = lapply(formulas, function(f) function() {
    b <- fixef(lmer(f, data, REML = FALSE))
    unname(tail(b[startsWith(names(b), "x")], 1))
  }),
  coxph = lapply(formulas, function(f) function() AIC(coxph(f, data))),
  lm = lapply(formulas, function(f) function() AIC(lm(f, data))),
  glm = lapply(formulas, function(f) function() AIC(glm(f, binomial, data))),
  glmer = lapply(formulas, function(f) function() AIC(glmer(f, data, poisson))),
  glmnet = {
    x <- model.matrix(formulas[[1]], data)[, -1]
    y <- survival::Surv(data$futime, data$dead)
    rep(list(function() cv.glmnet(x, y, family = "cox", foldid = rep_len(1:5, nrow(x)))$lambda.min), 5)
  },
  glmnet_gaussian = , glmnet_logistic = , glmnet_elastic = {
    x <- as.matrix(data[names(data) != "y"])
    family <- if (job == "glmnet_logistic") "binomial" else "gaussian"
    alpha <- if (job == "glmnet_elastic") 0.5 else 1
    list(function() cv.glmnet(x, data$y, family = family, alpha = alpha, foldid = rep_len(1:5, nrow(x)))$lambda.min)
  },
  amelia = rep(list(function() amelia(data, m = 1, p2s = 0, idvars = "patient", logs = c("futime", "cd4"),
    noms = c("hospital", "sex", "dead", "tb", "cm"), ords = c("period", "stage"),
    bounds = matrix(c(3, 7, 9, 11, 0, 0, 0, 0, 3000, 5000, 200, 150), 4))$imputations[[1]]$wt[is.na(data$wt)] |> mean()), 10),
  mice = rep(list(function() mean(mice(data[-1], m = 1, printFlag = FALSE)$imp$wt[[1]])), 5)
)
set.seed(1)
invisible(calls[[1]]())  # loading and byte-compiling are not counted, as our compiling is not
time <- system.time(values <- sapply(calls, function(call) call()))
cat(jsonlite::toJSON(list(
  seconds = (time[["user.self"]] + time[["sys.self"]]) / length(calls), values = I(values),
  version = paste(package, packageVersion(package), "on R", getRversion())
), auto_unbox = TRUE, digits = 10))
