"""Exact draws from tall data that visit few of the rows: `expansion.py`, then `minibatch.py`, then `sampler.py`."""
