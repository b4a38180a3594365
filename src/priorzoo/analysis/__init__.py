"""Fitting one data set, and the questions asked of a fit."""
