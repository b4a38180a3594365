"""Posterior moments and intervals by numerical integration, for up to three coefficients."""
