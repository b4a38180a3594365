"""A campaign's run, its fits and its tables."""
