"""Modes and maxima."""
