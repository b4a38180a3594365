"""A model zoo for Bayesian logistic and Poisson regression."""
