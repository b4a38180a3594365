"""Power, size and earnings of a test that is yet to run."""
