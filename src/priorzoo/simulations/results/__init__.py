"""A campaign's measures and tables."""
