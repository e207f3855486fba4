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
