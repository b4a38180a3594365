"""Checks of the past tests that a prior is learned from."""
