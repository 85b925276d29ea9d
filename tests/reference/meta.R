# Writes meta.csv and both files of expected results. Run it in this folder: Rscript meta.R
suppressMessages({library(survival); library(metafor)})
set.seed(1)

draw <- function(study, n, unlike) {
  x <- matrix(round(rnorm(n * 6), 2), n, dimnames = list(NULL, paste0("g", 0:5)))
  x[, "g2"] <- round(exp(x[, "g2"]), 2)
  age <- round(rnorm(n, 60, 10))
  eta <- 0.5 * x[, "g0"] + unlike * x[, "g1"] + 0.03 * (age - 60)
  death <- rexp(n, exp(eta))
  censoring <- rexp(n, 0.5)
  x[sample(n, 5), "g3"] <- NA
  if (study != "a") x[, "g4"] <- NA  # only one study has it
  if (study == "b") x[, "g5"] <- NA
  data.frame(
    study, x, age, site = sample(c("u", "v"), n, TRUE),
    time = ceiling(20 * pmin(death, censoring)), event = as.integer(death <= censoring),
    y = round(eta + rnorm(n), 2), case = rbinom(n, 1, plogis(eta)), count = rpois(n, exp(eta / 2))
  )
}
data <- rbind(draw("a", 50, 0.8), draw("b", 40, 0), draw("c", 70, -0.5))
write.csv(data, "meta.csv", row.names = FALSE, quote = FALSE)

tight <- glm.control(epsilon = 1e-14, maxit = 100)
# glm's standard errors are those of its last iteration but one, so it is started again.
settled <- function(formula, family, d) {
  glm(formula, family, d, start = coef(glm(formula, family, d, control = tight)), control = tight)
}
models <- list(
  cox = function(d) {
    coxph(Surv(time, event) ~ x + age + strata(site), d, eps = 1e-11, toler.chol = 1e-13)
  },
  gaussian = function(d) lm(y ~ x + age + site, d),
  binomial = function(d) settled(case ~ x + age + site, binomial, d),
  poisson = function(d) settled(count ~ x + age + site, poisson, d)
)
rows <- random <- list()
for (family in names(models)) for (feature in paste0("g", 0:5)) {
  known <- transform(data, x = data[[feature]])[!is.na(data[[feature]]), ]
  fits <- lapply(split(known, known$study), models[[family]])
  pooled <- rma(
    yi = sapply(fits, function(fit) coef(fit)[["x"]]),
    sei = sapply(fits, function(fit) sqrt(vcov(fit)["x", "x"])), method = "FE"
  )
  rows[[length(rows) + 1]] <- with(pooled, data.frame(
    family, feature, coef = beta[1], se, z = zval, p_value = pval, n = nrow(known), studies = k,
    i_squared = I2, p_heterogeneity = QEp, lower = ci.lb, upper = ci.ub
  ))
  pooled <- suppressWarnings(rma(
    pooled$yi, pooled$vi, method = "REML", test = "knha", control = list(threshold = 1e-12, maxiter = 1e4)
  ))
  random[[length(random) + 1]] <- with(pooled, data.frame(
    family, feature, coef = beta[1], se, z = zval, p_value = pval, i_squared = I2,
    p_heterogeneity = QEp, tau_squared = tau2, lower = ci.lb, upper = ci.ub
  ))
}
write.csv(do.call(rbind, random), "meta.random.expected.csv", row.names = FALSE, quote = FALSE)
write.csv(do.call(rbind, rows), "meta.expected.csv", row.names = FALSE, quote = FALSE)
