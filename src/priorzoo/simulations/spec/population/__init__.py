"""A scenario's truth: its covariates' correlation, coefficients and group effects."""
