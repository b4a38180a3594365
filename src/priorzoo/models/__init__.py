"""Families, links and PyMC model factories."""
