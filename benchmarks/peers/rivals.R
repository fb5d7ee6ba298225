# Rscript rivals.R <rival> <lags> <file>...: fits each file's rows, and writes <file>.coef.
# That has the equations in rows: the intercept, then lag 1, lag 2 and so on.
arguments <- commandArgs(trailingOnly = TRUE)
rival <- arguments[1]
lags <- as.integer(arguments[2])
package <- if (rival == "bigtime") "bigtime" else "BigVAR"
if (!suppressMessages(require(package, character.only = TRUE, quietly = TRUE))) quit(status = 3)

# A grid's depth is its largest penalty over its smallest. Persistent series want less than the
# usual smallest, so a search that ends there is run again on a deep grid.
DEEP <- 5000

# By default BigVAR validates on the middle third and holds the last back for its own report.
# Our test rows come later, so it may validate on the last third.
big_var <- function(y, structure, controls = list(), depth = 50) {
  fit <- cv.BigVAR(constructModel(
    y, lags, structure, gran = c(depth, 10), verbose = FALSE, IC = FALSE,
    T1 = floor(2 * nrow(y) / 3), T2 = nrow(y) - 2, model.controls = controls
  ))
  at_edge <- fit@OptimalLambda <= min(fit@LambdaGrid)
  if (at_edge && depth < DEEP) big_var(y, structure, controls, DEEP) else fit@betaPred
}

big_time <- function(y, depth = 100) {
  penalty <- if (lags > 1) "HLag" else "L1"  # With one lag there is no hierarchy.
  fit <- sparseVAR(y, lags, penalty, VARgran = c(depth, 10), selection = "cv", check_std = FALSE)
  at_edge <- fit$lambda_opt <= min(fit$lambdas)
  if (at_edge && depth < DEEP) big_time(y, DEEP) else cbind(fit$phi0hat, fit$Phihat)
}

fit <- switch(rival,
  Basic = function(y) big_var(y, "Basic"),
  OwnOther = function(y) big_var(y, "OwnOther"),
  Minnesota = function(y) {
    # Each own first lag is shrunk toward zero or one, whichever is nearer its autocorrelation.
    nearer_one <- colMeans(y[-1, ] * y[-nrow(y), ]) > 0.5
    big_var(y, "Basic", list(MN = TRUE, C = as.numeric(nearer_one)))
  },
  bigtime = big_time
)

for (file in arguments[-(1:2)]) {
  coef <- fit(unname(as.matrix(read.table(file))))
  write.table(coef, paste0(file, ".coef"), row.names = FALSE, col.names = FALSE)
}
