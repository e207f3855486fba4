# Makes formulas.json: generated formulas, each with lm() on every candidate, and the columns of transformations.
# Run from this folder: Rscript formulas.R
library(splines)
suppressMessages(library(rms))
set.seed(11)
n <- 120
d <- data.frame(
  x = round(rnorm(n), 2), z = round(rnorm(n, 3), 2), w = round(runif(n, 0.1, 2), 2),
  f = sample(c("a", "b", "c"), n, TRUE), g = sample(c("u", "v"), n, TRUE),
  l = runif(n) < 0.5, k = sample(1:3, n, TRUE), heap = round(rexp(n) * (runif(n) < 0.7), 2)
)
d$y <- round(0.3 + 0.2 * d$x + 0.3 * (d$f == "b") + 0.2 * d$x * (d$g == "v") + 0.2 * d$l + rnorm(n), 2)

variable <- function() {
  common <- c("x", "z", "f", "g", "l")
  sample(c(common, common, common, "log(w)", "factor(k)", "I(z > 3)", "poly(w, 2)"), 1)
}
piece <- function(depth) {
  if (depth == 0 || runif(1) < 0.25) return(variable())
  operator <- sample(c("+", ":", "*", "/", "%in%", "-", "^"), 1, prob = c(5, 5, 3, 2, 2, 1, 1))
  if (operator == "^") return(sprintf("(%s + %s + %s)^2", piece(depth - 1), variable(), variable()))
  text <- paste(piece(depth - 1), operator, piece(depth - 1))
  if (runif(1) < 0.06) return(sprintf("(%s %s)", text, sample(c("- 1", "+ 0", "+ 1"), 1)))
  if (runif(1) < 0.5) sprintf("(%s)", text) else text
}
side <- function() {
  text <- paste(replicate(sample(1:2, 1), piece(2)), collapse = " + ")
  sprintf(sample(c("%s", "0 + %s", "%s - 1", "-1 + %s"), 1, prob = c(8, 1, 1, 1)), text)
}

averaged <- function(side) {
  full <- terms(as.formula(paste("y ~", side)))
  labels <- attr(full, "term.labels")
  if (!length(labels) || length(labels) > 6 || max(attr(full, "order")) > 3) return(NULL)
  holds <- attr(full, "factors") > 0
  needs <- outer(seq_along(labels), seq_along(labels), Vectorize(function(a, b) all(holds[, b] <= holds[, a])))
  sets <- as.matrix(expand.grid(rep(list(c(FALSE, TRUE)), length(labels))))
  sets <- sets[apply(sets, 1, function(s) !any(needs[s, !s])), , drop = FALSE]
  always <- c(attr(full, "intercept"), rownames(holds)[attr(full, "offset")])
  fits <- apply(sets, 1, function(s) lm(reformulate(c(always, labels[s]), "y"), d), simplify = FALSE)
  repeats <- sapply(fits, function(fit) any(tapply(is.na(coef(fit)), as.integer(fit$assign), all)))
  aic <- sapply(fits[!repeats], AIC)
  weight <- exp((min(aic) - aic) / 2) / sum(exp((min(aic) - aic) / 2))
  whole <- lm(full, d)
  # R's model is unsound if some candidate lacks columns that all the cells of its terms would give.
  cells <- function(s) {
    blocks <- lapply(labels[s], function(label) model.matrix(reformulate(c("0", label)), d))
    do.call(cbind, c(list(rep(attr(full, "intercept"), n)), blocks))
  }
  list(
    side = side, rank = whole$rank, rss = sum(resid(whole)^2), models = sum(!repeats),
    sound = all(sapply(fits, `[[`, "rank") == apply(sets, 1, function(s) qr(cells(s))$rank)),
    coefficients = I(sort(unname(coef(whole)))),
    importance = I(sort(unname(drop(weight %*% sets[!repeats, , drop = FALSE])))),
    predicted = unname(drop(sapply(fits[!repeats], fitted)[1:3, , drop = FALSE] %*% weight))
  )
}
sides <- c(
  "z + x %in% f", "x*z %in% g", "(x + z - 1)", "x + (z + 0)", "0 + f + g", "l + x - 1", "z + x:l", "l/x", "f:x + g:x",
  "x - (z - 1)", "x - 0", "0 + x + x:f", "f:g + g:l", "x:z + x:f", "x:f + x:z", "poly(x, z, degree = 2)", "0 + l*g",
  "x + offset(w) + offset(w)", "ns(x, 3)*g", "0 + cut(z, c(-Inf, 3, Inf)) + f", "I(x > 0 | l):z + w"
)
models <- lapply(sides, averaged)
while (length(models) < 300) {
  text <- side()
  if (!text %in% sides) {
    sides <- c(sides, text)
    models <- c(models, Filter(Negate(is.null), list(averaged(text))))
  }
}

