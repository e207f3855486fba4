# Makes births_mids.rds: the low birth weight data of Hosmer and Lemeshow (1989), from the R package MASS,
# with a fifth of three columns deleted at random and imputed by mice 3.15.
library(mice)
set.seed(1)
births <- MASS::birthwt[names(MASS::birthwt) != "bwt"]
births$race <- factor(births$race, labels = c("white", "black", "other"))
for (name in c("age", "lwt", "race")) births[runif(nrow(births)) < 0.2, name] <- NA
imputed <- mice(births, m = 5, seed = 1)
saveRDS(imputed, "births_mids.rds")
