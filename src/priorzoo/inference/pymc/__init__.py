"""PyMC's slice step and NUTS: nutpie's where it is installed, and otherwise PyMC's own."""
