"""PyMC's slice step and nutpie's NUTS."""
