"""A lift against the arms' own rows, and what it had to assume."""
