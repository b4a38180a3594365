"""A response and its denominator, checked against the family."""
