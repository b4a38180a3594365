"""Vachon's approximations for Poisson regression."""
