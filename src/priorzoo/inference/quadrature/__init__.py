"""Posterior moments on a grid."""
