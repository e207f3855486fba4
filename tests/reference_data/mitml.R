# Writes mitml.json: pooled tests of terms, by mitml::testModels. Run it in this folder.
library(mitml)
long <- read.csv("data/birthwt_imp.csv")
cases <- list(
  list(model = "binomial", outcome = "low", m = 5, rows = 189),
  list(model = "gaussian", outcome = "ftv", m = 5, rows = 40),
  list(model = "gaussian", outcome = "ftv", m = 2, rows = 189)
)
terms <- c("age", "lwt", "factor(race)", "smoke", "factor(race):smoke")
holders <- list(
  "age" = "age", "lwt" = "lwt", "factor(race)" = c("factor(race)", "factor(race):smoke"),
  "smoke" = c("smoke", "factor(race):smoke"), "factor(race):smoke" = "factor(race):smoke"
)
results <- lapply(cases, function(case) {
  rows <- round(seq(1, 189, length.out = case$rows))
  sets <- lapply(split(long, long$.imp)[seq_len(case$m)], function(set) set[rows, ])
  fit <- function(kept) lapply(sets, function(set) glm(reformulate(kept, case$outcome), case$model, set, epsilon = 1e-13))
  full <- fit(terms)
  tests <- function(...) t(sapply(terms, function(term) {
    suppressWarnings(testModels(full, fit(setdiff(terms, holders[[term]])), ...))$test[1, 1:4]
  }))
  c(case, list(
    formula = paste(case$outcome, "~", paste(terms, collapse = " + ")), positions = rows - 1,
    D1 = tests(method = "D1"), Reiter = tests(method = "D1", df.com = df.residual(full[[1]])),
    D2 = tests(method = "D2", use = "likelihood")
  ))
})
jsonlite::write_json(
  list(version = paste("mitml", packageVersion("mitml")), cases = results), "mitml.json",
  auto_unbox = TRUE, digits = 10, na = "string"
)
