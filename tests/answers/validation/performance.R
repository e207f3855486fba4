# Performance of full models, from survival and riskRegression. From the repository's root:
#   Rscript tests/answers/validation/performance.R
suppressMessages({library(survival); library(riskRegression); library(prodlim)})

lung <- na.omit(read.csv("mami/datasets/lung.csv")[c("time", "status", "age", "sex", "ph.ecog", "wt.loss")])
lung$status <- as.numeric(lung$status == max(lung$status))
lung$time <- ceiling(lung$time / 30)  # months, so that events tie with censoring and with the horizon
lung$w <- seq_len(nrow(lung)) %% 3 + 1
lung$entry <- floor(lung$time * (seq_len(nrow(lung)) %% 4) / 4)
training <- lung[seq_len(nrow(lung)) %% 2 == 1, ]
new <- lung[seq_len(nrow(lung)) %% 2 == 0, ]

cox <- function(left, right, fitted, judged, time = NULL, weighted = FALSE) {
  fitted$k <- if (weighted) fitted$w else 1
  judged$k <- if (weighted) judged$w else 1
  fit <- coxph(as.formula(paste(left, "~ age + ph.ecog + wt.loss", right)), fitted, weights = k, model = TRUE)
  judged$lp <- drop(as.matrix(judged[names(coef(fit))]) %*% coef(fit))
  on_lp <- as.formula(paste(left, "~ lp", right))
  found <- list(
    C = concordance(on_lp, judged, weights = k, reverse = TRUE)$concordance,
    Slope = unname(coef(coxph(on_lp, judged, weights = k)))
  )
  if (is.null(time)) return(found)
  judged <- judged[rep(seq_len(nrow(judged)), judged$k), ]
  risk <- 1 - sapply(seq_len(nrow(judged)), function(i) summary(survfit(fit, judged[i, ]), times = time)$surv)
  observed <- summary(survfit(Surv(time, status) ~ 1, judged), times = time)
  scores <- Score(list(m = matrix(risk)), Hist(time, status) ~ 1, judged, times = time, metrics = "brier",
                  null.model = FALSE, se.fit = FALSE)
  c(found, list(`O/E` = (1 - observed$surv) / mean(risk), Brier = scores$Brier$score$Brier))
}

right <- "Surv(time, status)"
found <- list(
  apparent = cox(right, "", lung, lung, 12),
  external = cox(right, "", training, new, 12),
  strata = cox(right, "+ strata(sex)", training, new, 12),
  weights = cox(right, "", training, new, 12, weighted = TRUE),
  start_stop = cox("Surv(entry, time, status)", "+ strata(sex)", training, new)
)
found$versions <- sapply(c("survival", "riskRegression"), function(p) as.character(packageVersion(p)), simplify = FALSE)
jsonlite::write_json(found, "tests/answers/validation/performance.json", auto_unbox = TRUE, digits = NA, pretty = TRUE)
