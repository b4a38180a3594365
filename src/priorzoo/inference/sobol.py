"""Quasi-random normals, for averages that need no seed."""

from functools import cache

from priorzoo.arrays import Array

LOG2_POINTS = 13


@cache
def sobol_normals(dimensions: int) -> Array:
    """Return standard normals at scrambled Sobol points, with axes (dimension, point). Callers share the array."""
    from scipy import special, stats

    return special.ndtri(stats.qmc.Sobol(dimensions, seed=0).random_base2(LOG2_POINTS).T + 2.0**-32)
