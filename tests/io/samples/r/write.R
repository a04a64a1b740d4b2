# Writes the synthetic files beside it: Rscript write.R
# Needs bit64, data.table, dplyr, haven and survival.
options(keep.source = FALSE)

trial <- data.frame(
  id = 1:4,
  age = c(30.5, NA, 41, 52),
  arm = factor(c("drug", "therapy", "drug", "therapy"), c("unused", "therapy", "drug")),
  y = c(1L, 0L, 0L, 1L)
)
saveRDS(trial, "plain.rds", compress = FALSE)
saveRDS(trial, "version-2.rds", version = 2)
saveRDS(data.table::as.data.table(trial), "data-table.rds", compress = "xz")
saveRDS(dplyr::group_by(trial, arm), "grouped.rds", compress = "bzip2")
save(trial, file = "bzip2-level-1.rda", compress = "bzip2", compression_level = 1)
saveRDS(trial, "hexadecimal.rds", ascii = NA)
native <- file("native.rds", "wb")
invisible(serialize(trial, native, xdr = FALSE))
close(native)
saveRDS(as.matrix(trial), "matrix.rds")

columns <- dplyr::tibble(
  down = 4:1,
  doubles = as.numeric(1:4),
  sorted = sort(c(3, 1, 2, 4)),
  deferred = as.character(c(0.1 + 0.2, NA, 1 / 3, 100000)),
  whole = c(1L, NA, 3L, 4L),
  real = c(NaN, NA, Inf, 0.1),
  truth = c(TRUE, NA, FALSE, TRUE),
  words = c("None", NA, "", "x"),
  accents = c("caf\u00e9", iconv("caf\u00e9", "UTF-8", "latin1"), "\u65e5\u672c", "caf\xe9"),
  grade = ordered(c("None", NA, "mild", "None"), c("None", "mild", "severe")),
  na_level = addNA(factor(c("a", NA, "b", "a"))),
  dose = factor(c(10, 20, 20, 10)),
  site = factor(c(7L, 3L, NA, 7L)),
  code = factor(c("007", "7", "1.10", "1.1")),
  score = factor(c(5, 0, 0, 5)),
  day = as.Date("2024-02-28") + c(0, 1, NA, Inf),
  moment = as.POSIXct("2024-02-28 13:30:00", tz = "UTC") + c(0, 0.5, NA, 86400),
  span = as.difftime(c(30, NA, 2.5, 0), units = "days"),
  long = bit64::as.integer64(c("9007199254740993", NA, "-1", "9007199254740992")),
  scaled = scale(c(1, 2, 3, NA)),
  sex = haven::labelled(
    c(1, 2, haven::tagged_na("a"), 1),
    c(Male = 1, Female = 2, Refused = haven::tagged_na("a")),
    label = " Sex  at birth"
  ),
  pain = haven::labelled_spss(c(3, 99, -8, 0), na_values = 99, na_range = c(-Inf, -1)),
  named = structure(c(1, 2, 3, 4), label = "named"),
  surv = survival::Surv(c(5, 6, 7, 8), c(1, 0, 1, 1)),
  nested = list(1, 2:3, "a", NULL),
  bytes = as.raw(1:4),
  period = structure(c(0, 0, 0, 0), class = "Period", day = 1:4)
)
saveRDS(columns, "columns.rds")

model <- lm(y ~ age, trial)
compiled <- compiler::cmpfun(function(x, ...) sapply(x, function(y) y + 1))
environment(compiled) <- .BaseNamespaceEnv
packaged <- function(x) x
environment(packaged) <- as.environment("package:stats")
lazy <- (function(unused) function() 1)(stop("This must never run"))
bytes <- as.raw(0:20)
many <- 1:1e9
draft <- trial[1:3, ]
visits <- data.frame(id = rep(1:4, 5), week = rep(1:5, each = 4))
others <- c("model", "compiled", "packaged", "lazy", "bytes")
suppressWarnings({
  save(list = c(others, "many", "visits", "trial"), file = "workspace.RData", compress = "xz")
  long <- columns["long"]
  save(list = c(others, "trial", "long"), file = "ascii.rda", ascii = TRUE, compress = "gzip")
})
save(draft, trial, file = "two-drafts.rda")
saveRDS(structure(list(id = many), class = "data.frame", row.names = c(NA, -1e9L)), "huge.rds")
