"""What every numba kernel shares: the decorator, vector mathematics and random numbers."""
