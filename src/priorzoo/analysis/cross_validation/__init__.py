"""K-fold cross-validation of a fit, and what comparing models by their held-out scores needs."""
