# Fits one case of peers.py with an R package: Rscript peers.R PACKAGE FOLDER THRESHOLD FAMILY
# Reads FOLDER/values.csv and FOLDER/sites.csv. Writes FOLDER/r_result.csv, whose rows are the
# dependence parameters, the location terms, the log scale and the shape, in our terms.

arguments <- commandArgs(trailingOnly = TRUE)
package <- arguments[1]
folder <- arguments[2]
suppressMessages(library(package, character.only = TRUE))
values <- unname(as.matrix(read.csv(file.path(folder, "values.csv"), row.names = 1)))
sites <- read.csv(file.path(folder, "sites.csv"))
coordinates <- cbind(x = as.numeric(sites$x), y = as.numeric(sites$y))

with_brdac <- function() {
  every_cell <- coordinates[rep(seq_len(nrow(sites)), nrow(values)), ]
  ones <- matrix(1, nrow(every_cell))
  fit <- BRdac(values, every_cell, ones, ones, quantile = as.numeric(arguments[3]),
               locs = coordinates, indicator = sites$region, cluster = 1)
  data.frame(estimate = fit$coefficients_reparm, std_error = sqrt(fit$var_reparm))
}

with_spatial_extremes <- function() {
  named <- cbind(east = sites$x, north = sites$y)  # the package takes y for the response
  model <- switch(arguments[4],
    "brown-resnick" = list("brown"),
    "extremal-t" = list("tpowexp", nugget = 0),
    "schlather" = list("powexp", nugget = 0),
    "smith" = list("gauss", iso = TRUE)
  )
  margins <- list(loc ~ east + north, scale ~ 1, shape ~ 1)
  attempt <- function(...) {
    do.call(fitmaxstab, c(list(values, named), model[1], margins, model[-1], list(...)))
  }
  # The default settings stop short of the maximum, so restart until nothing more is gained. The
  # last restart only confirms that, and is not timed.
  fit <- attempt()
  repeat {
    untimed <<- system.time(
      again <- attempt(start = as.list(fit$fitted.values), method = "BFGS",
                       control = list(parscale = fit$std.err, reltol = 1e-10))
    )
    if (again$logLik - fit$logLik < 0.01) break
    fit <- again
  }
  message(sprintf("log likelihood %.5f", fit$logLik))
  dependence <- intersect(c("smooth", "range", "cov", "DoF"), names(fit$fitted.values))
  terms <- c(dependence, paste0("locCoeff", 1:3), "scaleCoeff1", "shapeCoeff1")
  table <- data.frame(estimate = fit$fitted.values[terms], std_error = fit$std.err[terms])
  scale <- table["scaleCoeff1", ]
  table["scaleCoeff1", ] <- c(log(scale$estimate), scale$std_error / scale$estimate)
  if ("cov" %in% terms) {  # the storms' variance is phi^2 / 2
    phi <- sqrt(2 * table["cov", "estimate"])
    table["cov", ] <- c(phi, table["cov", "std_error"] / phi)
  }
  table
}

untimed <- 0
spent <- system.time(table <- if (package == "BRdac") with_brdac() else with_spatial_extremes())
spent <- spent - untimed
table$wall <- spent[["elapsed"]]
table$cpu <- spent[["user.self"]] + spent[["sys.self"]]
write.csv(table, file.path(folder, "r_result.csv"), row.names = FALSE)
