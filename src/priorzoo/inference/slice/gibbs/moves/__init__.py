"""The updates of a Gibbs sweep, one a file. Each leaves the posterior invariant."""
