# Writes the r_* samples in this folder: Rscript make_samples.R (R 4.2.2, Amelia 1.8.1, mice 3.15).
# The other files hold MASS's birthwt, survival's lung and Amelia's freetrade, imputed in R.
suppressMessages({library(Amelia); library(mice)})
set.seed(1)

latin <- iconv(c("Z\u00fcrich", "Besan\u00e7on", NA), "UTF-8", "latin1")
kinds <- data.frame(
  sequence = 1:3, steps = as.numeric(5:7), real = c(0.1, NA, -1e300), whole = c(7L, NA, -7L), yes = c(TRUE, NA, FALSE),
  text = c("\u4e2d\u6587", NA, "NA"), latin = latin, deferred = as.character(c(1.5, NA, 1e5)),
  deferred_whole = as.character(c(100000L, NA, 3L)), sorted = sort(c(3, 1, 2)),
  arm = factor(c("z", NA, "a"), c("z", "unused", "a")), grade = ordered(c("low", "high", NA), c("low", "high")),
  day = as.Date(c("2020-02-29", NA, "1960-01-01")), moment = as.POSIXct(c("2020-01-01 12:30:00", NA, NA), tz = "UTC"),
  lag = as.difftime(c(1, 2, NA), units = "days"), row.names = c("r1", "r2", "r3"))
kinds$scaled <- scale(c(1, 2, 3))
kinds$labelled <- structure(c(2, 1, 2), labels = c(no = 2, yes = 1), class = c("haven_labelled", "vctrs_vctr", "double"))
saveRDS(kinds, "r_kinds_gzip.rds")
saveRDS(kinds, "r_kinds_bzip2.rds", compress = "bzip2")
saveRDS(kinds, "r_kinds_xz.rds", compress = "xz")
saveRDS(kinds, "r_kinds_raw.rds", compress = FALSE)
saveRDS(kinds, "r_kinds_version2.rds", version = 2)
save(kinds, file = "r_kinds_version2.RData", version = 2)
tibble <- tibble::as_tibble(kinds)
compiled <- compiler::cmpfun(function(x, y = quote(a + b)) { for (i in x) if (i > 1i) stop("never run"); sum })
attr(tibble, "extras") <- list(compiled, new.env(), asNamespace("stats"), as.raw(1:3), 2i, getClass("numeric"),
                               new("externalptr"), sum, expression(a))
saveRDS(tibble, "r_kinds_tibble.rds")
saveRDS(kinds[1:3], "r_ascii.rds", ascii = TRUE)
save(latin, file = "r_ascii.RData", ascii = TRUE)
saveRDS(latin, "r_vector.rds")

n <- 40
d <- data.frame(y = round(rnorm(n), 2), x = round(rnorm(n), 2), z = round(runif(n, 1, 9), 2),
                g = factor(sample(c("b", "a"), n, TRUE), c("b", "a")), row.names = 140:101)
d$x[c(2, 5, 11, 30)] <- NA
d$z[c(5, 8)] <- NA
d$g[c(1, 20)] <- NA
long <- function(sets) do.call(rbind, Map(function(k, set) data.frame(.imp = k, set), seq_along(sets), sets))

a <- amelia(d, m = 2, p2s = 0, noms = "g", logs = "z", bounds = rbind(c(2, -Inf, 3)),
            priors = rbind(c(2, 2, 0.5, 0.1), c(0, 3, 1, 2)))
a_matrix <- amelia(as.matrix(d[1:3]), m = 2, p2s = 0)
a_interval <- amelia(d[1:3], m = 2, p2s = 0, priors = rbind(c(2, 2, 0, 1, 0.9), c(5, 3, 2, 4, 0.9)))
a_over <- amelia(d[1:3], m = 2, p2s = 0, overimp = rbind(c(1, 1), c(3, 1)))
a_failed <- a
a_failed$imputations[[1]] <- NA
a_failed$code <- 2
invisible(capture.output(a_error <- amelia(d, m = 2, p2s = 0)))
a_sets <- a$imputations
save(a, a_matrix, a_interval, a_over, a_failed, a_error, a_sets, d, file = "r_amelias.RData", compress = "xz")
write.csv(long(a$imputations), "r_amelia_long.csv", row.names = FALSE)

run <- function(...) mice(d, m = 2, maxit = 2, printFlag = FALSE, ...)
quiet <- function(imp) { imp$lastSeedValue <- NULL; imp }
predictors <- make.predictorMatrix(d)
predictors["x", "z"] <- 0
k <- 3
where <- is.na(d)
where[3, "y"] <- TRUE
where[2, "x"] <- FALSE
post <- make.post(d)
post["z"] <- "imp[[j]][, i] <- pmax(imp[[j]][, i], 2)"
mids <- lapply(list(
  plain = mice(d, m = 2, maxit = 2, printFlag = FALSE, method = c("", "norm", "pmm", "logreg"), donors = 3L,
               predictorMatrix = predictors, visitSequence = "monotone", seed = 4),
  variable = mice(d, m = 2, maxit = 2, printFlag = FALSE, donors = k),
  extra = mice(d, m = 2, maxit = 2, printFlag = FALSE, ridge = 0.1),
  where = run(where = where), post = run(post = post), ignore = run(ignore = seq_len(n) > 35),
  method = run(method = c("", "mean", "~I(y^2)", "logreg")),
  blocks = run(blocks = list(c("x", "z"), "g")), blots = run(blots = list(x = list(donors = 2))),
  formulas = run(formulas = list(x = x ~ y + I(y^2), z = z ~ y, g = g ~ y)),
  continued = mice.mids(mice(d, m = 2, maxit = 2, printFlag = FALSE), maxit = 1, printFlag = FALSE),
  listed = do.call(mice::mice, list(d, m = 2, maxit = 2, printFlag = FALSE, donors = 4)),
  prefixed = mice::mice(d, 2, maxit = 2, print = FALSE), joined = ibind(run(), run()),
  converted = as.mids(complete(run(), "long", include = TRUE))), quiet)
save(list = names(mids), envir = list2env(mids), file = "r_mids.RData", compress = "xz")
write.csv(do.call(rbind, Map(function(name, imp) cbind(object = name, long(complete(imp, "all"))), names(mids), mids)),
          "r_mids_long.csv", row.names = FALSE)

plain <- mids$plain
save(plain, d, k, file = "r_workspace.RData")
saveRDS(complete(plain, "all", include = TRUE), "r_list_with_original.rds")
saveRDS(complete(plain, "long", include = TRUE), "r_long.rds")
saveRDS(structure(list(imputations = a_sets, call = quote(imputationList(a))), class = "imputationList"), "r_mitools.rds")
