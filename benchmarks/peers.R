# Samples each *.in file of a folder (response, then design), and writes its draws and CPU seconds.
arguments <- commandArgs(TRUE)
mode <- arguments[1]
poisson <- arguments[3] == "poisson"
student <- arguments[4] == "1"
scale <- as.numeric(arguments[5])
draws <- as.integer(arguments[6])
seed <- as.integer(arguments[7]) + 1
cpu <- function() sum(proc.time()[1:2])

by_jags <- function(x, y) {
  if (mode == "jags-glm") rjags::load.module("glm", quiet = TRUE)
  response <- if (poisson) "y[i] ~ dpois(m[i]); log(m[i])" else "y[i] ~ dbern(m[i]); logit(m[i])"
  prior <- if (student) "dt(0, tau, 3)" else "dnorm(0, tau)"
  text <- sprintf("model { for (i in 1:n) { %s <- inprod(x[i,], b) }\n for (j in 1:p) { b[j] ~ %s } }", response, prior)
  data <- list(x = x, y = y, n = nrow(x), p = ncol(x), tau = scale^-2)
  inits <- list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = seed)
  start <- cpu()
  model <- rjags::jags.model(textConnection(text), data, inits, n.adapt = 0, quiet = TRUE)
  update(model, if (mode == "jags-glm") 50 else 1000, progress.bar = "none")
  rjags::adapt(model, 0, end.adaptation = TRUE)
  if (mode != "jags-whole") start <- cpu()
  kept <- rjags::coda.samples(model, "b", draws, progress.bar = "none")
  list(as.matrix(kept), cpu() - start)
}

by_mcmcpack <- function(x, y) {
  options <- list(y ~ 0 + x, burnin = 100, mcmc = draws, tune = 2.38 / sqrt(ncol(x)), seed = seed)
  density <- function(b) sum(dt(b / scale, 3, log = TRUE))
  prior <- if (student) list(user.prior.density = density, beta.start = 0) else list(B0 = scale^-2)
  if (student) options$tune <- 2e-5  # The proposal comes from the MLE's variance, which separation makes huge.
  start <- cpu()
  kept <- suppressWarnings(do.call(if (poisson) MCMCpack::MCMCpoisson else MCMCpack::MCMClogit, c(options, prior)))
  list(as.matrix(kept), cpu() - start)
}

invisible(loadNamespace(if (mode == "mcmcpack") "MCMCpack" else "rjags"))
for (file in Sys.glob(file.path(arguments[2], "*.in"))) {
  table <- unname(as.matrix(read.table(file)))
  found <- (if (mode == "mcmcpack") by_mcmcpack else by_jags)(table[, -1], table[, 1])
  write.table(found[[1]], sub("in$", "out", file), row.names = FALSE, col.names = FALSE)
  writeLines(format(found[[2]]), sub("in$", "time", file))
}
