"""A fit against its own draws, its priors and its data."""
