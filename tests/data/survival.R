# Writes the values that tests/models/cox/test_against_r.py pins: Rscript survival.R > survival.json
library(survival)

lung <- na.omit(lung[c("time", "status", "age", "sex", "ph.ecog", "ph.karno", "inst")])
lung$months <- ceiling(lung$time / 30)
lung$weight <- 0.5 + lung$inst %% 4
pbc$died <- pbc$status == 2
fits <- list(
  pbc = coxph(Surv(time, died) ~ age + log(bili) + albumin, pbc),
  efron = coxph(Surv(months, status) ~ age + ph.karno + sex, lung),
  breslow = coxph(Surv(months, status) ~ age + ph.karno + sex, lung, ties = "breslow"),
  offset = coxph(Surv(time, status) ~ age + sex + offset(ph.ecog / 2), lung),
  factor = coxph(Surv(time, status) ~ celltype + karno + age, veteran),
  strata = coxph(Surv(time, status) ~ karno + age + strata(celltype), veteran),
  entry = coxph(Surv(start, stop, event) ~ age + year + surgery, heart),
  weights = coxph(Surv(months, status) ~ age + ph.karno + sex, lung, weights = weight),
  clusters = coxph(Surv(futime, status) ~ trt + age + risk, retinopathy, cluster = id),
  recurrent = coxph(
    Surv(tstart, tstop, status) ~ age + height + strata(hos.cat), cgd, cluster = id
  )
)

numbers <- function(values) paste0("[", paste(signif(values, 10), collapse = ", "), "]")
described <- sapply(fits, function(fit) {
  fields <- list(
    params = coef(fit),
    errors = sqrt(diag(vcov(fit))),
    changing = cox.zph(fit)$table[, "chisq"],
    martingale_squares = sum(residuals(fit)^2)
  )
  paste0('    "', names(fields), '": ', sapply(fields, numbers), collapse = ",\n")
})
cat("{\n", paste0('  "', names(fits), '": {\n', described, "\n  }", collapse = ",\n"), "\n}\n", sep = "")
