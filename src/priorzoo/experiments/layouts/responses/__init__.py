"""A response's kind, its denominator and its blanks."""
