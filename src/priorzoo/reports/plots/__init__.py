"""Plots of each kind of result, and the registry that names them."""
