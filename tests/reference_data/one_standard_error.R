# cv.glmnet's lambda.1se and its standard errors, on one data set and on stacked imputations whose copies of a row
# share a fold. Run in this folder: Rscript one_standard_error.R
suppressMessages({library(glmnet); library(survival)})
glmnet.control(epsnr = 1e-12, mxitnr = 1000, mxit = 1000)

models <- list(
  gaussian = list("birthwt_imp", "lwt ~ age + factor(race) + smoke + ptl + ht + ui"),
  binomial = list("birthwt_imp", "low ~ age + lwt + factor(race) + smoke + ptl + ht + ui"),
  poisson = list("birthwt_imp", "ftv ~ age + lwt + factor(race) + smoke + ht"),
  cox = list("lung_imp", "Surv(months, status) ~ age + sex + ph.ecog + ph.karno + wt.loss")
)

case <- function(family, stacked) {
  data <- read.csv(file.path("data", paste0(models[[family]][[1]], ".csv")))
  n <- sum(data$.imp == 1)
  if (!stacked) data <- data[data$.imp == 1, ]
  if (family == "cox") data$months <- ceiling(data$time / 30)
  frame <- model.frame(as.formula(models[[family]][[2]]), data)
  x <- model.matrix(terms(frame), frame)[, -1]
  weights <- rep_len(0.5 + (seq_len(n) %% 7) / 3, nrow(x))
  fit <- cv.glmnet(x, model.response(frame), family = family, weights = weights,
                   foldid = rep_len(rep_len(1:5, n), nrow(x)), thresh = 1e-16, maxit = 1e8)
  list(family = family, data = models[[family]][[1]], formula = models[[family]][[2]], stacked = stacked,
       lambda_1se = fit$lambda.1se, cvm = fit$cvm, cvsd = fit$cvsd, coefficients = as.vector(coef(fit, s = "lambda.1se")))
}

cases <- unlist(lapply(names(models), function(family) list(case(family, FALSE), case(family, TRUE))), recursive = FALSE)
jsonlite::write_json(list(glmnet = format(packageVersion("glmnet")), cases = cases), "one_standard_error.json",
                     auto_unbox = TRUE, digits = I(8))
