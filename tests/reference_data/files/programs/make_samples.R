# Files as R users save them, from simulated data. Run in this folder: Rscript make_samples.R
suppressMessages({library(haven); library(mice); library(Amelia); library(mitml)})
set.seed(1)
n <- 24
d <- data.frame(y = round(rnorm(n, 150, 10), 1), age = round(rnorm(n, 60, 8)), wt = round(rnorm(n, 75, 10), 1))
d$wt[c(1, 5, 9, 13, 17, 21)] <- NA
imp <- mice(d, m = 3, printFlag = FALSE, seed = 1)
long <- complete(imp, "long", include = TRUE)
sets <- complete(imp, "all")
write.csv(long, "truth.csv", row.names = FALSE)

# Layouts of the same three sets
foreign::write.dta(long, "long_foreign.dta")
write_sav(setNames(long, make.names(c("imp", "id", names(d)))), "long_imp_id.sav")
write_dta(setNames(long, c("_mj", "_mi", names(d))), "long_ice.dta")
write.csv(data.frame(setNames(long, c("_mj", "_mi", names(d)))), "long_made_names.csv", row.names = FALSE)
saveRDS(split(long, long$.imp), "split.rds")
saveRDS(complete(imp, "stacked"), "unnumbered.rds")
listed <- as.mitml.list(unclass(sets))
saveRDS(listed, "mitml_list.rds")
write.mitmlSAV(listed, "mitml.sav")
mids2spss(imp, "mids2spss", path = ".", silent = TRUE)

# Objects that were changed after imputing
changed <- list(plain = imp, shifted = imp, added = imp, dropped = imp, moved = imp, filled = imp)
changed$shifted$imp$wt <- imp$imp$wt + 3
changed$added$data$old <- d$age > 60
changed$added$data$bmi <- d$wt / 1.7^2
changed$dropped$data$age <- NULL
changed$moved$data <- d[c("wt", "y", "age")]
changed$filled$data$wt[1] <- 70
changed$bound <- mice::cbind(imp, old = d$age > 60)
changed$filtered <- mice::filter(imp, age > 55)
changed$joined <- ibind(imp, mice(d, m = 2, printFlag = FALSE, seed = 2))
changed$continued <- mice.mids(imp, maxit = 2, printFlag = FALSE)
k <- transform(d, arm = factor(c(NA, "b", "a", "c", "b", "a"), c("c", "a", "b")), ill = c(TRUE, NA, FALSE, FALSE))
changed$kinds <- changed$recoded <- suppressWarnings(mice(k, m = 2, printFlag = FALSE, seed = 1))
changed$recoded$imp$arm[] <- lapply(changed$kinds$imp$arm, function(x) replace(x, TRUE, "c"))
a <- amelia(d, m = 2, p2s = 0)
changed$amelia <- changed$amelia_added <- a
changed$amelia_added$imputations[] <- lapply(a$imputations, function(x) transform(x, old = age > 60))
changed$amelia_transformed <- transform(a, lwt = log(wt))
save(list = names(changed), envir = list2env(changed), file = "changed.RData", compress = "xz")

# Labels and missing codes
l <- d
l$smoke <- labelled(rep(c(1, 2, 3), 8), c(never = 1, former = 2, current = 3))
l$pain <- labelled(rep(1:4, 6), c(none = 1L, worst = 4L))
with_labels <- imp
with_labels$data <- l
amelia_with_labels <- amelia(cbind(d, smoke = rep(1:3, 8), pain = rep(1:4, 6)), m = 2, p2s = 0, empri = 1)
amelia_with_labels$imputations[] <- lapply(amelia_with_labels$imputations, function(x) cbind(x[1:3], l[4:5]))
labelled_sets <- lapply(sets, function(x) cbind(x, l[c("smoke", "pain")]))
labelled_sets[[2]]$smoke[1] <- 2.5
kinds <- data.frame(
  text = labelled_spss(c("n", "X", "f"), c(never = "n", former = "f", Missing = "X"), na_values = "X"),
  range = labelled_spss(c(1, 98, 2), c(no = 1, yes = 2, refused = 98), na_range = c(90, Inf)),
  tagged = labelled(c(1, tagged_na("a"), 2), c(no = 1, yes = 2, refused = tagged_na("a"))),
  far = as.Date(c("9999-12-31", NA, "1000-01-01")),
  lt = NA)
kinds$old <- structure(c(1, 2, 1), labels = c(no = 1, yes = 2), class = "labelled")
kinds$lt <- as.POSIXlt(c("2020-01-01 12:30", NA, "1999-05-06 00:00"), tz = "UTC")
kinds$id <- structure(readBin(writeBin(c(1L, 47125748L, 0L, NA, 2L, 47125748L), raw()), "double", 3), class = "integer64")
write_sav(data.frame(x = labelled_spss(c(1, 9, 2), c(no = 1, yes = 2, unknown = 9), na_values = 9),
                     z = labelled_spss(c(30, 999, 41), c(unknown = 999), na_values = 999)), "missing_codes.sav")
from_spss <- foreign::read.spss("missing_codes.sav", to.data.frame = TRUE, use.value.labels = FALSE)
spss_list <- foreign::read.spss("missing_codes.sav", use.value.labels = FALSE, use.missings = FALSE)
save(with_labels, amelia_with_labels, labelled_sets, kinds, from_spss, spss_list, file = "labels.RData", compress = "xz")

# Far dates and long durations
times <- data.frame(day = as.Date(c("9999-12-31", NA, "1600-03-01")),
                    moment = as.POSIXct(c("9999-12-31 23:59:59", NA, "2020-01-01 12:30:00"), tz = "UTC"),
                    stay = hms::hms(hours = c(100, NA, 2)), x = 1:3)
write_sav(times, "times.sav"); write_dta(times, "times.dta"); write_xpt(times, "times.xpt")
foreign::write.dta(data.frame(site = factor(c("Zürich", "Genève")), word = c("中文", "é")), "utf8_foreign.dta")
