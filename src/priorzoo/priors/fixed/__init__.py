"""Priors that learn no scale from the data, one a file."""
