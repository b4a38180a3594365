"""The regressions behind an experiment: exact posteriors of totals, segments, and whom to contact."""
