# Rscript run.R <package> <folder> <repeats>: times one job, reading and writing in the folder.
arguments <- commandArgs(trailingOnly = TRUE)
package <- arguments[1]
input <- function(name) unname(as.matrix(read.table(file.path(arguments[2], name))))
output <- function(name, value) {
  write.table(format(value, digits = 17), file.path(arguments[2], name),
              quote = FALSE, row.names = FALSE, col.names = FALSE)
}
if (!suppressMessages(require(package, character.only = TRUE, quietly = TRUE))) quit(status = 3)

# Each job returns its matrices. A VAR's coefficients have the equations in rows, and lag 1 first.
job <- switch(package,
  MRCE = {
    x <- input("x"); y <- input("y"); levels <- input("levels")
    function() {
      fit <- mrce(x, y, lam1 = levels[2], lam2 = levels[1], method = "single")
      list(coef = fit$Bhat, precision = fit$omega)
    }
  },
  glasso = {
    s <- input("scatter"); level <- input("levels")[1]
    function() list(precision = glasso(s, level, penalize.diagonal = FALSE)$wi)
  },
  bigtime = {
    y <- input("y")
    function() list(coef = sparseVAR(y, p = 2, selection = "bic", check_std = FALSE)$Phihat)
  },
  BigVAR = {
    y <- input("y")
    function() {
      model <- constructModel(y, p = 2, struct = "Basic", gran = c(50, 10), verbose = FALSE)
      list(coef = cv.BigVAR(model)@betaPred[, -1])
    }
  },
  graphicalVAR = {
    y <- input("y")
    function() {
      fit <- graphicalVAR(y, nLambda = 10, lags = 1:2, gamma = 0, scale = FALSE, verbose = FALSE)
      list(coef = fit$beta[, -1])
    }
  },
  SparseTSCGM = {
    y <- longitudinal::as.longitudinal(input("y"))
    function() {
      fit <- sparse.tscgm(y, model = "ar2", penalty = "lasso", optimality = "bic")
      list(coef = t(fit$gamma))
    }
  }
)

seconds <- c()
while (length(seconds) < as.integer(arguments[3]) && sum(seconds) < 5) {
  seconds <- c(seconds, system.time(result <- job())[["elapsed"]])
}
for (name in names(result)) output(paste0("out_", name), result[[name]])
output("out_seconds", min(seconds))
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM: NaN"
output("out_peak", as.numeric(strsplit(grep("VmHWM", status, value = TRUE), "\\s+")[[1]][2]))
