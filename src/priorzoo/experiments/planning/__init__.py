"""Power and sample size of a test that is yet to run."""
