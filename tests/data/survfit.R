# Prints the values in test_survfit.py, which makes the same synthetic patients. Needs `survival`.
library(survival)

i <- 0:239
arm <- i %% 2
death <- (i * 37) %% 41 + 1 + 6 * arm
relapse <- (i * 53) %% 59 + 1
lost <- (i * 29) %% 47 + 1
months <- pmin(death, lost)
dead <- death <= lost
first <- pmin(relapse, months)
what <- ifelse(pmin(relapse, death) > lost, "none", ifelse(relapse < death, "relapse", "death"))
what <- factor(what, c("none", "relapse", "death"))

for (a in 0:1) {
  alive <- survfit(Surv(months, dead) ~ 1, subset = arm == a)
  mean_time <- summary(alive, rmean = 24)$table[c("rmean", "se(rmean)")]
  event_free <- summary(alive, times = 24)
  risk <- summary(survfit(Surv(first, what) ~ 1, subset = arm == a), times = 24)
  values <- c(mean_time, event_free$surv, event_free$std.err, risk$pstate[2], risk$std.err[2])
  cat(sprintf("%.9f", values), "\n")
}
print(packageVersion("survival"))
