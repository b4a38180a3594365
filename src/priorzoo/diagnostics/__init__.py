"""Convergence checks and separation."""
