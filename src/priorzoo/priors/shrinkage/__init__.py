"""Priors whose scales are learned from the data, one a file."""
