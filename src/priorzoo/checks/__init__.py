"""The checks of each kind of result. `priorzoo/alerts/registry.py` lists them, with their codes, and runs them."""
