# Writes mice_pool.json: Rubin's rules with Barnard and Rubin's degrees of freedom. R 4.2.2, mice 3.15.0.
library(mice); library(survival)
tight <- glm.control(epsilon = 1e-14)
cases <- list(
  gaussian = list("freetrade_imp", "tariff ~ polity + pop + intresmi + signed", function(f, d) lm(f, d)),
  binomial = list("birthwt_imp", "low ~ age + lwt + smoke", function(f, d) glm(f, binomial, d, control = tight)),
  cox = list("lung_imp", "Surv(time, status) ~ meal.cal + wt.loss + pat.karno", function(f, d) coxph(f, d))
)
pooled <- lapply(cases, function(case) {
  long <- read.csv(file.path("data", paste0(case[[1]], ".csv")))
  fits <- lapply(split(long, long$.imp), function(d) case[[3]](as.formula(case[[2]]), d))
  table <- summary(pool(as.mira(fits)), "all", conf.int = TRUE)
  list(data = case[[1]], formula = case[[2]], estimate = table$estimate, std_error = table$std.error, df = table$df,
       fmi = table$fmi, p_value = table$p.value, conf_low = table$`2.5 %`)
})
jsonlite::write_json(pooled, "mice_pool.json", auto_unbox = TRUE, digits = 10, pretty = TRUE)
