# Monte Carlo summaries of R's imputations under the options that imputation.json does not exercise.
# Run in this folder: Rscript imputation_options.R

summarise <- function(sets, data) {
  m <- length(sets)
  estimate <- function(x) list(value = mean(x), se = sd(x) / sqrt(m))
  between <- function(x) estimate((x - mean(x))^2 * m / (m - 1))
  lapply(setNames(nm = names(data)[colSums(is.na(data)) > 0]), function(name) {
    gaps <- is.na(data[[name]])
    if (is.factor(data[[name]])) {
      levels <- setNames(nm = levels(data[[name]]))
      share <- function(level, rows) sapply(sets, function(set) mean(set[[name]][rows] == level))
      return(list(n_missing = sum(gaps), shares = lapply(levels, function(level) estimate(share(level, gaps))),
                  between_shares = lapply(levels, function(level) between(share(level, TRUE)))))
    }
    cells <- matrix(sapply(sets, function(set) set[[name]][gaps]), ncol = m)
    squares <- estimate(colMeans((cells - mean(cells))^2))
    list(n_missing = sum(gaps), mean = estimate(colMeans(cells)),
         sd = list(value = sqrt(squares$value), se = squares$se / (2 * sqrt(squares$value))),
         between = between(sapply(sets, function(set) mean(set[[name]]))))
  })
}

# `blank` deletes every `step`-th value of a column, and `ordered` names the ordered categories.
case <- function(call, data, args, m, categorical = NULL, ordered = NULL, blank = NULL) {
  frame <- read.csv(file.path("data", data), stringsAsFactors = TRUE)
  for (name in names(blank)) frame[[name]][seq(1, nrow(frame), by = blank[[name]])] <- NA
  for (name in c(categorical, ordered)) frame[[name]] <- factor(frame[[name]], ordered = name %in% ordered)
  sets <- if (call == "mice") {
    mice::complete(do.call(mice::mice, c(list(frame, m = m, printFlag = FALSE), args)), "all")
  } else {
    do.call(Amelia::amelia, c(list(frame, m = m, p2s = 0), args))$imputations
  }
  list(call = call, data = data, categorical = I(as.character(categorical)), ordered = I(as.character(ordered)),
       blank = as.list(blank), args = args, m = m, variables = summarise(sets, frame))
}

set.seed(1)
draws <- list(
  "mice-classes" = case("mice", "birthwt_na.csv", list(defaultMethod = c("norm", "logreg", "polyreg", "polr"), maxit = 3),
                        400, c("race", "smoke", "ht"), "ptl", c(race = 4, ptl = 5, ht = 7)),
  "amelia-options" = case("amelia", "freetrade.csv", list(
    ts = "year", cs = "country", splinetime = 4, lags = "tariff", sqrts = "tariff", logs = "gdp.pc", lgstc = "usheg",
    ords = "polity", empri = 5, priors = rbind(c(1, 3, 7, 0.5), c(0, 7, 3, 1)), bounds = rbind(c(9, 12.5, 13.2))
  ), 600, blank = c(gdp.pc = 9, usheg = 8, polity = 7))
)
jsonlite::write_json(list(source = "R 4.2.2, Amelia 1.8.1, mice 3.15.0", draws = draws), "imputation_options.json",
                     auto_unbox = TRUE, digits = I(8))
