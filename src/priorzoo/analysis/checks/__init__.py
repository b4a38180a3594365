"""The checks of a fit and of its lift."""
