"""Fitting a model whose zeros have a formula of their own: a hurdle, or zero inflation."""
