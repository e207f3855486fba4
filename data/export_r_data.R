# Writes the data sets that come from R packages, and the five imputations of lung.
# Run from the top of the repository: Rscript data/export_r_data.R

ship <- function(frame, name) {
  write.csv(frame, file.path("mami", "datasets", paste0(name, ".csv")), row.names = FALSE, quote = FALSE, na = "")
}

ship(MASS::birthwt[names(MASS::birthwt) != "bwt"], "birthwt")  # `low` is bwt < 2500, so bwt would give it away
ship(MASS::cement, "cement")

data(freetrade, package = "Amelia")
freetrade$pop <- log(freetrade$pop)
measured <- vapply(freetrade, is.double, logical(1))
freetrade[measured] <- signif(freetrade[measured], 8)  # the source holds single-precision numbers
ship(freetrade, "freetrade")

lung <- survival::lung[!is.na(survival::lung$inst), ]
lung$status <- lung$status - 1
ship(lung, "lung")

imputed <- mice::complete(mice::mice(lung, m = 5, seed = 1994, printFlag = FALSE), "long")
ship(imputed[names(imputed) != ".id"], "lung_imputed")

mgus <- survival::mgus2
mgus$months <- ifelse(mgus$pstat == 1, mgus$ptime, mgus$futime)
mgus$event <- ifelse(mgus$pstat == 1, "progression", ifelse(mgus$death == 1, "death", "censored"))
ship(mgus[c("months", "event", "age", "sex", "hgb", "creat", "mspike")], "mgus")

data(BtheB, package = "HSAUR3")
BtheB$patient <- seq_len(nrow(BtheB))
at_month <- function(month) {
  baseline <- BtheB[c("patient", "treatment", "drug", "length", "bdi.pre")]
  cbind(baseline, month = month, bdi = BtheB[[paste0("bdi.", month, "m")]])
}
visits <- do.call(rbind, lapply(c(2, 3, 5, 8), at_month))
ship(visits[order(visits$patient, visits$month), ], "beat_the_blues")