new <- d[1:4, ]
new$x <- c(-6, -0.3, 1, 5)
transformed <- function(term) {
  fit <- lm(reformulate(term, "y"), d)
  list(
    term = term, labels = I(names(coef(fit))[-1]), coefficients = I(unname(coef(fit))),
    predicted = unname(suppressWarnings(predict(fit, new)))
  )
}
transformations <- lapply(c(
  "ns(x, 1)", "ns(x, 2)", "ns(x, df = 5)", "ns(x, knots = c(-0.5, 0.5))", "ns(log(w), 3)",
  "ns(x, knots = 0, Boundary.knots = c(-1, 1))", "ns(x, 3, Boundary.knots = c(-1, 1.5))",
  "bs(x)", "bs(x, 6)", "bs(x, df = 4, degree = 2)", "bs(x, knots = -1:1, degree = 1)",
  "rcs(z)", "rcs(z, 3)", "rcs(z, 4)", "rcs(z, 7)", "rcs(x, c(-1, 0, 0.5, 1))", "rcs(heap, 3)", "rcs(heap, 5)",
  "poly(x, 3)", "poly(x, 2, raw = TRUE)", "poly(x, z, degree = 2)", "poly(x, z, w, degree = 2, raw = TRUE)",
  "cut(x, c(-Inf, 0, 0.12345, Inf))", "cut(k, c(1, 2, 4), right = FALSE)", "cut(k, 1:3, include.lowest = TRUE)",
  'cut(z, c(-10, 3, 2000), labels = c("low", "high"))', "cut(z, seq(-3, 9, by = 6))",
  'relevel(factor(f), ref = "c")', "relevel(factor(f), 2)", "factor(k, levels = c(3, 1, 2))",
  'factor(k, levels = 1:3, labels = c("one", "more", "more"))', "interaction(f, g)",
  'interaction(g, k, sep = "_", lex.order = TRUE)', 'ifelse(x > 0, "up", "down")',
  "I(k %in% c(1, 3))", 'I(f %in% c("a", "c"))', 'I("b" == f)', "scale(x, center = 1, scale = 2)",
  "scale(z, center = FALSE)", "scale(z, scale = FALSE)", "scale(z, center = 2)", "log(w, base = 2)", "round(z, 1)"
), transformed)

# The terms in `always` are those that the strata absorb. `matched` is constant within the strata of k.
d$time <- rank(-d$y, ties.method = "first")
d$event <- rbinom(n, 1, 0.8)
d$matched <- d$k %% 2
stratified <- function(side, always, candidates) {
  fits <- lapply(candidates, function(terms) survival::coxph(reformulate(c(always, terms), "Surv(time, event)"), d))
  aic <- sapply(fits, function(fit) 2 * sum(!is.na(coef(fit))) - 2 * tail(fit$loglik, 1))
  list(side = side, aic = sort(aic), coefficients = sort(unname(coef(fits[[length(fits)]]))))
}
library(survival)
cox <- list(
  stratified("x*g + strata(g)", c("strata(g)", "g"), list(NULL, "x", "x*g")),
  stratified("f*g + strata(g)", c("strata(g)", "g"), list(NULL, "f", "f*g")),
  stratified("g/f + strata(g)", c("strata(g)", "g"), list(NULL, "g:f")),
  stratified("x*matched + strata(k)", c("strata(k)", "matched"), list(NULL, "x", "x*matched")),
  stratified("x*g + g*l + strata(g, l)", c("strata(g, l)", "g*l"), list(NULL, "x", "x + g + x:g")),
  stratified("f:x + g:x", "1", list(NULL, "f:x", "g:x", "f:x + g:x")),
  stratified("f + x:l - 1", "0", list("1", "f", "x:l", "f + x:l"))
)

jsonlite::write_json(
  list(data = d, new = new, models = models, transformations = transformations, cox = cox), "formulas.json",
  dataframe = "columns", auto_unbox = TRUE, digits = I(9)
)
