# The paper's recipe, literally: a forest for each candidate and outcome, then a choice for each
# new patient. Usage: Rscript baseline.R TRAINING.csv NEW.csv CANDIDATES
# Prints the CPU seconds that are spent once, and those spent on the candidates.
suppressMessages(library(randomForest))
given <- commandArgs(trailingOnly = TRUE)
training <- read.csv(given[1])
new <- read.csv(given[2])
count <- as.integer(given[3])
outcomes <- c("Y1", "Y2", "Y3")
first <- c("X1_1", "X1_2", "X1_3", "A1")
second <- c(first, "X2_1", "X2_2", "X2_3", "A2")
cpu <- function() sum(proc.time()[c("user.self", "sys.self")])
under <- function(forests, patients, treatment, arm) {
  patients[[treatment]] <- arm
  sapply(forests, predict, newdata = patients)
}

set.seed(1)
start <- cpu()
last <- lapply(outcomes, function(name) randomForest(training[second], training[[name]]))
minus <- under(last, training[second], "A2", -1)
plus <- under(last, training[second], "A2", 1)
once <- cpu() - start

start <- cpu()
values <- array(0, c(nrow(new), 2 * count, 3))
for (candidate in seq_len(count)) {
  takes_plus <- as.vector((plus - minus) %*% rexp(3) > 0)
  targets <- minus + takes_plus * (plus - minus)
  forests <- lapply(1:3, function(outcome) randomForest(training[first], targets[, outcome]))
  values[, candidate, ] <- under(forests, new[first], "A1", -1)
  values[, count + candidate, ] <- under(forests, new[first], "A1", 1)
}
choices <- apply(values, 1, function(table) {
  near <- sweep(table, 2, apply(table, 2, max)) >= -0.1
  depths <- rowSums(t(apply(near, 1, cumprod)))
  admissible <- which(depths == max(depths))
  admissible[which.max(table[admissible, max(depths) %% 3 + 1])]
})
cat(once, cpu() - start, "\n")
