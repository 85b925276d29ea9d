# Makes groups.csv and groups.expected.csv: multtest's six tests, with every relabelling.
suppressMessages(library(multtest))
set.seed(24)
x <- round(matrix(rnorm(30 * 12), 30) * exp(rnorm(30 * 12) / 2), 6)
x[1:4, 8:12] <- x[1:4, 8:12] + 3
x[5:7, ] <- round(x[5:7, ])
gaps <- x
gaps[cbind(c(1, 2, 8, 9, 9), c(1, 12, 3, 2, 11))] <- NA
two <- rep(0:1, c(7, 5))
three <- rep(0:2, c(5, 4, 3))
cases <- list(
  t = list(x, two), t.equalvar = list(x, two), wilcoxon = list(x, two), f = list(x, three),
  pairt = list(x, rep(0:1, 6)), blockf = list(x, rep(0:2, 4)),
  t_gaps = list(gaps, two), t.equalvar_gaps = list(gaps, two), f_gaps = list(gaps, three)
)
sink("/dev/null")
rows <- lapply(names(cases), function(name) {
  run <- function(f) {
    found <- f(cases[[name]][[1]], cases[[name]][[2]], test = sub("_gaps", "", name), B = 0)
    found[order(found$index), ]
  }
  a <- run(mt.maxT)
  data.frame(
    test = name, statistic = a$teststat, p_value = a$rawp, maxT = a$adjp, minP = run(mt.minP)$adjp
  )
})
write.csv(t(rbind(x, gaps)), "groups.csv", row.names = FALSE)
write.csv(do.call(rbind, rows), "groups.expected.csv", row.names = FALSE)
