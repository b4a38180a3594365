"""Likelihood tests, linear-model tools, survey and multilevel fits."""
