"""What can be asked of a fit. Each is a function of its record."""
