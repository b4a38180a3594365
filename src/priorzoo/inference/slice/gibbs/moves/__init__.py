"""The updates of a Gibbs sweep. Each leaves the posterior invariant.

A move takes (model, chain, subject, size): the index of the block, group term or parameter that it updates, and its
step size or slice width. It returns the signal for step-size adaptation (`step_size.py`), which is positive if the size
should grow.
"""
