"""Whether chains have converged: R-hat, effective sample sizes, Monte Carlo errors and run lengths."""
