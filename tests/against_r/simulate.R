# Writes simulated.csv. The instruments are random outright, and censoring is independent of all
# else. `time` has no ties; `weeks` is the same spell rounded up, and has many.
set.seed(13)
n <- 400
frailty <- rnorm(n)
offered <- rbinom(n, 1, 0.5)
alleles <- rbinom(n, 4, 0.4)
age <- round(runif(n, 30, 70))
clinic <- sample(40, n, replace = TRUE)
treated <- as.integer(0.7 * frailty + rnorm(n) > 1 - 2 * offered)
dose <- round(2 + 0.5 * alleles + 0.6 * offered + 0.5 * frailty + rnorm(n, sd = 0.6), 2)
spell <- rexp(n, 0.05 * exp(-0.5 * treated + 0.15 * dose + 0.02 * (age - 50) + 0.5 * frailty))
followed <- runif(n, 4, 40)
time <- round(pmin(spell, followed), 5)
stopifnot(!anyDuplicated(time))
event <- as.integer(spell <= followed)
d <- data.frame(time, weeks = ceiling(time), event, treated, dose, offered, alleles, age, clinic)
write.csv(d, "simulated.csv", row.names = FALSE, quote = FALSE)
